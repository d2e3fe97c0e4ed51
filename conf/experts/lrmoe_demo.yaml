# @package model
# The two classes behind data=lrmoe_demo.
experts:
  count: [poisson, zi_gamma_count]
  cost: [lognormal, inverse_gaussian]
