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

STAND_INS = 32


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
        fills, ranks, volumes = {}, dict[str, np.ndarray](), {}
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
        return np.where((ranks := self.ranks[name][values]) < 0, np.nan, ranks) if name in self.ranks else values

    def matrix(self, rows: Rows) -> np.ndarray:
        """(rows, names). Where a level is new, its value means nothing."""
        matrix = np.empty((len(rows), len(self.names)))
        for position, name in enumerate(self.names):
            matrix[:, position] = self._column(name, self.schema.values(rows, name))
        return matrix

    def _stand_ins(self, position: int) -> np.ndarray:
        """A category's values in the proportions of their volumes, in an order that is the column's own."""
        volumes = self.volumes[name := self.names[position]]
        shares = (np.random.default_rng(position).permutation(STAND_INS) + 0.5) / STAND_INS
        return self._column(name, np.searchsorted(volumes.cumsum(), shares * volumes.sum()))

    def predict(self, forest: Forest, rows: Rows, pooling: str) -> Tensor:
        """What the trees add to each row. For new levels it is an average over known ones, so it stays monotone."""
        result = forest.predict(matrix := self.matrix(rows))[0]
        new = np.zeros(matrix.shape, dtype=bool)
        for name in self.volumes:
            new[:, self.names.index(name)] = self.schema.values(rows, name) == UNSEEN
        waiting = np.flatnonzero(new.any(1))
        for pattern in np.unique(new[waiting], axis=0):
            alike, columns = waiting[(new[waiting] == pattern).all(1)], np.flatnonzero(pattern)
            stand_ins = np.column_stack([self._stand_ins(int(position)) for position in columns])
            (distinct, counts), some, outputs = np.unique(stand_ins, axis=0, return_counts=True), matrix[alike], []
            for values in distinct:
                some[:, columns] = values
                outputs.append(forest.predict(some)[0])
            result[alike] = pooled(torch.stack(outputs, 1), torch.from_numpy(counts / STAND_INS), pooling)
        return result
