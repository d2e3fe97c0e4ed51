# Curves go to csv/metrics.csv. Add logger.tensorboard=true for both.
tensorboard: false
csv: true
