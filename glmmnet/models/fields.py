"""The smooth part of a group's effects, under a spatial or a neighbours' prior."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.errors import InputError, listing
from glmmnet.priors import Prior
from glmmnet.priors.field import Kernel, as_points
from glmmnet.priors.spatial import refuse_wrong_degrees
from glmmnet.solvers.designs import Basis, Cells
from glmmnet.tables.columns import Levels

log = logging.getLogger(__name__)


def places_of(levels: Levels, codes: np.ndarray, coordinates: np.ndarray, columns: list[str]) -> np.ndarray:
    """Each level's coordinates, which are NaN if none of its rows has them."""
    by_level = pd.DataFrame(coordinates).groupby(codes)
    low, high = (ends.reindex(range(len(levels))).to_numpy(float) for ends in (by_level.min(), by_level.max()))
    # Single precision in one file and double in another is still one place.
    if (split := (high - low > 1e-6 * np.abs(high)).any(1)).any():
        raise InputError(
            f"These levels of {levels.name!r} have two different coordinates in {listing(columns)}: "
            f"{listing(np.array(levels.labels)[split], 5)}. Give every row of a level the same, such as its centre."
        )
    return low


@dataclass(frozen=True)
class Field:
    """``values`` and ``variances`` are by level. The ``kernels``, less ``centre``, give the value at a new place.

    ``spread`` is the field's variance over the levels, which a new level with no place takes on.
    """

    values: Tensor
    variances: Tensor
    spread: float
    columns: list[str]
    places: Tensor
    placed: Tensor
    kernels: list[Kernel]
    centre: float
    degrees: bool

    def at(self, coordinates: np.ndarray, labels: np.ndarray) -> tuple[Tensor, Tensor]:
        """The mean and variance of the field at new places. ``labels`` name them in an error."""
        known = torch.from_numpy(~np.isnan(coordinates).any(1)) & bool(self.kernels)
        mean = self.values.new_zeros(len(known))
        if known.any():
            if self.degrees:
                refuse_wrong_degrees(coordinates, self.columns, labels)
            points = as_points(coordinates[known.numpy()], self.degrees)
            mean[known] = torch.cat([kernel(points) for kernel in self.kernels], 1).sum(1) - self.centre
        return mean, self.spread * (~known).double()

    def grown(self, levels: Levels, places: np.ndarray) -> Field:
        """With values for the levels that were added. ``places`` are all levels'."""
        new = places[len(self.values) :]
        mean, variance = self.at(new, np.array(levels.labels[len(self.values) :]))
        added = {
            "values": mean,
            "variances": variance.maximum(self.variances[self.placed].quantile(0.9)),
            "places": torch.tensor(new).nan_to_num(0),
            "placed": torch.from_numpy(~np.isnan(new).any(1)),
        }
        longer: Any = {name: torch.cat([getattr(self, name), values]) for name, values in added.items()}
        return replace(self, **longer)

    @property
    def reach(self) -> float:
        """The distance at which the correlation is about a half: the kernels' own, averaged by their variances."""
        points = as_points(self.places[self.placed].numpy(), self.degrees)
        weights = [float(kernel(points).var(correction=0)) + 1e-300 for kernel in self.kernels]
        return math.exp(np.average([math.log(kernel.reach) for kernel in self.kernels], weights=weights))


class FieldTerm:
    """A field in training."""

    def __init__(self, prior: Prior, levels: Levels, codes: np.ndarray, coordinates: np.ndarray) -> None:
        self.columns, self.codes = prior.columns(), codes
        self.places = (
            places_of(levels, codes, coordinates, self.columns) if self.columns else np.zeros((len(levels), 0))
        )
        self.basis = prior.field(levels, self.places)
        matrix, placed = self.basis.matrix, self.basis.placed
        self.centre = matrix[placed].mean(0)
        matrix[placed] -= self.centre
        if apart := int((~placed).sum()):
            lack = "coordinates" if self.columns else "neighbours"
            log.info("%s: %s levels have no %s, and get the independent prior.", levels.name, f"{apart:,}", lack)

    def design(self) -> Basis:
        return Basis(Cells(torch.from_numpy(self.codes), len(self.places)), self.basis.matrix, self.basis.components)

    def fitted(self, estimate: Tensor, covariance: Tensor) -> Field:
        matrix, _, placed, kernels, degrees = self.basis
        values, variances = matrix @ estimate, (matrix @ covariance * matrix).sum(1).clamp(min=0)
        parts = estimate.split([kernel.weights.shape[1] for kernel in kernels]) if kernels else ()
        summed = [replace(own, weights=own.weights @ part[:, None]) for own, part in zip(kernels, parts, strict=True)]
        spread, places = float((values.square() + variances)[placed].mean()), torch.tensor(self.places).nan_to_num(0)
        centre = float(self.centre @ estimate)
        return Field(values, variances, spread, self.columns, places, placed, summed, centre, degrees)
