# @package model
experts: [gamma, gamma, gamma, gamma]
