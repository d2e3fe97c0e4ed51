# Tables 2 to 4 and 12 and Figures 1 and 2 of Počuča, Miljkovic, Jevtić and McNicholas: clusters of French motor losses.
_target_: glmmnet.studies.clusters.severity.gcwm_severity
tiny:
  most_clusters: 2
  n_clusters: 2
  repeats: 1
  n_rows: 800
