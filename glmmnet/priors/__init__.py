"""Priors for a group's random effects."""

from glmmnet.priors.neighbours import Neighbours
from glmmnet.priors.normal import Normal
from glmmnet.priors.prior import Prior
from glmmnet.priors.spatial import Spatial
from glmmnet.priors.student_t import StudentT

__all__ = ["Neighbours", "Normal", "Prior", "Spatial", "StudentT"]
