"""Maximum likelihood for a family's few shape parameters."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from glmmnet.distributions.family import Family, Shapes
from glmmnet.solvers import newton


@torch.no_grad()
def fit_shapes(
    family: Family, shapes: Shapes, log_likelihood: Callable[[Shapes], Tensor], steps: int = 50, tolerance: float = 1e-9
) -> dict[str, Tensor]:
    """Raise ``log_likelihood`` by Newton steps on the unconstrained shapes. It never falls."""
    point = family.unconstrain(shapes)

    def value(free: Tensor) -> Tensor:
        return log_likelihood(family.constrain(free))

    for _ in range(steps if len(point) else 0):
        here = newton.by_differences(lambda move, at=point: value(at + move), len(point), point)  # type: ignore[misc]
        point, gain = newton.step(point, here, value)
        if gain < tolerance:
            break
    return family.constrain(point)
