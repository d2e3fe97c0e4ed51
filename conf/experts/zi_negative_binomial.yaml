# @package model
experts: [zi_negative_binomial, zi_negative_binomial, zi_negative_binomial]
