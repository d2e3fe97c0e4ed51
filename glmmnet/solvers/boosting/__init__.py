"""Expectation-Boosting, and the EM that starts it."""
