# Table 1 of Kim, Jeong and Dey: credibility premiums for simulated zero-inflated counts, over many seeds.
_target_: glmmnet.studies.zip.simulation.zip_simulation
tiny:
  repeats: 2
  n_policyholders: 400
  n_draws: 100
