# @package model
experts: [poisson, poisson, poisson]
