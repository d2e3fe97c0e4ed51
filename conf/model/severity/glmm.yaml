_target_: glmmnet.GLMM
family: gamma
