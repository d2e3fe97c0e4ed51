"""Expectations over a Gaussian variable."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch import Tensor

FITTING_NODES = 9


@cache
def _hermite(count: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    # Tensors made in inference mode could not serve a later fit.
    with torch.inference_mode(False):
        rule = torch.tensor(np.stack([nodes, weights / weights.sum()]), dtype=dtype, device=device)
        return rule[0], rule[1]


def gauss_hermite(count: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Nodes and weights for a standard normal, each (count,), on the device and dtype of ``like``.

    They are shared between calls, so do not change them in place.
    """
    return _hermite(count, like.dtype, like.device)


def gaussian_expectation(
    function: Callable[[Tensor], Tensor], mean: Tensor, variance: Tensor, count: int = FITTING_NODES
) -> Tensor:
    """E function(x) for x ~ N(mean, variance), elementwise. ``function`` sees a leading axis of nodes."""
    nodes, weights = gauss_hermite(count, mean)
    values = function(mean + variance.sqrt() * nodes.view(-1, *[1] * mean.dim()))
    return torch.tensordot(weights, values, dims=1)
