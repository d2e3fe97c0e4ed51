"""EM for the cluster-weighted model."""
