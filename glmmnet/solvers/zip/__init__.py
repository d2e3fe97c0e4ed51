"""The likelihood and the posteriors of zero-inflated Poisson credibility."""
