"""Every plot of the report, as a function that returns a Matplotlib figure, and the numbers behind two of them."""

from glmmnet.report.calibration import plot_lift, plot_lorenz, plot_pit, plot_tail_qq
from glmmnet.report.comparison import Comparison, plot_dislocation, plot_double_lift, plot_ordered_lorenz
from glmmnet.report.factors import plot_actual_expected, plot_importance, plot_partial_dependence
from glmmnet.report.review import Review
from glmmnet.report.sensitivity import feature_importance, partial_dependence
from glmmnet.report.structure import plot_classes, plot_random_effects, plot_training
from glmmnet.report.terms import plot_attention, plot_map, plot_term

__all__ = [
    "Comparison",
    "Review",
    "feature_importance",
    "partial_dependence",
    "plot_actual_expected",
    "plot_attention",
    "plot_classes",
    "plot_dislocation",
    "plot_double_lift",
    "plot_importance",
    "plot_lift",
    "plot_lorenz",
    "plot_map",
    "plot_ordered_lorenz",
    "plot_partial_dependence",
    "plot_pit",
    "plot_random_effects",
    "plot_tail_qq",
    "plot_term",
    "plot_training",
]
