"""Terms that are tables: a banded curve, a shrunken category, or a pair of those."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.links import pooled
from glmmnet.nn.random_effects import INTERVAL_Z
from glmmnet.solvers.axes import Axis, Bands, Classes
from glmmnet.solvers.designs import Basis, Cells
from glmmnet.solvers.terms import Term
from glmmnet.tables.schema import Rows, Schema


def sizes_of(rows: Rows) -> np.ndarray:
    """How much risk each row stands for: the product of its exposure, weights and trials."""
    columns = (column for column in (rows.exposure, rows.weights, rows.trials) if column is not None)
    return reduce(np.multiply, columns, np.ones(len(rows)))


def slots_of(schema: Schema, axes: list[Axis], rows: Rows) -> np.ndarray:
    """Each row's place in the flattened table."""
    codes = [axis.codes(schema.values(rows, axis.name)) for axis in axes]
    return codes[0] if len(axes) == 1 else codes[0] * (len(axes[1]) + 1) + codes[1]


@dataclass(frozen=True)
class Table:
    """A fitted table, whose arrays go by the slots of its axes. ``edf`` is None if it was given."""

    schema: Schema
    axes: list[Axis]
    effects: np.ndarray
    errors: np.ndarray
    volumes: np.ndarray
    edf: float | None

    @property
    def name(self) -> str:
        return ":".join(axis.name for axis in self.axes)

    def predictor(self, rows: Rows) -> np.ndarray:
        return self.effects.ravel()[slots_of(self.schema, self.axes, rows)]

    def frame(self) -> pd.DataFrame:
        """The effect, its 95% interval and the training volume, by band or level."""
        labels, slots = zip(*(axis.labelled() for axis in self.axes), strict=True)
        effect, error, volume = (values[np.ix_(*slots)].ravel() for values in (self.effects, self.errors, self.volumes))
        # Levels that were joined in one cell share its volume.
        volume = volume / reduce(np.multiply.outer, [np.bincount(own)[own] for own in slots]).ravel()
        ends = {"lower": effect - INTERVAL_Z * error, "upper": effect + INTERVAL_Z * error}
        index = labels[0] if len(labels) == 1 else pd.MultiIndex.from_product(labels)
        return pd.DataFrame({"effect": effect, **ends, "volume": volume}, index=index)


@dataclass(frozen=True)
class TableTerm(Term):
    """A table in training: its slots' values are ``basis`` times coefficients, whose prior has ``components``."""

    schema: Schema
    axes: list[Axis]
    basis: Tensor
    components: Tensor
    volumes: np.ndarray
    pooling: str = "identity"

    @classmethod
    def of_feature(cls, schema: Schema, rows: Rows, axis: Axis, pooling: str, beside_line: bool = False) -> TableTerm:
        """Centred on the volumes. With ``beside_line`` it leaves out what a linear term of the feature can do."""
        values, sizes = schema.values(rows, axis.name), sizes_of(rows)
        codes = axis.codes(values)
        volumes = np.bincount(codes, sizes, len(axis) + 1)
        shares = torch.from_numpy(volumes / volumes.sum())
        if not axis.ordered or len(axis) < 3:
            basis = torch.eye(len(axis) + 1, len(axis) + bool(volumes[-1]), dtype=torch.float64)
            components = torch.ones_like(basis[:1])
        else:
            positions = np.arange(len(axis) + 1.0)
            if isinstance(axis, Bands):
                middles = np.bincount(codes, np.nan_to_num(values) * sizes, len(volumes)) / volumes.clip(min=1e-300)
                positions = np.where(volumes > 0, middles, np.r_[axis.edges, 0])
            basis, components = _curve(torch.from_numpy(positions), shares, beside_line)
        if axis.stand_in is not None:
            basis[-1] = basis[axis.stand_in]
        return cls(schema, [axis], basis - shares @ basis, components, volumes, pooling)

    def __len__(self) -> int:
        return self.basis.shape[1]

    def on(self, rows: Rows) -> Basis:
        cells = Cells(torch.from_numpy(slots_of(self.schema, self.axes, rows).astype(np.int32)), len(self.basis))
        return Basis(cells, self.basis, self.components)

    def fitted(self, estimate: np.ndarray, covariance: np.ndarray, edf: float = 0.0) -> Table:
        basis, axis = self.basis.numpy(), self.axes[0]
        effects, errors = basis @ estimate, np.sqrt((basis @ covariance * basis).sum(1).clip(min=0))
        if len(self.axes) == 1 and isinstance(axis, Classes) and not self.volumes[-1]:
            effects[-1], errors[-1] = new_level_effect(effects, self.volumes, self.pooling), 0
        shape = [len(own) + 1 for own in self.axes]
        effects, errors, volumes = (at.reshape(shape) for at in (effects, errors, self.volumes))
        return Table(self.schema, self.axes, effects, errors, volumes, edf)

    def predictor(self, rows: Rows, coefficients: np.ndarray) -> np.ndarray:
        return self.fitted(coefficients, np.zeros((len(self), len(self)))).predictor(rows)

    def table(self, estimate: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
        return self.fitted(estimate, covariance).frame()


def new_level_effect(effects: np.ndarray, volumes: np.ndarray, pooling: str) -> float:
    """That of the levels' average price where effects are factors, and otherwise their own average."""
    shares = torch.from_numpy(volumes / volumes.sum())
    return float(pooled(torch.from_numpy(effects), shares, "log" if pooling == "log" else "identity"))


def walk_modes(count: int) -> tuple[Tensor, Tensor]:
    """The cosines in which a walk over ``count`` bands is independent, with a zero last slot, and their variances."""
    angles = math.pi * torch.arange(1, count, dtype=torch.float64) / count
    modes = 2**0.5 * (torch.arange(0.5, count, dtype=torch.float64)[:, None] * angles).cos()
    return torch.nn.functional.pad(modes, (0, 0, 0, 1)), 1 / (2 - 2 * angles.cos())


def _curve(positions: Tensor, shares: Tensor, beside_line: bool) -> tuple[Tensor, Tensor]:
    """A second-order walk, a first-order walk and independent bands; then lines in value and rank, and the blank."""
    modes, variances = walk_modes(len(positions) - 1)
    walks = torch.stack([variances**order / (variances**order).sum() for order in (2, 1, 0)])
    known = shares[:-1] / shares[:-1].sum().clamp(min=1e-300)
    lines = torch.stack([positions, torch.arange(len(positions)).to(positions)], 1)
    lines = lines - known @ lines[:-1]
    lines = lines / (known @ lines[:-1].square()).sqrt().clamp(min=1e-300)
    lines[-1] = 0
    if beside_line:
        modes[:-1] -= known @ modes[:-1]
        return modes - lines[:, :1] * (known * lines[:-1, 0] @ modes[:-1]), walks
    blank = torch.eye(len(positions)).to(positions)[:, -1:] * bool(shares[-1])
    others = torch.block_diag(walks.new_full((1, 2), 0.5), walks.new_ones(1, 1))
    return torch.cat([modes, lines, blank], 1), torch.block_diag(walks, others)
