# @package model
# For large losses: each class starts at the smallest loss, unless it is given as {family: pareto, threshold: ...}.
experts: [pareto, pareto, pareto, pareto]
