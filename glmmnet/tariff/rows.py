"""A rating table from the rows of a file that someone may have edited. Every fault is named by its cell."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from glmmnet.errors import InputError
from glmmnet.tables.columns import Levels, Numeric
from glmmnet.tables.values import BLANK, label
from glmmnet.tariff.keys import EPOCH, HIGHEST, LOWEST, VALUES, BandKey, Key, LevelKey
from glmmnet.tariff.layouts import AT_BASE, EACH_STEP, Grid, Layout, Line, Nested, framed


def is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool) and math.isfinite(cell)


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def positive(cell: Any, what: str, place: str) -> float:
    if not is_number(cell) or cell <= 0:
        found = "blank" if is_empty(cell) else repr(cell) + ", which is text" * isinstance(cell, str)
        raise InputError(f"{place}: {what} must be a number above zero, but is {found}. Correct that cell.")
    return float(cell)


@dataclass(frozen=True)
class TableRows:
    """Each row has a layout's cells, and then ``VALUES``. ``place`` names the cell at a row and a position."""

    rows: Sequence[Sequence[Any]]
    place: Callable[[int, int], str]

    def refuse(self, row: int, position: int, problem: str) -> NoReturn:
        raise InputError(f"{self.place(row, position)}: {problem}")

    def lacks(self, what: str) -> NoReturn:
        self.refuse(len(self.rows), 0, f"the table ends with no row for {what}. Add one.")

    def read(self, kind: str, columns: list[Any]) -> tuple[Layout, pd.DataFrame]:
        """``columns`` need no labels, which come from the rows."""
        readers = {Grid.kind: self._grid, Line.kind: self._line, Nested.kind: self._nested}
        layout, order = readers[kind](columns)
        at = len(layout.headers())
        factors = [positive(self.rows[row][at], "a factor", self.place(row, at)) for row in order]
        others = (
            [cell if is_number(cell := self.rows[row][at + more]) else math.nan for row in order]
            for more in range(1, len(VALUES))
        )
        return layout, framed(layout, factors, *others)

    def _labels(self, position: int) -> list[str]:
        for row in (row for row, cells in enumerate(self.rows) if is_empty(cells[position])):
            self.refuse(row, position, f"the level is blank. Name it, or write {BLANK} for the row of blanks.")
        return [label(cells[position]) for cells in self.rows]

    def _new(self, labels: Sequence[str]) -> str:
        marks = (
            text for text in labels if text == "(" * (depth := (len(text) - 3) // 2) + "new" + ")" * depth and depth
        )
        return max(marks, key=len, default=None) or self.lacks("new levels, named (new)")

    def _once(self, names: Sequence[Any], rows: Sequence[int], position: int) -> dict[Any, int]:
        found: dict[Any, int] = {}
        for name, row in zip(names, rows, strict=True):
            if found.setdefault(name, row) != row:
                first = self.place(found[name], position).rpartition(", ")[2]
                self.refuse(row, position, f"the level or band is repeated; it is also in {first}. Keep one.")
        return found

    def _value(self, column: Numeric, row: int, position: int) -> float:
        cell = self.rows[row][position]
        if column.dates:
            with suppress(ValueError):
                day = datetime.datetime.fromisoformat(str(cell))
                if day.time() == datetime.time() and not is_number(cell):
                    return float((day.date() - EPOCH).days)
        elif is_number(cell):
            return float(cell)
        wanted = "a date with no time of day" if column.dates else "a number"
        found = "blank" if is_empty(cell) else repr(cell)
        raise InputError(f"{self.place(row, position)}: this must be {wanted}, but is {found}.")

    def _bands(self, column: Numeric, position: int) -> tuple[Key, list[int]]:
        def end(row: int, at: int, word: str, infinite: float) -> float:
            return infinite if label(self.rows[row][at]) == word else self._value(column, row, at)

        spans = [
            None
            if not is_empty(cells[position]) and label(cells[position]) == BLANK
            else (end(row, position, LOWEST, -math.inf), end(row, position + 1, HIGHEST, math.inf))
            for row, cells in enumerate(self.rows)
        ]
        firsts = {span: row for row, span in reversed(list(enumerate(spans))) if span is not None}
        bands, reached = sorted(firsts), -math.inf
        for low, high in bands:
            if low >= high:
                self.refuse(firsts[low, high], position + 1, "the band ends before it begins. Correct its ends.")
            if low != reached:
                problem = "overlaps the one below it" if low < reached else "leaves a gap below it"
                mend = f"Each band begins where another ends, and the first at {LOWEST}."
                self.refuse(firsts[low, high], position, f"the band {problem}. {mend}")
            reached = high
        if reached < math.inf:
            self.lacks(f"the top of {column.name}: the last band must end at {HIGHEST}")
        slots = {span: at for at, span in enumerate([*bands, None])}
        return BandKey(column, np.array([low for low, _ in bands[1:]])), [slots[span] for span in spans]

    def _levels(self, column: Levels, position: int) -> tuple[Key, list[int]]:
        labels = self._labels(position)
        new = self._new(labels)
        known = [text for text in dict.fromkeys(labels) if text != new]
        key = LevelKey.of(_with_labels(column, known))
        slots = {text: at for at, text in enumerate([*key.column.labels, new])}
        return key, [slots[text] for text in labels]

    def _grid(self, columns: list[Any]) -> tuple[Layout, list[int]]:
        keys, slots, position = list[Key](), list[list[int]](), 0
        for column in columns:
            key, own = self._bands(column, position) if isinstance(column, Numeric) else self._levels(column, position)
            keys, slots, position = [*keys, key], [*slots, own], position + len(key.headers())
        rows, grid = self._once(list(zip(*slots, strict=True)), range(len(self.rows)), 0), Grid(keys)
        for cell in (cell for cell in itertools.product(*map(range, grid.shape)) if cell not in rows):
            self.lacks(
                " and ".join(f"{key.column.name} {key.labels()[at]}" for key, at in zip(keys, cell, strict=True))
            )
        return grid, [rows[cell] for cell in sorted(rows)]

    def _line(self, columns: list[Any]) -> tuple[Layout, list[int]]:
        rows, wanted = self._once(self._labels(0), range(len(self.rows)), 0), (AT_BASE, EACH_STEP, BLANK)
        for name in (name for name in rows if name not in wanted):
            self.refuse(rows[name], 0, f"a line has only the rows {', '.join(map(repr, wanted))}.")
        base, step, blank = (rows[name] if name in rows else self.lacks(repr(name)) for name in wanted)
        size = positive(self.rows[step][1], "the step", self.place(step, 1))
        return Line(columns[0], self._value(columns[0], base, 1), size), [base, step, blank]

    def _nested(self, columns: list[Any]) -> tuple[Layout, list[int]]:
        each = [self._labels(position) for position in range(len(columns))]
        new = self._new([text for labels in each for text in labels])
        paths = [tuple(itertools.takewhile(new.__ne__, cells)) for cells in zip(*each, strict=True)]
        rows, filled = self._once(paths, range(len(paths)), 0), []
        for row, path in enumerate(paths):
            if any(labels[row] != new for labels in each[len(path) :]):
                self.refuse(row, len(path), f"only {new} can follow {new} in a row. Name the parent.")
            if path[:-1] not in rows:
                self.lacks(", ".join([*path[:-1], *[new] * (len(columns) + 1 - len(path))]))
        for depth, column in enumerate(columns):
            own = [row for row, path in enumerate(paths) if len(path) == depth + 1]
            filled.append(_with_labels(column, list(self._once([paths[row][-1] for row in own], own, depth))))
        return Nested(filled, paths), list(range(len(paths)))


def _with_labels(column: Levels, labels: list[str]) -> Levels:
    whole = all(text == BLANK or (text.removeprefix("-").isdecimal() and str(int(text)) == text) for text in labels)
    return replace(column, labels=labels, integers=column.integers and whole)
