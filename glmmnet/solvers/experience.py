"""A level's past claims, recovered from its posterior so that new claims can be added without the old rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from glmmnet.distributions.likelihood import Likelihood
from glmmnet.solvers.hierarchy import Hierarchy
from glmmnet.solvers.level_system import Block
from glmmnet.solvers.mixed import MixedSolver


class PastExperience:
    """The old rows' expected log-likelihood, as a function of the mean and variance of each leaf's summed effects.

    At the optimum its slope is m/σ² and its curvature 1/v - 1/σ². Those two numbers fix the whole function for a
    Gaussian response, and for a power-variance family under a log link. Elsewhere they give a close approximation.
    """

    def __init__(self, effects: Hierarchy, power: float | None) -> None:
        leaves, precision, self.power = effects.groups[-1], effects.precisions()[-1], power
        self.mean, self.variance = effects.leaves(effects.means, effects.spread)
        self.slope, self.curvature = leaves.mean * precision, (1 / leaves.variance - precision).clamp(min=0)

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


def add_experience(likelihood: Likelihood, effects: Sequence[Block], free_shapes: list[Tensor], excess: float) -> bool:
    """Move the posteriors that the new rows bear on, and say if they settled. The rows' offset is their fixed part.

    ``free_shapes`` is the fixed part of each shape's predictor, and ``excess`` is the solver's.
    """
    family, before = likelihood.family, list[tuple[Hierarchy, Tensor, Tensor]]()
    power = family.log_link_power(family.constrain([free.mean() for free in free_shapes]))
    for own in effects:
        if not isinstance(own, Hierarchy):
            own.remember()
            continue
        before.append((own, own.means, own.spread))
        own.priors = [replace(prior, sd=1.0) for prior in own.priors]  # type: ignore[type-var]
        own.past = past = PastExperience(own, None if own.predictor else power)
        own.past_slope = torch.cat(own.precisions()) * own.means - own.gathered(past.slope)
    solver = MixedSolver(likelihood, [], effects, dict.fromkeys(family.shape_ranges, ()))
    solver.offsets[1:], solver.excess = free_shapes, excess
    settled = solver.solve(tolerance=1e-10)
    for own, means, spread in before:
        moved = own.related()
        spreads = torch.cat([moved, moved[own.sizes[0] :]])
        own.place(own.means.where(moved, means), own.spread.where(spreads, spread))
    return settled
