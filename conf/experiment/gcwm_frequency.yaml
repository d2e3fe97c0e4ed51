# Tables 5, 6 and 13 of Počuča, Miljkovic, Jevtić and McNicholas: zero-inflated clusters of 413,169 French policies.
_target_: glmmnet.studies.clusters.frequency.gcwm_frequency
tiny:
  n_clusters: [1, 2]
  n_rows: 3000
