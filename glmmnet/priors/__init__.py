"""Priors for a group's random effects."""

from glmmnet.priors.normal import Normal
from glmmnet.priors.prior import Prior

__all__ = ["Normal", "Prior"]
