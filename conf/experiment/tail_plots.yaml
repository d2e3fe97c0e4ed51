# Log-survival and Hill plots of any data=, for choosing a Pareto threshold. experiment.threshold=8000 marks one.
_target_: glmmnet.studies.boosting.tail_plots.tail_plots
tiny: { threshold: 8158.13 }
