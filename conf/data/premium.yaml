_target_: glmmnet.datasets.league.premium
