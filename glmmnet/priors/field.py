"""The smooth part of a structured prior, as a basis over the levels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

EARTH_RADIUS_KM = 6371.0


def as_points(places: np.ndarray, degrees: bool) -> Tensor:
    """Longitudes and latitudes as points in space, in kilometres. Other coordinates stay as they are."""
    if not degrees:
        return torch.tensor(places)
    east, north = torch.tensor(places).deg2rad().T
    return EARTH_RADIUS_KM * torch.stack([north.cos() * east.cos(), north.cos() * east.sin(), north.sin()], 1)


def matern(points: Tensor, knots: Tensor, reach: float) -> Tensor:
    """The Matérn correlation of smoothness 3/2, which is about a half at the distance ``reach``."""
    distance = torch.cdist(points - knots[0], knots - knots[0]).mul_(math.sqrt(3) / reach)
    return distance.neg().exp_().mul_(distance.add_(1))


@dataclass(frozen=True)
class Kernel:
    """One range of a spatial field. Its basis at any points is their correlation with ``knots``, times ``weights``."""

    knots: Tensor
    reach: float
    weights: Tensor

    def __call__(self, points: Tensor) -> Tensor:
        return torch.cat([matern(some, self.knots, self.reach) @ self.weights for some in points.split(2**14)])


class FieldBasis(NamedTuple):
    """``matrix`` is (levels, size), and zero for a level that is not ``placed``. ``components`` are a design's.

    Any ``kernels`` give the same columns at new places.
    """

    matrix: Tensor
    components: Tensor
    placed: Tensor
    kernels: tuple[Kernel, ...] = ()
    degrees: bool = False
