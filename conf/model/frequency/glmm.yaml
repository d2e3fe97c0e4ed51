_target_: glmmnet.GLMM
family: poisson
