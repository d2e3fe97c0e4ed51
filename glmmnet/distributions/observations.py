"""The rows that a fit sees, as tensors."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import Volume, picked
from glmmnet.tables.schema import Rows


def volume_of(rows: Rows) -> Volume:
    columns = (rows.exposure, rows.weights, rows.trials)
    return Volume(*(None if column is None else torch.from_numpy(column) for column in columns))


def offset_of(rows: Rows) -> Tensor:
    return torch.zeros(len(rows), dtype=torch.float64) if rows.offset is None else torch.from_numpy(rows.offset)


def codes_of(rows: Rows) -> Tensor:
    """Each group's level codes, (groups, rows)."""
    return torch.from_numpy(rows.groups).T.contiguous()


class Bounds(NamedTuple):
    """Each row's value lies in [``low``, ``high``], and was recorded because it lay in [``floor``, ``ceiling``]."""

    low: Tensor
    high: Tensor
    floor: Tensor
    ceiling: Tensor

    @property
    def censored(self) -> Tensor:
        return self.low < self.high

    @property
    def truncated(self) -> Tensor:
        return self.floor.isfinite() | self.ceiling.isfinite()


class Observations(NamedTuple):
    """``y`` and ``offset`` are (rows,) float64; ``codes`` is (groups, rows). A censored row's y is a stand-in."""

    y: Tensor
    volume: Volume
    offset: Tensor
    codes: Tensor
    bounds: Bounds | None = None

    @classmethod
    def of(cls, rows: Rows, y: Tensor, bounds: Bounds | None = None) -> Observations:
        return cls(y, volume_of(rows), offset_of(rows), codes_of(rows), bounds)

    def take(self, rows: Tensor | slice) -> Observations:
        y, offset = picked(self.y, rows), picked(self.offset, rows)
        bounds = self.bounds and Bounds(*(picked(ends, rows) for ends in self.bounds))
        return Observations(y, self.volume.take(rows), offset, self.codes[:, rows], bounds)

    def to(self, device: torch.device) -> Observations:
        y, offset, codes = (tensor.to(device) for tensor in (self.y, self.offset, self.codes))
        bounds = self.bounds and Bounds(*(ends.to(device) for ends in self.bounds))
        return Observations(y, self.volume.to(device), offset, codes, bounds)
