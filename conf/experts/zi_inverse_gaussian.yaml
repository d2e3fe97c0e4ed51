# @package model
experts: [zi_inverse_gaussian, zi_inverse_gaussian, zi_inverse_gaussian, zi_inverse_gaussian]
