"""Maximum likelihood for a family's few shape parameters."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Shapes

DIFFERENCE = 1e-3
LONGEST_STEP = 2.0


@torch.no_grad()
def fit_shapes(
    family: Family, shapes: Shapes, log_likelihood: Callable[[Shapes], Tensor], steps: int = 50, tolerance: float = 1e-6
) -> dict[str, Tensor]:
    """Raise ``log_likelihood`` by damped Newton steps on the unconstrained shapes. It never falls.

    With at most three parameters, differences cost less than differentiating twice through a series.
    """
    free = family.unconstrain(shapes)
    if not len(free):
        return {}
    return family.constrain(ascend(lambda point: log_likelihood(family.constrain(point)), free, steps, tolerance))


@torch.no_grad()
def ascend(function: Callable[[Tensor], Tensor], point: Tensor, steps: int, tolerance: float = 1e-6) -> Tensor:
    """Damped Newton steps up a function of a few variables, each of order 1."""
    value = function(point)
    for _ in range(steps):
        step = _newton_step(function, point, value)
        while step.abs().max() > tolerance and not (trial := function(point + step)) > value:
            step = step / 4
        if not step.abs().max() > tolerance:
            break
        point, value = point + step, trial
    return point


def _newton_step(function: Callable[[Tensor], Tensor], at: Tensor, value: Tensor) -> Tensor:
    moves = DIFFERENCE * torch.eye(len(at), dtype=at.dtype, device=at.device)
    up, down = (torch.stack([function(at + sign * move) for move in moves]) - value for sign in (1, -1))
    curvature = torch.diag(-(up + down))
    for i, j in itertools.combinations(range(len(at)), 2):
        curvature[i, j] = curvature[j, i] = up[i] + up[j] + value - function(at + moves[i] + moves[j])
    sizes, axes = torch.linalg.eigh(curvature.nan_to_num(0, 0, 0) / DIFFERENCE**2)
    slope = axes.T @ ((up - down) / (2 * DIFFERENCE)).nan_to_num(0, 0, 0)
    return axes @ (slope / sizes.abs().maximum(slope.abs() / LONGEST_STEP).clamp(min=1e-300))
