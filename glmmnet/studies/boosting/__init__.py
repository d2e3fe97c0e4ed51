"""The boosted mixture paper's studies."""
