"""How one feature divides the rows into the cells of a table.

An axis has one more slot after its cells. It is for a number's blanks, or for a category's new levels.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from functools import cached_property

import numpy as np
import pandas as pd

from glmmnet.tables.columns import UNSEEN, Levels, Numeric
from glmmnet.tables.values import BLANK

MOST_BANDS = 64


@dataclass(frozen=True)
class Bands:
    """A number. ``edges`` are the bands' lower ends, and the first band also takes all below it.

    Where training had no blanks, a blank is priced in the band ``stand_in``, which holds the median.
    """

    name: str
    edges: np.ndarray
    dates: bool
    stand_in: int | None

    ordered = True

    @classmethod
    def learn(
        cls, feature: Numeric, values: np.ndarray, edges: np.ndarray | None = None, most: int = MOST_BANDS
    ) -> Bands:
        """Cut at quantiles of the square roots of the values' counts, so that sparse tails get bands too."""
        known = values[~np.isnan(values)]
        distinct, counts = np.unique(known if len(known) else [0.0], return_counts=True)
        if edges is None:
            edges = distinct[_starts(counts, most)]
            edges = edges if len(edges) == len(distinct) else _rounded(edges, whole=not (distinct % 1).any())
        edges = np.unique(np.floor(edges) if feature.dates else [_short(edge) for edge in edges.tolist()])
        median = distinct[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
        stand_in = int(np.searchsorted(edges[1:], median, side="right")) if len(known) == len(values) else None
        return cls(feature.name, edges, feature.dates, stand_in)

    def __len__(self) -> int:
        return len(self.edges)

    @cached_property
    def _ends(self) -> np.ndarray:
        """NaN sorts last, so blanks fall past it."""
        return np.append(self.edges[1:], np.nan)

    def codes(self, values: np.ndarray) -> np.ndarray:
        return self._ends.searchsorted(values, side="right")

    def examples(self) -> np.ndarray:
        """A value in each cell."""
        return self.edges

    def coarser(self, volumes: np.ndarray, most: int) -> Bands:
        """With at most so many bands, each of which joins some of these."""
        starts = _starts(volumes[:-1], most)
        stand_in = None if self.stand_in is None else int(np.searchsorted(starts[1:], self.stand_in, side="right"))
        return replace(self, edges=self.edges[starts], stand_in=stand_in)

    def labelled(self) -> tuple[pd.Index, np.ndarray]:
        """The rows that a reader sees, and the slot of each."""
        ends = [-math.inf, *self.edges[1:].tolist(), math.inf]
        labels: list[object] = list(pd.IntervalIndex.from_breaks(ends, closed="left"))
        if self.dates:
            days = [np.datetime64(math.ceil(edge), "D") for edge in self.edges[1:]]
            labels = [f"before {days[0]}" if days else "any date", *(f"from {day}" for day in days)]
        labels += [BLANK] * (self.stand_in is None)
        return pd.Index(labels, name=self.name), np.arange(len(labels))


@dataclass(frozen=True)
class Classes:
    """A category. ``cells`` has the cell of each of ``labels``. Those of an ``ordered`` one follow its order."""

    name: str
    labels: list[str]
    cells: np.ndarray
    ordered: bool
    integers: bool

    stand_in = None

    @classmethod
    def learn(cls, feature: Levels, order: np.ndarray | None = None) -> Classes:
        """``order`` has the codes of an ordered category's levels, lowest first. Its blanks take the last slot."""
        cells = np.arange(len(feature)) if order is None else np.full(len(feature), len(order))
        if order is not None:
            cells[order] = np.arange(len(order))
        return cls(feature.name, feature.labels, cells, order is not None, feature.integers)

    def __len__(self) -> int:
        return self._size

    @cached_property
    def _size(self) -> int:
        ranked = self.cells[: len(self.cells) - (self.ordered and self.labels[-1] == BLANK)]
        return int(ranked.max(initial=0)) + 1

    def codes(self, values: np.ndarray) -> np.ndarray:
        return np.where(values == UNSEEN, len(self), self.cells[values])

    def examples(self) -> np.ndarray:
        return np.unique(self.cells, return_index=True)[1][: len(self)]

    def coarser(self, volumes: np.ndarray, most: int) -> Classes:
        """With at most so many cells: neighbours are joined if it is ordered, and otherwise the smallest."""
        if len(self) <= most:
            return self
        if self.ordered:
            joined = np.searchsorted([*_starts(volumes[:-1], most)[1:], len(self)], np.arange(len(volumes)), "right")
        else:
            joined = np.argsort(np.argsort(-volumes, kind="stable")).clip(max=most - 1)
        return replace(self, cells=joined[self.cells])

    def labelled(self) -> tuple[pd.Index, np.ndarray]:
        order = np.argsort(self.cells, kind="stable") if self.ordered else np.arange(len(self.cells))
        return Levels(self.name, self.labels, self.integers).index()[order], self.cells[order]


Axis = Bands | Classes


def _starts(counts: np.ndarray, most: int) -> np.ndarray:
    """The first of each of at most ``most`` runs of neighbours, whose roots of counts have about equal sums."""
    if len(counts) <= most:
        return np.arange(len(counts))
    weights = np.sqrt(counts)
    runs = ((weights.cumsum() - weights / 2) * most / (weights.sum() + 1e-300)).astype(int).clip(max=most - 1)
    return np.flatnonzero(np.diff(runs, prepend=-1))


def _rounded(edges: np.ndarray, whole: bool) -> np.ndarray:
    """Each edge with as few digits as leave it well apart from its neighbours."""
    if len(edges) < 2:
        return edges
    gaps = np.diff(edges)
    step = 10.0 ** np.floor(np.log10(np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) / 2))
    step = step.clip(min=1) if whole else step
    return np.unique([float(f"{edge:.14g}") for edge in np.round(edges / step) * step])


def _short(edge: float) -> float:
    """Rounded down to the digits that a spreadsheet or a database is sure to keep, so that its band stays its own."""
    return float(Context(14, ROUND_FLOOR).create_decimal(repr(edge)))
