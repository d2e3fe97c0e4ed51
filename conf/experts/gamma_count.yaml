# @package model
experts: [gamma_count, gamma_count, gamma_count]
