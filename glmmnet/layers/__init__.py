"""Networks and random effects, as torch modules."""
