# Table 1 of the boosted mixture paper: constant, linear and boosted zero-inflated Poisson models.
_target_: glmmnet.studies.boosting.simulations.boosting_zip
tiny: { models: [constant, linear_both, boosted_both, algorithm_2], repeats: 2, n_train: 1500, n_test: 200 }
