"""The three ways in which a rating table's rows are laid out. Their values are kept beside them, in the same order."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.tables.columns import Levels, Numeric
from glmmnet.tables.values import BLANK
from glmmnet.tariff.keys import VALUES, Key, LevelKey, level_header, new_label, shown

AT_BASE, EACH_STEP = "at the base value", "for each further"
_COLUMNS = pd.Index(VALUES, dtype=object)


@dataclass(frozen=True, eq=False)
class Grid:
    """A row for each slot of one key, or for each two of a pair."""

    keys: list[Key]
    kind = "grid"

    @property
    def columns(self) -> list[Numeric | Levels]:
        return [key.column for key in self.keys]

    @property
    def shape(self) -> list[int]:
        return [len(key) for key in self.keys]

    def index(self) -> pd.Index:
        each = [pd.Index(key.labels(), dtype=object, name=key.column.name) for key in self.keys]
        if len(each) == 1:
            return each[0]
        return pd.MultiIndex(each, np.indices(self.shape).reshape(len(each), -1), names=[own.name for own in each])

    def headers(self) -> list[str]:
        return [header for key in self.keys for header in key.headers()]

    def cells(self) -> list[tuple[Any, ...]]:
        return [sum(each, ()) for each in itertools.product(*(key.cells() for key in self.keys))]

    def plain(self, factors: np.ndarray) -> list[tuple[Grid | Line, np.ndarray]]:
        return [(self, factors)]


@dataclass(frozen=True, eq=False)
class Line:
    """Three rows: the factor at the value ``origin``, that for each further ``step``, and that for a blank."""

    column: Numeric
    origin: float
    step: float
    kind = "line"

    @property
    def columns(self) -> list[Numeric | Levels]:
        return [self.column]

    def index(self) -> pd.Index:
        origin = shown(self.column, self.origin) if self.column.dates else f"{self.origin:.12g}"
        step = f"{EACH_STEP} {self.step:.12g}{' days' * self.column.dates}"
        return pd.Index([f"at {origin}", step, BLANK], dtype=object, name=self.column.name)

    def headers(self) -> list[str]:
        return [level_header(self.column.name), f"{self.column.name} amount"]

    def cells(self) -> list[tuple[Any, ...]]:
        return [(AT_BASE, shown(self.column, self.origin)), (EACH_STEP, self.step), (BLANK, None)]

    def plain(self, factors: np.ndarray) -> list[tuple[Grid | Line, np.ndarray]]:
        return [(self, factors)]

    def at(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            along = factors[0] * np.exp(np.log(factors[1]) / self.step * (values - self.origin))
        return np.where(np.isnan(values), factors[2], along)


@dataclass(frozen=True, eq=False)
class Nested:
    """Groups that lie one within another, the widest first.

    A row's ``path`` names a level and those above it. Its factor serves where all below it are new, so the empty path
    serves a policy whose every level is new. A level met under another parent keeps its ratio to its own parent.
    """

    columns: list[Levels]
    paths: list[tuple[str, ...]]
    kind = "nested"

    @cached_property
    def new(self) -> str:
        return new_label(text for column in self.columns for text in column.labels)

    @cached_property
    def parent_rows(self) -> np.ndarray:
        """Each row's parent's, or -1 for a row at the top."""
        rows = {path: at for at, path in enumerate(self.paths)}
        return np.array([rows[path[:-1]] if len(path) > 1 else -1 for path in self.paths])

    def index(self) -> pd.Index:
        return pd.MultiIndex.from_tuples(self.cells(), names=[column.name for column in self.columns])

    def headers(self) -> list[str]:
        return [level_header(column.name) for column in self.columns]

    def cells(self) -> list[tuple[Any, ...]]:
        return [(*path, *[self.new] * (len(self.columns) - len(path))) for path in self.paths]

    def ratios(self, factors: np.ndarray) -> np.ndarray:
        return factors / np.append(factors, 1)[self.parent_rows]

    @cached_property
    def _lookups(self) -> list[tuple[Grid, np.ndarray]]:
        found = []
        for depth, column in enumerate(self.columns, start=1):
            rows, key = {path[-1]: at for at, path in enumerate(self.paths) if len(path) == depth}, LevelKey.of(column)
            new = self.paths.index(()) if depth == 1 else -1
            found.append((Grid([key]), np.array([*(rows.get(text, new) for text in key.column.labels), new])))
        return found

    def plain(self, factors: np.ndarray) -> list[tuple[Grid | Line, np.ndarray]]:
        """One table for each group, whose product is this one."""
        ratios = np.append(self.ratios(factors), 1)
        return [(grid, ratios[rows]) for grid, rows in self._lookups]


Layout = Grid | Line | Nested


def framed(layout: Layout, factor: Any, lower: Any, upper: Any, volume: Any) -> pd.DataFrame:
    values = np.array([np.ravel(own) for own in (factor, lower, upper, volume)], dtype=float)
    return pd.DataFrame(values.T, layout.index(), _COLUMNS)
