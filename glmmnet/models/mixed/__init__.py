"""A function of the features plus random effects: GLMM, GLMMNet and the encoder."""
