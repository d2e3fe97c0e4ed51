_target_: glmmnet.datasets.league.fremtpl2
