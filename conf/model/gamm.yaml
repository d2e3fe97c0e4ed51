_target_: glmmnet.GAMM
