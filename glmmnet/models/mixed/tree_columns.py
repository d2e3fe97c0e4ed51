"""The features as GLMMBoost's trees see them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.links import pooled
from glmmnet.solvers.axes import Axis, Classes
from glmmnet.solvers.forest import Forest
from glmmnet.solvers.table_terms import sizes_of
from glmmnet.tables.columns import UNSEEN
from glmmnet.tables.schema import Rows, Schema

POOLED_LEVELS = 16


@dataclass(frozen=True)
class TreeColumns:
    """One column for each of ``names``.

    ``fills`` stand in for a number's blanks where training had none, since LightGBM would read those as 0. An ordered
    category is the number in ``ranks``. ``volumes`` are each category's, by level.
    """

    schema: Schema
    names: list[str]
    fills: dict[str, float]
    ranks: dict[str, np.ndarray]
    volumes: dict[str, np.ndarray]

    @classmethod
    def learn(cls, schema: Schema, rows: Rows, axes: Mapping[str, Axis]) -> TreeColumns:
        fills, ranks, volumes = {}, {}, {}
        for name, axis in axes.items():
            values = schema.values(rows, name)
            if isinstance(axis, Classes):
                volumes[name] = np.bincount(values, sizes_of(rows), len(axis.labels))
                ranks |= {name: np.where(axis.cells < len(axis), axis.cells, -1)} if axis.ordered else {}
            elif not np.isnan(values).any():
                fills[name] = float(np.median(values))
        return cls(schema, list(axes), fills, ranks, volumes)

    @property
    def categories(self) -> list[int]:
        """The columns whose values have no order."""
        return [at for at, name in enumerate(self.names) if name in self.volumes and name not in self.ranks]

    def _column(self, name: str, values: np.ndarray) -> np.ndarray:
        if name in self.fills:
            return np.where(np.isnan(values), self.fills[name], values)
        if name in self.volumes:
            values = np.where(values == UNSEEN, self.volumes[name].argmax(), values)
        return np.where((ranks := self.ranks[name][values]) < 0, np.nan, ranks) if name in self.ranks else values

    def matrix(self, rows: Rows) -> np.ndarray:
        """A level that training never saw is given as the commonest."""
        matrix = np.empty((len(rows), len(self.names)))
        for position, name in enumerate(self.names):
            matrix[:, position] = self._column(name, self.schema.values(rows, name))
        return matrix

    def predict(self, forest: Forest, rows: Rows, pooling: str) -> Tensor:
        """What the trees add to each row. For a new level that is their average over the commonest levels."""
        plain = forest.predict(matrix := self.matrix(rows))[0]
        result = plain.clone()
        for name, volumes in self.volumes.items():
            if len(new := np.flatnonzero(self.schema.values(rows, name) == UNSEEN)):
                levels, some, outputs = np.argsort(-volumes, kind="stable")[:POOLED_LEVELS], matrix[new], []
                for value in self._column(name, levels):
                    some[:, self.names.index(name)] = value
                    outputs.append(forest.predict(some)[0])
                shares = torch.from_numpy(volumes[levels] / volumes[levels].sum())
                result[new] += pooled(torch.stack(outputs, 1), shares, pooling) - plain[new]
        return result
