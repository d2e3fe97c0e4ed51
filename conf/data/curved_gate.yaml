# Three gamma classes whose gate is not linear in the features.
_target_: glmmnet.datasets.lrmoe.simulate_gate
