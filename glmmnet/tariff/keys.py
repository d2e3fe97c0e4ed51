"""How one column picks a row of a rating table: by band, or by level."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.tables.columns import Levels, Numeric
from glmmnet.tables.values import BLANK

LOWEST, HIGHEST = "(lowest)", "(highest)"
VALUES = ("factor", "lower", "upper", "volume")
"""The columns of every table."""
EPOCH = datetime.date(1970, 1, 1)


def new_label(labels: Iterable[str]) -> str:
    """What the row for new levels is called. A real level of that name pushes it into further brackets."""
    taken, name = {text for text in labels if text.endswith("new)" + ")" * (text.count("(") - 1))}, "(new)"
    while name in taken:
        name = f"({name})"
    return name


def shown(column: Numeric, value: float) -> float | datetime.date:
    return EPOCH + datetime.timedelta(value) if column.dates else float(value)


def level_header(name: str) -> str:
    return f"{name} (level)" if name.strip().casefold() in VALUES else name


@dataclass(frozen=True, eq=False)
class BandKey:
    """The slots are the bands between ``breaks``, each of which includes its lower end, and then the blank."""

    column: Numeric
    breaks: np.ndarray

    def __len__(self) -> int:
        return len(self.breaks) + 2

    def slots(self, values: np.ndarray) -> np.ndarray:
        """Of values as the column encodes them."""
        return self._ends.searchsorted(values, side="right")

    @cached_property
    def _ends(self) -> np.ndarray:
        """NaN sorts last, so blanks fall past it."""
        return np.append(self.breaks, np.nan)

    def joined(self, other: BandKey) -> BandKey:
        return replace(self, breaks=np.union1d(self.breaks, other.breaks))

    def slots_of(self, finer: BandKey) -> np.ndarray:
        return self.slots(np.r_[-math.inf, finer.breaks, math.nan])

    def example(self, slot: int) -> Any:
        values = [(self.breaks[0] - 1 if len(self.breaks) else 0), *self.breaks]
        return shown(self.column, values[slot]) if slot < len(values) else None

    def labels(self) -> list[Any]:
        if self.column.dates:
            days = [shown(self.column, at) for at in self.breaks]
            return [f"before {days[0]}" if days else "any date", *(f"from {day}" for day in days), BLANK]
        return [*pd.IntervalIndex.from_breaks([-math.inf, *self.breaks, math.inf], closed="left"), BLANK]

    def headers(self) -> list[str]:
        return [f"{self.column.name} from (included)", f"{self.column.name} below (excluded)"]

    def cells(self) -> list[tuple[Any, ...]]:
        ends = [shown(self.column, at) for at in self.breaks]
        return [*zip([LOWEST, *ends], [*ends, HIGHEST], strict=True), (BLANK, None)]


@dataclass(frozen=True, eq=False)
class LevelKey:
    """The slots are the column's levels, the blank among them, and then any new level."""

    column: Levels

    @classmethod
    def of(cls, levels: Levels) -> LevelKey:
        return cls(levels if BLANK in levels.labels else replace(levels, labels=[*levels.labels, BLANK]))

    @cached_property
    def new(self) -> str:
        return new_label(self.column.labels)

    def __len__(self) -> int:
        return len(self.column) + 1

    def slots(self, codes: np.ndarray) -> np.ndarray:
        return np.where(codes < 0, len(self.column), codes)

    def joined(self, other: LevelKey) -> LevelKey:
        labels = list(dict.fromkeys([*self.column.labels, *other.column.labels]))
        if len(labels) == len(self.column):
            return self
        labels.sort(key=BLANK.__eq__)
        return LevelKey(Levels(self.column.name, labels, self.column.integers and other.column.integers))

    def slots_of(self, finer: LevelKey) -> np.ndarray:
        return self.slots(np.append(pd.Index(self.column.labels, dtype=object).get_indexer(finer.column.labels), -1))

    def example(self, slot: int) -> Any:
        return [*self.column.labels, self.new][slot]

    def labels(self) -> list[Any]:
        return [*self.column.index(), self.new]

    def headers(self) -> list[str]:
        return [level_header(self.column.name)]

    def cells(self) -> list[tuple[Any, ...]]:
        return [(text,) for text in (*self.column.labels, self.new)]


Key = BandKey | LevelKey


def joined(one: Any, other: Any) -> Key:
    """A key that tells apart all that either of two does."""
    return one.joined(other)
