"""A base rate and tables of factors."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, require_number
from glmmnet.tables.amounts import Amount
from glmmnet.tables.checks import as_table, refuse_rows
from glmmnet.tables.columns import ColumnReader, Levels, Numeric, column_reader
from glmmnet.tables.schema import Schema, warn_of_far_values
from glmmnet.tariff.keys import BandKey, Key, joined
from glmmnet.tariff.layouts import Grid, Layout, Line


@dataclass(eq=False, repr=False)
class Tariff:
    """A price is the base rate, times one factor from each table, times the exposure.

    Get one from a model's ``tariff()``, or from ``glmmnet.read_tariff``.

    base_rate: the price of the base policy for one unit of exposure. You may change it.
    tables: by name, a DataFrame of ``factor``, its 95% interval (``lower``, ``upper``) and the training ``volume``.
        A band includes its lower end. You may change the factors in place; to change the rows, edit the workbook.
    target: what is priced.
    exposure: the columns that multiply the price. offsets: those whose exponential does.
    base: the base policy's value in each column.
    notes: what a reader should know, such as a loading.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMM(family="poisson", groups=["group1"], exposure="exposure")
    >>> model = model.fit(policies, policies["claims"])
    >>> tariff = model.tariff(base={"group1": 0})
    >>> float(tariff.tables["group1"]["factor"][0])
    1.0
    """

    base_rate: float
    tables: dict[str, pd.DataFrame]
    layouts: dict[str, Layout]
    target: str
    exposure: list[str] = field(default_factory=list)
    offsets: list[str] = field(default_factory=list)
    base: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Tariff(base_rate={self.base_rate:.6g}, tables={list(self.tables)})"

    @cached_property
    def _indexes(self) -> dict[str, pd.Index]:
        return {name: layout.index() for name, layout in self.layouts.items()}

    def checked_factors(self) -> dict[str, np.ndarray]:
        """Each table's factors as they now stand."""
        require_number("The base rate", self.base_rate, above=0)
        if self.tables.keys() != self.layouts.keys():
            raise InputError("A table was added to the tariff, or taken out. To drop one, set its factors to 1.")
        found = {}
        for name, index in self._indexes.items():
            table = self.tables[name]
            if table.index is not index and not table.index.equals(index):
                raise InputError(f"The rows of the table {name!r} have changed. Change rows in the workbook instead.")
            self._indexes[name] = table.index
            found[name] = np.asarray(table.values[:, table.columns.get_loc("factor")], dtype=float)
        every = np.concatenate([[1.0], *found.values()])
        for name, factors in found.items() if not (every.min() > 0 and every.max() < np.inf) else ():
            bad, problem = ~((factors > 0) & (factors < np.inf)), f"of the table {name!r} must be positive"
            refuse_rows(bad, self.tables[name]["factor"], problem, "Correct those rows.")
        return found

    def plain(self) -> Iterator[tuple[str, Grid | Line, np.ndarray]]:
        """Each table's name, layout and factors. Nested groups come one by one."""
        for name, factors in self.checked_factors().items():
            yield from ((name, *part) for part in self.layouts[name].plain(factors))

    @cached_property
    def _keys(self) -> dict[tuple[str, bool], Key]:
        """By column, and whether it is a number, one key for all its tables. So each column is read once."""
        keys: dict[tuple[str, bool], Key] = {}
        for _, layout, _ in self.plain():
            for key in layout.keys if isinstance(layout, Grid) else [BandKey(layout.column, np.zeros(0))]:
                keys[_name(key)] = joined(keys[_name(key)], key) if _name(key) in keys else key
        return keys

    @cached_property
    def _steps(self) -> list[list[tuple[int, np.ndarray]]]:
        """For each key of each plain table, its place in ``_keys``, and how far each slot there moves in the table."""
        places, found = list(self._keys), []
        for _, layout, _ in self.plain():
            keys: list[Any] = layout.keys if isinstance(layout, Grid) else []
            strides = (math.prod(map(len, keys[at + 1 :])) for at in range(len(keys)))
            moves = (key.slots_of(self._keys[_name(key)]) * stride for key, stride in zip(keys, strides, strict=True))
            found.append([(places.index(_name(key)), own) for key, own in zip(keys, moves, strict=True)])
        return found

    @property
    def columns(self) -> list[Numeric | Levels]:
        """The columns that the tables look up."""
        return [key.column for key in self._keys.values()]

    @property
    def schema(self) -> Schema:
        amounts = {f"amount {at}": name for at, name in enumerate([*self.exposure, *self.offsets])}
        return Schema(self.columns, [], amounts, [self.target])

    def _looked_up(self, read: ColumnReader) -> Iterator[tuple[str, np.ndarray]]:
        values = {at: read(key.column, "a rating factor") for at, key in self._keys.items()}
        warn_of_far_values(zip(self.columns, values.values(), strict=True))
        slots = [key.slots(values[at]) for at, key in self._keys.items()]
        for (name, layout, factors), steps in zip(self.plain(), self._steps, strict=True):
            if isinstance(layout, Line):
                yield name, layout.at(values[layout.column.name, True], factors)
            elif len(steps) == 1:
                [(at, moves)] = steps
                yield name, factors[moves][slots[at]]
            else:
                (first, down), (second, across) = steps
                yield name, factors[down[slots[first]] + across[slots[second]]]

    def factors(self, X: Any) -> pd.DataFrame:
        """Each row's factor from each table."""
        table, found = as_table(X), dict[str, np.ndarray]()
        for name, factors in self._looked_up(column_reader(table)):
            found[name] = found[name] * factors if name in found else factors
        return pd.DataFrame(found, table.index)

    def predict(self, X: Any) -> np.ndarray:
        """Each row's price, exposure included."""
        table = as_table(X)
        prices, read = np.ones(len(table)), column_reader(table)
        for _, factors in self._looked_up(read):
            prices *= factors
        for name in self.exposure:
            prices *= read(Amount(name, "exposure"), "exposure")
        for name in self.offsets:
            prices *= np.exp(read(Amount(name, "offset"), "offset"))
        if not np.isfinite(prices).all():
            mend = "Look in those rows for a value far outside those of training."
            refuse_rows(~np.isfinite(prices), pd.Series(prices, table.index, name="mean"), "cannot be worked out", mend)
        return self.base_rate * prices

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook (.xlsx) or a .json file, whole or not at all. ``glmmnet.read_tariff`` opens either."""
        from glmmnet.tariff import document, workbook

        writers: Mapping[str, Any] = {".xlsx": workbook.write_tariff, ".json": document.write_tariff}
        if (suffix := Path(path).suffix.lower()) not in writers:
            raise InputError(f"Cannot tell which format to write {path} in. End its name with .xlsx or .json.")
        writers[suffix](self, path)

    def to_sql(self, table: str | Sequence[str], column: str = "price") -> str:
        """One SELECT of the table's columns and the price, which SQLite, DuckDB and PostgreSQL all run.

        table: its name, as in "policies" or "motor.policies". Give a name that holds a full stop as a list of one.
        column: what to call the price.
        """
        from glmmnet.tariff.sql import select

        return select(self, table.split(".") if isinstance(table, str) else list(table), column)


def _name(key: Key) -> tuple[str, bool]:
    return key.column.name, isinstance(key, BandKey)
