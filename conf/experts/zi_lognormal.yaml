# @package model
experts: [zi_lognormal, zi_lognormal, zi_lognormal, zi_lognormal]
