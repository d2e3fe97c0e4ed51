"""A level's past claims, recovered from its posterior so that new claims can be added without the old rows."""

from __future__ import annotations

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Shapes
from glmmnet.distributions.observations import Observations
from glmmnet.nn.random_effects import GroupEffects, RandomEffects
from glmmnet.solvers.mixed import MixedSolver


class PastExperience:
    """The old rows' expected log-likelihood, as a function of each level's posterior mean and variance.

    At the optimum its slope is m/σ² and its curvature 1/v - 1/σ². Those two numbers fix the whole function for a
    Gaussian response, and for a power-variance family under a log link. Elsewhere they give a close approximation.
    """

    def __init__(self, group: GroupEffects, power: float | None) -> None:
        self.mean, self.variance, self.power = group.mean, group.variance, power
        self.slope = group.mean / group.prior_variance
        self.curvature = (1 / group.variance - 1 / group.prior_variance).clamp(min=0)

    def __call__(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each level's value, slope and curvature."""
        shift, widening = mean - self.mean, variance - self.variance
        if self.power is None:
            value = self.slope * shift - self.curvature * (shift.square() + widening) / 2
            return value, self.slope - self.curvature * shift, self.curvature
        a, b = 1 - self.power, 2 - self.power
        value, slope, curvature = (torch.zeros_like(mean) for _ in range(3))
        for exponent, size in ((a, self.curvature + b * self.slope), (b, -self.curvature - a * self.slope)):
            growth = (exponent * shift + exponent**2 / 2 * widening).expm1()
            value += size * (growth / exponent if exponent else shift)
            slope += size * (1 + growth)
            curvature -= size * exponent * (1 + growth)
        return value, slope, curvature


def add_experience(family: Family, shapes: Shapes, effects: RandomEffects, data: Observations) -> bool:
    """Move the posteriors of the levels in ``data``, whose offset is the fixed part. True if they settled."""
    seen, codes = zip(*(levels.unique(return_inverse=True) for levels in data.codes), strict=True)
    moving = RandomEffects([len(levels) for levels in seen])
    for part, whole, levels in zip(moving.groups, effects.groups, seen, strict=True):
        part.mean, part.variance, part.prior_variance = whole.mean[levels], whole.variance[levels], whole.prior_variance
    past = [PastExperience(group, family.log_link_power(shapes)) for group in moving.groups]
    no_design, fixed = data.y.new_zeros((len(data.y), 0)), [False] * len(seen)
    solver = MixedSolver(
        family, shapes, moving, data._replace(codes=torch.stack(codes)), no_design, data.y[:0], fixed, past
    )
    settled = solver.solve(tolerance=1e-10, fit_shapes=False)
    for part, whole, levels in zip(moving.groups, effects.groups, seen, strict=True):
        whole.mean[levels], whole.variance[levels] = part.mean, part.variance
    effects.count_rows(data.codes)
    return settled
