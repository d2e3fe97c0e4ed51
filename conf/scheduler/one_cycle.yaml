# The rate rises to model.learning_rate, and then falls to zero.
name: one_cycle
