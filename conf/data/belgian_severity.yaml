_target_: glmmnet.datasets.league.belgian_severity
