_target_: glmmnet.GLMMBoost
