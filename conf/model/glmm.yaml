_target_: glmmnet.GLMM
