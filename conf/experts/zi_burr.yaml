# @package model
experts: [zi_burr, zi_burr, zi_burr, zi_burr]
