# The boosted mixture paper's three Gaussians: 10,000 rows to train on and 2,000 to test.
_target_: glmmnet.datasets.mixtures.simulate_boosting_gaussians
