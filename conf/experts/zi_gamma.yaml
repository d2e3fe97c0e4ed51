# @package model
experts: [zi_gamma, zi_gamma, zi_gamma, zi_gamma]
