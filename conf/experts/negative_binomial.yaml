# @package model
experts: [negative_binomial, negative_binomial, negative_binomial]
