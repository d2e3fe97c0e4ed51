_target_: glmmnet.ZIPCredibility
