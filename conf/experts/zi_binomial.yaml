# @package model
experts: [zi_binomial, zi_binomial, zi_binomial]
