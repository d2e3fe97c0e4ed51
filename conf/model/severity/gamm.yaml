_target_: glmmnet.GAMM
family: gamma
