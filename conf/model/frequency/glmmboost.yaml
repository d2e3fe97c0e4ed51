_target_: glmmnet.GLMMBoost
family: poisson
