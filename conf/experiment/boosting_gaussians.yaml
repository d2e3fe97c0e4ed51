# Table 2 of the boosted mixture paper: constant, linear and boosted mixtures of three Gaussians, with their times.
_target_: glmmnet.studies.boosting.simulations.boosting_gaussians
tiny: { models: [constant, linear_mixing, boosted_both], repeats: 2, n_train: 500, n_test: 200, timed_repeats: 1 }
