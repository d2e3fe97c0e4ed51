# @package model
experts: [binomial, binomial, binomial]
