"""Newton, EM, starts, standard errors and tree growing. Nothing here knows a method."""
