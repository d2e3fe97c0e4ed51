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


class Observations(NamedTuple):
    """``y`` and ``offset`` are (rows,) float64; ``codes`` is (groups, rows)."""

    y: Tensor
    volume: Volume
    offset: Tensor
    codes: Tensor

    @classmethod
    def of(cls, rows: Rows, y: Tensor) -> Observations:
        return cls(y, volume_of(rows), offset_of(rows), codes_of(rows))

    def take(self, rows: Tensor | slice) -> Observations:
        y, offset = picked(self.y, rows), picked(self.offset, rows)
        return Observations(y, self.volume.take(rows), offset, self.codes[:, rows])

    def to(self, device: torch.device) -> Observations:
        return Observations(self.y.to(device), self.volume.to(device), self.offset.to(device), self.codes.to(device))
