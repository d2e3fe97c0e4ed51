"""A damped Newton maximiser for a log-likelihood with up to a few hundred parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

FIRST_RADIUS = 2.0
SMALLEST_RADIUS = 1e-8
LEAST_CURVATURE = 1e-10
# A step may lose this share of the value, which is the noise of a long sum of quadratures.
NOISE = 1e-9


class Expansion(NamedTuple):
    """A function at a point: its value, its gradient, and its information, which is minus the Hessian."""

    value: float
    gradient: Tensor
    information: Tensor

    def penalised(self, point: Tensor, precision: Tensor) -> Expansion:
        """With the log density of independent Gaussian priors about zero added, up to a constant."""
        pull = precision * point
        return Expansion(
            self.value - float(pull @ point) / 2, self.gradient - pull, self.information + precision.diag()
        )

    def is_finite(self) -> bool:
        return math.isfinite(self.value) and bool(self.gradient.isfinite().all() and self.information.isfinite().all())


Objective = Callable[[Tensor], Expansion]


class Maximum(NamedTuple):
    """Where a search ended. ``expansion`` is the objective's own, without the prior."""

    point: Tensor
    expansion: Expansion
    precision: Tensor
    units: Tensor
    converged: bool

    @property
    def value(self) -> float:
        return self.expansion.value

    def covariance(self) -> Tensor:
        """The inverse of the information, prior included. A flat direction gets a huge but finite variance."""
        scaling = self.units.outer(self.units)
        curvatures, axes = torch.linalg.eigh((self.expansion.information + self.precision.diag()) * scaling)
        return (axes / curvatures.clamp(min=LEAST_CURVATURE)) @ axes.T * scaling


def maximise(
    objective: Objective,
    start: Tensor | Maximum,
    *,
    precision: Tensor | float = 0.0,
    units: Tensor | float = 1.0,
    tolerance: float = 1e-8,
    max_steps: int = 100,
    after_step: Callable[[float], None] | None = None,
) -> Maximum:
    """Climb by Newton steps within a trust region. The objective need not be concave, nor finite everywhere.

    start: a point, or an earlier result for the same objective, which saves evaluating it there.
    precision: of a Gaussian prior about zero on each parameter; 0 is none.
    units: a sizeable change in each parameter, by which steps are measured.
    tolerance: stop once a full step would gain less than this.
    after_step: called with the objective's value after each step that is taken.
    """
    point, expansion = (start.point, start.expansion) if isinstance(start, Maximum) else (start, objective(start))
    precision, units = precision * torch.ones_like(point), units * torch.ones_like(point)
    radius, steps, converged = FIRST_RADIUS, 0, False
    while radius > SMALLEST_RADIUS and expansion.is_finite():
        here = expansion.penalised(point, precision)
        step, expected, full_gain = _step(here, units, radius)
        converged = full_gain < tolerance
        if converged or steps == max_steps:
            break
        trial = objective(point + step)
        gain = trial.penalised(point + step, precision).value - here.value if trial.is_finite() else -math.inf
        gain += NOISE * abs(here.value)
        radius = _next_radius(radius, float((step / units).norm()), gain / expected)
        if gain > 0:
            point, expansion, steps = point + step, trial, steps + 1
            if after_step is not None:
                after_step(expansion.value)
    return Maximum(point, expansion, precision, units, converged)


def _step(here: Expansion, units: Tensor, radius: float) -> tuple[Tensor, float, float]:
    """A step no longer than the radius, the gain expected of it, and the gain expected of the undamped step."""
    curvatures, axes = torch.linalg.eigh(here.information * units.outer(units))
    # Taking the size of a curvature of the wrong sign makes the step climb away from a saddle.
    curvatures, slopes = curvatures.abs().clamp(min=LEAST_CURVATURE), axes.T @ (here.gradient * units)
    moves, damping = slopes / curvatures, 0.0
    full_gain = float(slopes @ moves) / 2
    while (length := float(moves.norm())) > 1.05 * radius:
        # Newton's method on 1 / length, which is nearly linear in the damping.
        damping += (length / radius - 1) / float(((moves / length).square() / (curvatures + damping)).sum())
        moves = slopes / (curvatures + damping)
    return units * (axes @ moves), float(moves @ (slopes - curvatures * moves / 2)), full_gain


def _next_radius(radius: float, length: float, share_gained: float) -> float:
    if share_gained < 0.25:
        return length / 3
    return max(radius, 2 * length) if share_gained > 0.75 else radius
