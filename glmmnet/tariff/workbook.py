"""A tariff as an Excel workbook: a cover, a calculator, and a sheet for each table."""

from __future__ import annotations

import json
import os
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import InputError
from glmmnet.tables.atomic import replacing
from glmmnet.tables.files.excel_writing import EXCEL_ROWS, new_workbook
from glmmnet.tariff.calculator import fill_calculator
from glmmnet.tariff.document import heading, outline, rows_of
from glmmnet.tariff.keys import VALUES, BandKey
from glmmnet.tariff.layouts import Grid, Line, Nested
from glmmnet.tariff.reading import BASE_RATE, CALCULATOR, COVER, OUTLINE, cell_name
from glmmnet.tariff.sheets import STYLES, Place, put, sheet_names
from glmmnet.tariff.tariff import Tariff

BLUE, GREY, PALE = "#0072b2", "#9aa5b1", "#d5dbe1"
MOST_CHARTED, MOST_SERIES, CELL_TEXT = 5000, 6, 8000
MOST_WITH_INTERVALS = 100
RATE_CELL = 2, 1
_GUIDE = (
    "A price is the base rate, times one factor from each table, times {exposure}. You may edit the yellow cells. A "
    "band includes its lower end and excludes its upper end. Every table has a row for blanks, and a table of levels "
    "has one for new levels. Lower and upper are the model's 95% interval, and volume is the training exposure; "
    "neither affects a price."
)


def write_tariff(tariff: Tariff, path: str | os.PathLike[str]) -> None:
    tariff.checked_factors()
    names = sheet_names(tariff.tables)
    places = {at: Place(names[at], len(tariff.tables[at]), len(own.headers())) for at, own in tariff.layouts.items()}
    for name in (name for name, place in places.items() if place.n_rows >= EXCEL_ROWS):
        raise InputError(f"The table {name!r} has more rows than an Excel sheet. Write .json or SQL instead.")
    with replacing(path) as temporary, new_workbook(temporary, {"in_memory": True}) as book:
        styles = {name: book.add_format(look) for name, look in STYLES.items()}
        _fill_cover(book.add_worksheet(COVER), tariff, places, styles)
        fill_calculator(book.add_worksheet(CALCULATOR), tariff, places, f"{COVER}!{cell_name(*RATE_CELL)}", styles)
        for name, place in places.items():
            sheet = book.add_worksheet(place.sheet)
            _fill_table(sheet, tariff, name, place, styles)
            sheet.insert_chart(1, place.factors + len(VALUES) + 1, _chart(book, tariff, name, place), {"x_offset": 20})
        tables = [outline(name, layout) | {"sheet": names[name]} for name, layout in tariff.layouts.items()]
        # Escaped spaces survive a program that trims the ends of a cell.
        text = json.dumps(heading(tariff) | {"tables": tables}, separators=(",", ":")).replace(" ", r"\u0020")
        (hidden := book.add_worksheet(OUTLINE)).hide()
        parts = (text[at : at + CELL_TEXT] for at in range(0, len(text), CELL_TEXT))
        for row, part in enumerate(["glmmnet reads the workbook by this outline. Leave it as it is.", *parts]):
            put(hidden, row, 0, part, styles)
        for sheet in book.worksheets():
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)


