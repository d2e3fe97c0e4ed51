# Tables 7 to 11 of Počuča, Miljkovic, Jevtić and McNicholas: recovering known coefficients and clusters.
_target_: glmmnet.studies.clusters.simulations.gcwm_simulations
tiny:
  repeats: 1
  recovery_repeats: 1
  models: [1]
  cluster_rows: 150
