"""Zero-inflated Poisson credibility."""
