"""The cluster-weighted model."""
