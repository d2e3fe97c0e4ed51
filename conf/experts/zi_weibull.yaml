# @package model
experts: [zi_weibull, zi_weibull, zi_weibull, zi_weibull]
