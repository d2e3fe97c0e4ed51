_target_: glmmnet.GLMMBoost
family: gamma
