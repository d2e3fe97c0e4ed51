_target_: glmmnet.datasets.league.injury
