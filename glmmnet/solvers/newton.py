"""Damped Newton steps: one direction, one line search and one rule for convergence.

Every function takes a batch of independent problems along its leading axes, or one problem with none.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.solvers.standard_errors import covariance

LONGEST_STEP = 2.0
"""How far a first step may go along any axis, in the parameters' units."""
LEAST_CURVATURE = 1e-10
HALVINGS = 30
ROUNDING = 1e-13
"""A step may lose this share of the value, which is the error of a long sum."""
DIFFERENCE = 1e-3


class Expansion(NamedTuple):
    """A function at a point: its value, its gradient, and its information, which is minus the Hessian."""

    value: Tensor
    gradient: Tensor
    information: Tensor

    def penalised(self, point: Tensor, precision: Tensor) -> Expansion:
        """With the log density of independent Gaussian priors about zero added, up to a constant."""
        pull = precision * point
        value = self.value - (pull * point).sum(-1) / 2
        return Expansion(value, self.gradient - pull, self.information + precision.diag_embed())

    def restricted(self, free: Tensor) -> Expansion:
        """With no slope or curvature in the parameters that are not ``free``, so that a step leaves them alone."""
        information = self.information * free[..., :, None] * free[..., None, :]
        return Expansion(self.value, self.gradient * free, information + (~free).to(information).diag_embed())

    def is_finite(self) -> Tensor:
        return (self.value + self.gradient.sum(-1) + self.information.sum((-2, -1))).isfinite()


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
        return float(self.expansion.value.sum())

    def covariance(self) -> Tensor:
        """The inverse of the information, prior included."""
        return covariance(self.expansion.information + self.precision.diag_embed(), self.units)


def direction(here: Expansion, units: Tensor | float = 1.0, reach: float = LONGEST_STEP) -> tuple[Tensor, Tensor]:
    """Newton's step, held to ``reach`` units along each axis, and the gain expected of the undamped step.

    Taking the size of a curvature of the wrong sign makes the step climb away from a saddle.
    """
    units = units * torch.ones_like(here.gradient)
    sizes, axes = torch.linalg.eigh(here.information.nan_to_num(0, 0, 0) * units[..., :, None] * units[..., None, :])
    slopes = ((here.gradient.nan_to_num(0, 0, 0) * units)[..., None, :] @ axes)[..., 0, :]
    moves = slopes / sizes.abs().clamp(min=LEAST_CURVATURE)
    return units * (axes @ moves.clamp(-reach, reach)[..., None])[..., 0], (slopes * moves).sum(-1) / 2


def line_search(value_at: Callable[[Tensor], Tensor], before: Tensor, rounding: float = ROUNDING) -> Tensor:
    """The longest of the lengths 1, 1/2, 1/4 ... at which each problem's value does not fall, or else 0.

    The last call of ``value_at`` is at the lengths returned.
    """
    length = torch.ones_like(before)
    for halvings in range(HALVINGS + 1):
        if (climbed := value_at(length) >= before - rounding * before.abs()).all():
            break
        length = torch.where(climbed, length, length / 2 if halvings < HALVINGS - 1 else 0)
    return length


def step(
    point: Tensor, here: Expansion, value: Callable[[Tensor], Tensor], units: Tensor | float = 1.0
) -> tuple[Tensor, Tensor]:
    """One damped step up ``value``, whose expansion is ``here``, with the gain expected of it. EM needs no more."""
    move, gain = direction(here, units)
    return point + move * line_search(lambda length: value(point + move * length[..., None]), here.value)[
        ..., None
    ], gain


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
    """Climb until a full step would gain less than ``tolerance``. The objective need not be concave, nor finite.

    start: a point, or an earlier result for the same objective, which saves evaluating it there.
    precision: of a Gaussian prior about zero on each parameter; 0 is none.
    units: a sizeable change in each parameter, by which steps are measured.
    after_step: called with the objective's value after each step.
    """
    point, expansion = (start.point, start.expansion) if isinstance(start, Maximum) else (start, objective(start))
    ones, reach, converged = torch.ones_like(point), LONGEST_STEP, False
    precision, units, trial = precision * ones, units * ones, (point, expansion)

    def value_at(length: Tensor) -> Tensor:
        nonlocal trial
        trial = (at := point + move * length[..., None]), objective(at)
        return trial[1].penalised(at, precision).value.where(trial[1].is_finite(), -torch.inf)

    for steps in range(max_steps + 1 if expansion.is_finite().all() else 0):
        here = expansion.penalised(point, precision)
        move, gain = direction(here, units, reach)
        if (converged := bool(gain.max() < tolerance)) or steps == max_steps:
            break
        # The objective may be a sum of quadratures, whose error is far above rounding's.
        if not (length := float(line_search(value_at, here.value, rounding=1e-9).max())):
            break
        (point, expansion), taken = trial, length * float((move / units).norm(dim=-1).max())
        reach = max(reach, 2 * taken) if length == 1 else taken
        if after_step is not None:
            after_step(float(expansion.value.sum()))
    return Maximum(point, expansion, precision, units, converged)


def by_differences(function: Callable[[Tensor], Tensor], size: int, like: Tensor) -> Expansion:
    """The expansion about zero of a function of a few variables of order 1, for each element of its result.

    For so few, differences cost less than differentiating twice through a series or a quadrature.
    """
    moves = DIFFERENCE * torch.eye(size, dtype=like.dtype, device=like.device)
    value = function(0 * moves[0])
    up, down = (torch.stack([function(sign * move) - value for move in moves]) for sign in (1, -1))
    information = value.new_empty((size, size, *value.shape))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        information[i, j] = -up[i] - down[i]
        if i != j:
            both = function(moves[i] + moves[j]) + function(-moves[i] - moves[j]) - 2 * value
            information[i, j] = information[j, i] = (up[i] + down[i] + up[j] + down[j] - both) / 2
    slopes, information = (up - down) / (2 * DIFFERENCE), information / DIFFERENCE**2
    return Expansion(value, slopes.movedim(0, -1), information.movedim((0, 1), (-2, -1)))
