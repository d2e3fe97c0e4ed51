"""Response families, and the predictive mixture built from them."""