def _fill_cover(sheet: Any, tariff: Tariff, places: dict[str, Place], styles: dict[str, Any]) -> None:
    sheet.hide_gridlines(2)
    sheet.set_column(0, 1, 30)
    sheet.set_column(2, 4, 15)
    put(sheet, 0, 0, f"Tariff for {tariff.target}", styles, "title")
    put(sheet, RATE_CELL[0], 0, BASE_RATE, styles, "bold")
    put(sheet, *RATE_CELL, tariff.base_rate, styles, "rate")
    volumes = [*(f"the column {name}" for name in tariff.exposure), *(f"exp({name})" for name in tariff.offsets)]
    guide = _GUIDE.format(exposure=" and ".join(volumes)).replace(", times . ", ". ")
    row = RATE_CELL[0] + 2
    for note in (guide, *tariff.notes):
        sheet.merge_range(row, 0, row, 4, "", styles["paragraph"])
        sheet.set_row(row, 15 * (len(note) // 105 + 1) + 6)
        put(sheet, row, 0, note, styles, "paragraph")
        row += 1
    for at, header in enumerate(("Table", "Base", "Rows", "Lowest factor", "Highest factor")):
        put(sheet, row + 1, at, header, styles, "header" if at < 3 else "right header")
    for at, (name, place) in enumerate(places.items(), start=row + 2):
        sheet.write_url(at, 0, f"internal:'{place.sheet}'!A1", styles["link"], name)
        put(sheet, at, 1, _base_row(tariff, name), styles)
        put(sheet, at, 2, place.n_rows, styles)
        for column, extreme in enumerate(("min", "max"), start=3):
            value = tariff.tables[name]["factor"].agg(extreme)
            sheet.write_formula(
                at, column, f"={extreme.upper()}({place.cells(place.factors)})", styles["figure"], value
            )


def _base_row(tariff: Tariff, name: str) -> str:
    layout = tariff.layouts[name]
    if not isinstance(layout, Grid) or not tariff.base:
        return ", ".join(str(tariff.base.get(column.name, "")) for column in layout.columns)
    codes = (key.column.encode(pd.Series([tariff.base[key.column.name]], dtype=object)) for key in layout.keys)
    labels = (key.labels()[key.slots(own)[0]] for key, own in zip(layout.keys, codes, strict=True))
    texts = (f"{at.left:g} to below {at.right:g}" if isinstance(at, pd.Interval) else str(at) for at in labels)
    return ", ".join(text.removeprefix("-inf to ").replace("to below inf", "and above") for text in texts)


def _fill_table(sheet: Any, tariff: Tariff, name: str, place: Place, styles: dict[str, Any]) -> None:
    layout, first = tariff.layouts[name], place.factors
    sheet.freeze_panes(1, 0)
    sheet.set_row(0, 32)
    sheet.set_column(0, first - 1, 18)
    sheet.set_column(first, first + len(VALUES), 11)
    for at, header in enumerate([*layout.headers(), *VALUES]):
        put(sheet, 0, at, header, styles, "header" if at < first else "right header")
    looks = [*[""] * first, "factor", "figure", "figure", "volume"]
    for row, cells in enumerate(rows_of(tariff, name), start=1):
        for at, (cell, look) in enumerate(zip(cells, looks, strict=True)):
            put(sheet, row, at, cell, styles, look)
    rule = {"validate": "decimal", "criteria": ">", "value": 0, "error_message": "A factor is a number above zero."}
    sheet.data_validation(1, first, place.n_rows, first, rule)
    if isinstance(layout, Nested):
        put(sheet, 0, len(looks), "to its parent", styles, "right header")
        ratios = layout.ratios(tariff.tables[name]["factor"].to_numpy())
        for row, (parent, ratio) in enumerate(zip(layout.parent_rows, ratios, strict=True), start=1):
            formula = f"={cell_name(row, first)}" + (f"/{cell_name(parent + 1, first)}" if parent >= 0 else "")
            sheet.write_formula(row, len(looks), formula, styles["figure"], ratio)


def _chart(book: Any, tariff: Tariff, name: str, place: Place) -> Any:
    """One table's factors over its volume, or a pair's along its second column, for the first's largest rows."""
    layout, lines = tariff.layouts[name], book.add_chart({"type": "line"})
    keys = layout.keys if isinstance(layout, Grid) else []
    banded = bool(keys) and isinstance(keys[-1], BandKey)
    dots = {"marker": {"type": "circle", "size": 4}} | ({} if banded else {"line": {"none": True}})
    across = place.factors - (2 if banded or isinstance(layout, Line) else 1)

    def series(label: str, column: int, first: int, count: int) -> dict[str, Any]:
        ends = first, first + min(count, MOST_CHARTED) - 1
        # A name that looks like a reference would be taken for one.
        title = " " + label.replace("!", " ")
        return {
            "name": title,
            "categories": "=" + place.cells(across, *ends),
            "values": "=" + place.cells(column, *ends),
        }

    # A line would join the last band to the blanks.
    if len(keys) == 2:
        volumes, labels = tariff.tables[name]["volume"].fillna(0).to_numpy().reshape(len(keys[0]), -1), keys[0].labels()
        for slot in np.sort(np.argsort(-volumes.sum(1), kind="stable")[:MOST_SERIES]):
            own = series(
                f"{keys[0].column.name} {labels[slot]}", place.factors, slot * len(keys[1]), len(keys[1]) - banded
            )
            lines.add_series(own | dots)
    else:
        count, colour = place.n_rows - banded, {"fill": {"color": BLUE}, "border": {"color": BLUE}}
        look = {"line": {"color": BLUE, "width": 2}} | dots | {"marker": dots["marker"] | colour}
        lines.add_series(series("factor", place.factors, 0, count) | look)
        dashes = {
            "line": {"none": True},
            "marker": {"type": "short_dash", "size": 5, "fill": {"color": GREY}, "border": {"color": GREY}},
        }
        for at, end in enumerate(VALUES[1:3] if count <= MOST_WITH_INTERVALS else (), start=place.factors + 1):
            lines.add_series(
                series(end, at, 0, count) | ({"line": {"color": GREY, "width": 0.75}} if banded else dashes)
            )
        bars = book.add_chart({"type": "column"})
        bars.add_series(
            series("volume", place.factors + 3, 0, count)
            | {"fill": {"color": PALE, "transparency": 40}, "y2_axis": True, "gap": 30}
        )
        # The volumes keep to the foot of the chart.
        top = float(f"{4 * np.nanmax([*tariff.tables[name]['volume'], 1]):.1g}")
        bars.set_y2_axis({"name": "volume", "min": 0, "max": top, "num_format": "#,##0"})
        lines.combine(bars)
    lines.set_title({"name": " " + name.replace("!", " "), "name_font": {"size": 12}})
    lines.set_y_axis(
        {"name": "factor", "num_format": "0.00", "major_gridlines": {"visible": True, "line": {"color": PALE}}}
    )
    lines.set_legend({"position": "bottom"})
    lines.set_size({"width": 720, "height": 400})
    return lines
