# Claim counts of any size: data.n_rows, data.n_features and data.n_levels=[...].
_target_: glmmnet.datasets.portfolio.simulate_portfolio
