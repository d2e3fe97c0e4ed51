# @package model
experts: [zi_gamma_count, zi_gamma_count, zi_gamma_count]
