# @package model
experts: [zi_pareto, zi_pareto, zi_pareto, zi_pareto]
