"""The cluster-weighted paper's studies."""
