# @package model
experts: [inverse_gaussian, inverse_gaussian, inverse_gaussian, inverse_gaussian]
