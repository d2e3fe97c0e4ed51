# The rate falls from model.learning_rate to scheduler.eta_min, which is zero by default.
name: cosine
