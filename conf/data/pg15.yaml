_target_: glmmnet.datasets.league.pg15
