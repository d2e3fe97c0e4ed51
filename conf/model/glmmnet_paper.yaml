# The recipe of Avanzi, Taylor, Wang and Wong. Add model.l2=0.01 for their regularised variant.
_target_: glmmnet.GLMMNet
recipe: paper
prior_sd: 0.1
