"""Expectations over a Gaussian variable."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch import Tensor

FITTING_NODES = 9


@cache
def _hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def gauss_hermite(count: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Nodes and weights for a standard normal, each (count,), on the device and dtype of ``like``."""
    nodes, weights = _hermite(count)
    return like.new_tensor(nodes), like.new_tensor(weights)


def gaussian_expectation(
    function: Callable[[Tensor], Tensor], mean: Tensor, variance: Tensor, count: int = FITTING_NODES
) -> Tensor:
    """E function(x) for x ~ N(mean, variance), elementwise. ``function`` sees a leading axis of nodes."""
    nodes, weights = gauss_hermite(count, mean)
    values = function(mean + variance.sqrt() * nodes.view(-1, *[1] * mean.dim()))
    return torch.tensordot(weights, values, dims=1)
