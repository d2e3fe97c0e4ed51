# @package model
experts: [zi_poisson, zi_poisson, zi_poisson]
