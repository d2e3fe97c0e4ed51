# @package model
experts: [lognormal, lognormal, lognormal, lognormal]
