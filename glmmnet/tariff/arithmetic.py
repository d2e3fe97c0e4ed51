"""Moving a tariff's base, and multiplying two tariffs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError, suggest
from glmmnet.tables.checks import find_column
from glmmnet.tables.columns import UNSEEN, Levels
from glmmnet.tariff.keys import joined, shown
from glmmnet.tariff.layouts import Grid, Layout, Line, Nested, framed
from glmmnet.tariff.tariff import Tariff

_FACTORS = ["factor", "lower", "upper"]


def rebased(tariff: Tariff, base: Mapping[str, Any] | None = None) -> Tariff:
    """With a factor of 1 in every table for the base policy. It has the values given, and else the most exposure."""
    if not isinstance(base, Mapping | None):
        raise InputError(f"base must map columns to their base levels, as in {{'fuel': 'petrol'}}, not {base!r:.60}.")
    columns = {own.name: own for own in tariff.columns}
    given = {find_column(columns, str(name), "a table named in base"): at for name, at in (base or {}).items()}
    for name, value in given.items():
        code = (known := columns[name]).encode(pd.Series([value], ["base"], name=name))[0]
        if isinstance(known, Levels) and code == UNSEEN:
            raise InputError(f"The base of {name!r} cannot be {value!r}. {suggest(value, known.labels)}")
        given[name] = (
            known.labels[code] if isinstance(known, Levels) else None if np.isnan(code) else shown(known, code)
        )
    policy: dict[str, Any] = {}
    for name, layout in sorted(tariff.layouts.items(), key=lambda item: len(item[1].columns)):
        policy = _heaviest(layout, tariff.tables[name], given) | policy
    policy = {name: (policy | given)[name] for name in columns}
    row = pd.DataFrame([policy or {"": 0}], dtype=object)
    at_base, tables, layouts = tariff.factors(row).iloc[0], {}, dict(tariff.layouts)
    for name, layout in tariff.layouts.items():
        tables[name] = table = tariff.tables[name].copy()
        moved = [0, 2] if isinstance(layout, Line) else slice(None)
        table.iloc[moved, :3] = table[_FACTORS].to_numpy()[moved] / at_base[name]
        if isinstance(layout, Line) and policy[layout.column.name] is not None:
            layouts[name] = line = replace(layout, origin=float(layout.column.encode(row[layout.column.name])[0]))
            table.index, table.iloc[0, 0] = line.index(), 1.0
    return replace(
        tariff, base_rate=float(tariff.base_rate * at_base.prod()), tables=tables, layouts=layouts, base=policy
    )


def _heaviest(layout: Layout, table: pd.DataFrame, given: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(layout, Line):
        return {layout.column.name: shown(layout.column, layout.origin)}
    names, volumes = [own.name for own in layout.columns], table["volume"].fillna(0).to_numpy()
    if isinstance(layout, Nested):
        cells = layout.cells()
        fitting = [all(given.get(name, at) == at for name, at in zip(names, row, strict=True)) for row in cells]
        whole = [len(path) == len(names) for path in layout.paths]
        return dict(zip(names, cells[np.lexsort((volumes, whole, fitting))[-1]], strict=True))
    slots = np.unravel_index(volumes.argmax(), layout.shape)
    return {name: key.example(int(slot)) for name, key, slot in zip(names, layout.keys, slots, strict=True)}


def multiplied(first: Tariff, second: Tariff, second_name: str) -> Tariff:
    """The product of their prices, with the first's volumes. Tables of the same columns become one where they can."""
    tables, layouts = dict(first.tables), dict(first.layouts)
    for name, layout in second.layouts.items():
        if name in layouts and (both := _product(layouts[name], tables[name], layout, second.tables[name])):
            layouts[name], tables[name] = both
        else:
            own = f"{name} ({second_name})" if name in layouts else name
            layouts[own], tables[own] = layout, second.tables[name]
    columns = first.exposure + second.exposure, first.offsets + second.offsets
    notes = list(dict.fromkeys(first.notes + second.notes))
    return Tariff(first.base_rate * second.base_rate, tables, layouts, second.target, *columns, notes=notes)


def _product(
    one: Layout, ones: pd.DataFrame, other: Layout, others: pd.DataFrame
) -> tuple[Layout, pd.DataFrame] | None:
    if [(type(own), own.name) for own in one.columns] != [(type(own), own.name) for own in other.columns]:
        return None
    logs, volume = [np.log(table[_FACTORS].to_numpy()) for table in (ones, others)], ones["volume"].to_numpy()
    layout: Layout = one
    if isinstance(one, Line) and isinstance(other, Line):
        logs[1][0] += logs[1][1, 0] * (one.origin - other.origin) / other.step
        logs[1][1] *= one.step / other.step
    elif isinstance(one, Grid) and isinstance(other, Grid):
        layout = grid = Grid([joined(*keys) for keys in zip(one.keys, other.keys, strict=True)])
        rows = [_rows_of(own, grid) for own in (one, other)]
        logs = [own[at] for own, at in zip(logs, rows, strict=True)]
        # A band that the second table splits shares out its volume evenly.
        volume = (volume / np.bincount(rows[0], minlength=len(volume)).clip(min=1))[rows[0]]
    else:
        return None
    # The two models' errors are independent.
    middle, margin = logs[0][:, 0] + logs[1][:, 0], np.hypot(*((own[:, 2] - own[:, 1]) / 2 for own in logs))
    return layout, framed(layout, np.exp(middle), np.exp(middle - margin), np.exp(middle + margin), volume)


def _rows_of(coarse: Grid, fine: Grid) -> np.ndarray:
    keys: Any = zip(coarse.keys, fine.keys, strict=True)
    return np.ravel_multi_index(np.ix_(*(own.slots_of(finer) for own, finer in keys)), coarse.shape).ravel()
