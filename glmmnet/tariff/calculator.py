"""The sheet whose formulas price one policy from the workbook's own tables.

Lookups use EXACT within SUMPRODUCT: MATCH ignores letter case, and reads * and ? in a label as wildcards.
"""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd

from glmmnet.tables.columns import Levels, Numeric
from glmmnet.tables.values import BLANK, YES_NO
from glmmnet.tariff.keys import HIGHEST, LOWEST, BandKey
from glmmnet.tariff.layouts import Grid, Layout, Line, Nested
from glmmnet.tariff.reading import cell_name
from glmmnet.tariff.sheets import Place, put
from glmmnet.tariff.tariff import Tariff

FIRST_ROW, INPUTS, READ_AS, FACTORS = 5, 1, 3, 5


def fill_calculator(sheet: Any, tariff: Tariff, places: Mapping[str, Place], rate: str, styles: dict[str, Any]) -> None:
    sheet.hide_gridlines(2)
    for at, width in enumerate((24, 20, 30, 3, 30, 12)):
        sheet.set_column(at, at, width)
    put(sheet, 0, 0, "Price one policy", styles, "title")
    for at, header in ((0, "Column"), (INPUTS, "Value"), (2, "Leave it empty for a blank"), (FACTORS - 1, "Table")):
        put(sheet, FIRST_ROW - 1, at, header, styles, "header")
    put(sheet, FIRST_ROW - 1, FACTORS, "Its factor", styles, "right header")
    policy, hints, answers = {}, {}, {own.name for own in tariff.columns if isinstance(own, Numeric) and own.yes_no}
    for column in tariff.columns:
        value, dates = tariff.base.get(column.name), isinstance(column, Numeric) and column.dates
        policy[column.name] = datetime.date.fromisoformat(str(value)) if dates and value is not None else value
        hints[column.name] = _hint(column)
    policy |= {name: policy.get(name, 1 if name in tariff.exposure else 0) for name in tariff.exposure + tariff.offsets}
    cells = {name: cell_name(row, INPUTS) for row, name in enumerate(policy, start=FIRST_ROW)}
    for row, (name, value) in enumerate(policy.items(), start=FIRST_ROW):
        put(sheet, row, 0, name, styles)
        put(sheet, row, INPUTS, value, styles, "input")
        put(sheet, row, 2, hints.get(name, "the exposure" if name in tariff.exposure else "the offset"), styles, "note")
        if name in answers:
            sheet.write_formula(
                row, READ_AS, "=" + _answer(cells[name]), styles["note"], "" if value is None else value
            )
            cells[name] = cell_name(row, READ_AS)
    example = pd.DataFrame([policy or {"": 0}], dtype=object)
    factors, parts = tariff.factors(example).iloc[0], [rate]
    for row, (name, layout) in enumerate(tariff.layouts.items(), start=FIRST_ROW):
        put(sheet, row, FACTORS - 1, name, styles)
        sheet.write_formula(row, FACTORS, "=" + _factor(layout, places[name], cells), styles["figure"], factors[name])
    if tariff.layouts:
        parts.append(f"PRODUCT({cell_name(FIRST_ROW, FACTORS)}:{cell_name(FIRST_ROW + len(places) - 1, FACTORS)})")
    parts += [f"IF(AND(ISNUMBER({cells[name]}),{cells[name]}>=0),{cells[name]},NA())" for name in tariff.exposure]
    parts += [f"IF(ISNUMBER({cells[name]}),EXP({cells[name]}),NA())" for name in tariff.offsets]
    put(sheet, 2, 0, "Price", styles, "bold")
    sheet.write_formula(2, INPUTS, "=" + "*".join(parts), styles["price"], tariff.predict(example)[0])


def _hint(column: Numeric | Levels) -> str:
    if isinstance(column, Levels):
        return "a level, spelled as in its table"
    return "a date" if column.dates else "yes or no, or 1 or 0" if column.yes_no else "a number"


def _answer(cell: str) -> str:
    yes, no = (",".join(f'{cell}&""="{word}"' for word, at in YES_NO.items() if at == own) for own in (1, 0))
    return f'IF({cell}="","",IF(OR({yes}),1,IF(OR({no}),0,{cell})))'


def _label(cell: str) -> str:
    return f'IF(TRIM({cell})="","{BLANK}",{cell}&"")'


def _factor(layout: Layout, place: Place, cells: Mapping[str, str]) -> str:
    if isinstance(layout, Grid):
        return _grid(layout, place, cells)
    if isinstance(layout, Nested):
        return _nested(layout, place, cells)
    return _line(layout, place, cells)


def _grid(grid: Grid, place: Place, cells: Mapping[str, str]) -> str:
    masks, numbers, position = [], [], 0
    for key in grid.keys:
        value, first = cells[key.column.name], place.cells(position)
        if isinstance(key, BandKey):
            last = place.cells(position + 1)
            above = f'(EXACT({first},"{LOWEST}")+ISNUMBER({first})*({first}<={value}))'
            below = f'(EXACT({last},"{HIGHEST}")+ISNUMBER({last})*({last}>{value}))'
            masks.append(f'(({value}="")*EXACT({first},"{BLANK}")+ISNUMBER({value})*{above}*{below})')
            numbers.append(f'OR({value}="",ISNUMBER({value}))')
        else:
            known = f"SUMPRODUCT(--EXACT({first},{_label(value)}))>0"
            masks.append(f'(EXACT({first},{_label(value)})+NOT({known})*EXACT({first},"{key.new}"))')
        position += len(key.headers())
    factor = f"SUMPRODUCT({'*'.join(masks)},{place.cells(place.factors)})"
    return f"IF(AND({','.join(numbers)}),{factor},NA())" if numbers else factor


def _line(line: Line, place: Place, cells: Mapping[str, str]) -> str:
    value = cells[line.column.name]
    (origin, step, _), (at_base, each, blank) = ([place.cells(at, row, row) for row in range(3)] for at in (1, 2))
    return f'IF({value}="",{blank},{at_base}*{each}^(({value}-{origin})/{step}))'


def _nested(nested: Nested, place: Place, cells: Mapping[str, str]) -> str:
    ratios, parts, count = place.cells(place.factors + 4), [], len(nested.columns)
    for depth, column in enumerate(nested.columns):
        mask = f"EXACT({place.cells(depth)},{_label(cells[column.name])})"
        mask += f'*NOT(EXACT({cells[column.name]},"{nested.new}"))'
        mask += f'*EXACT({place.cells(depth + 1)},"{nested.new}")' if depth + 1 < count else ""
        otherwise = "1" if depth else f'SUMPRODUCT(--EXACT({place.cells(0)},"{nested.new}"),{ratios})'
        parts.append(f"IF(SUMPRODUCT({mask})>0,SUMPRODUCT({mask},{ratios}),{otherwise})")
    return "*".join(parts)
