"""The spatial prior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from glmmnet.errors import InputError, listing, require_flag
from glmmnet.priors.field import FieldBasis, Kernel, as_points, matern
from glmmnet.priors.normal import Normal
from glmmnet.priors.prior import Prior
from glmmnet.tables.columns import Levels
from glmmnet.tables.roles import name_list

LADDER = ((0.8, 40), (0.3, 120), (0.1, 400))
"""Each kernel's range, as a share of the places' typical distance from their middle, and its most knots."""


@dataclass(frozen=True)
class Spatial(Prior):
    """Nearby levels share experience, and a new level is priced from its coordinates.

    coordinates: the columns that place each level. They are features only if they are listed as such.
    degrees: they are longitude and then latitude. False takes them as distances on a plane.
    sd: the sd of the part that is each level's own. None learns it.

    An effect is the sum of three Matérn fields, from long to short range, and an independent part. The variance of
    each is learned, and with those the range.

    >>> import glmmnet
    >>> prior = glmmnet.priors.Spatial(["long", "lat"])
    >>> model = glmmnet.GAMM(family="poisson", groups=["postcode"], prior=prior)
    """

    coordinates: Sequence[str] = ("long", "lat")
    degrees: bool = True
    sd: float | None = None

    structured = True
    log_density, precision = Normal.log_density, Normal.precision

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("degrees", self.degrees)
        object.__setattr__(self, "coordinates", tuple(name_list("coordinates", self.coordinates)))
        if not self.coordinates or (self.degrees and len(self.coordinates) != 2):
            raise InputError("coordinates must name two columns, the longitude and then the latitude.")

    def columns(self) -> list[str]:
        return list(self.coordinates)

    def field(self, levels: Levels, places: np.ndarray) -> FieldBasis:
        if self.degrees:
            refuse_wrong_degrees(places, self.columns(), np.array(levels.labels, dtype=object))
        placed = torch.from_numpy(~np.isnan(places).any(1))
        points = as_points(places, self.degrees)[placed]
        distinct = points.unique(dim=0)
        if len(distinct) < 2:
            raise InputError(f"Spatial needs levels of {levels.name!r} at two places or more. Check the coordinates.")
        # A median, so that a few overseas places do not set the scale for all.
        radius = float((distinct - distinct.quantile(0.5, 0)).norm(dim=1).quantile(0.5))
        knots, kernels, spectra = _spread_out(distinct, LADDER[-1][1]), [], []
        for share, count in LADDER:
            sizes, axes = torch.linalg.eigh(matern(knots[:count], knots[:count], share * radius))
            kept = sizes > 1e-6 * sizes[-1]
            kernels.append(Kernel(knots[:count], share * radius, axes[:, kept] * len(axes) ** 0.5 / sizes[kept]))
            spectra.append(sizes[None, kept] / len(axes))
        matrix = points.new_zeros(len(places), sum(spectrum.shape[1] for spectrum in spectra))
        matrix[placed] = torch.cat([kernel(points) for kernel in kernels], 1)
        return FieldBasis(matrix, torch.block_diag(*spectra), placed, tuple(kernels), self.degrees)


def refuse_wrong_degrees(places: np.ndarray, columns: Sequence[str], labels: np.ndarray) -> None:
    for name, values, kind, most in zip(columns, places.T, ("longitude", "latitude"), (360, 90), strict=True):
        if (wrong := (values > most) | (values < -min(most, 180))).any():
            shown = listing((f"{at} ({value:g})" for at, value in zip(labels[wrong], values[wrong], strict=True)), 5)
            raise InputError(
                f"Column {name!r} is the {kind} in degrees, but is out of range for {shown}. Name the longitude "
                "first, or set degrees=False for coordinates on a plane."
            )


def _spread_out(points: Tensor, count: int) -> Tensor:
    """Each knot is the point furthest from those before it, so any first few cover the whole area."""
    chosen, distance = [0], (points - points[0]).square().sum(1)
    for _ in range(min(count, len(points)) - 1):
        chosen.append(int(distance.argmax()))
        distance = distance.minimum((points - points[chosen[-1]]).square().sum(1))
    return points[chosen]
