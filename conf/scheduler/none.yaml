# The rate stays at model.learning_rate.
name: none
