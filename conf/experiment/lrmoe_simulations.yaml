# The Mixed LRMoE paper's Tables 1 and 2 and Figures 3 and 4, and the two gates against a known truth.
_target_: glmmnet.studies.lrmoe.simulations.lrmoe_simulations
tiny: {repeats: 1, n_rows: 1500, gate_rows: 300, solvers: [fast], loadings: [paper], max_epochs: 10}
