# @package model
experts: [weibull, weibull, weibull, weibull]
