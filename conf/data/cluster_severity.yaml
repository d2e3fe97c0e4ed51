# The cluster-weighted paper's three Gaussian regressions. data.model=1 to 5 chooses their coefficients.
_target_: glmmnet.datasets.clustered.simulate_cluster_severity
