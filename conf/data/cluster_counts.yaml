# The cluster-weighted paper's zero-inflated counts. data.condition=close draws the clusters together.
_target_: glmmnet.datasets.clustered.simulate_cluster_counts
