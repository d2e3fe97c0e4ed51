"""The zero-inflated credibility paper's studies."""
