# Tables 2 to 4 of Kim, Jeong and Dey: the Wisconsin fund's inland marine claims, holding out 2010.
_target_: glmmnet.studies.zip.lgpif.zip_lgpif
tiny:
  n_draws: 100
