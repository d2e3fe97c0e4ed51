"""What the sheets of a tariff's workbook share: names, styles and references."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from xlsxwriter.utility import xl_range_abs

from glmmnet.tables.files.excel_writing import write_text_cell
from glmmnet.tariff.reading import CALCULATOR, COVER, OUTLINE

LONGEST_NAME = 31
_EDITABLE = {"bg_color": "#fff8dc", "border": 1, "border_color": "#e1e6eb"}
STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "header": {"bold": True, "bottom": 1, "text_wrap": True, "valign": "bottom"},
    "right header": {"bold": True, "bottom": 1, "align": "right"},
    "bold": {"bold": True},
    "note": {"font_color": "#52606d"},
    "paragraph": {"font_color": "#52606d", "text_wrap": True, "valign": "top"},
    "link": {"font_color": "#0072b2", "underline": 1},
    "text": {"num_format": "@", "align": "left"},
    "number": {"align": "left"},
    "date": {"num_format": "yyyy-mm-dd", "align": "left"},
    "factor": {"num_format": "0.0000", **_EDITABLE},
    "figure": {"num_format": "0.0000", "font_color": "#52606d"},
    "volume": {"num_format": "#,##0.0", "font_color": "#52606d"},
    "rate": {"num_format": "#,##0.000000", "bold": True, "align": "left", **_EDITABLE},
    "price": {"num_format": "#,##0.000000", "bold": True, "align": "left"},
    "text input": {"num_format": "@", "align": "left", **_EDITABLE},
    "number input": {"align": "left", **_EDITABLE},
    "date input": {"num_format": "yyyy-mm-dd", "align": "left", **_EDITABLE},
}


class Place(NamedTuple):
    """Where a table lies: under one row of headers, with its factors in the column ``factors``."""

    sheet: str
    n_rows: int
    factors: int

    def cells(self, column: int, first: int = 0, last: int | None = None) -> str:
        rows = first + 1, self.n_rows if last is None else last + 1
        return f"'{self.sheet}'!{xl_range_abs(rows[0], column, rows[1], column)}"


def sheet_names(names: Iterable[str]) -> dict[str, str]:
    """Names that Excel allows, and that need no escaping in a formula."""
    taken, found = {name.casefold() for name in (COVER, CALCULATOR, OUTLINE, "History")}, {}
    for name in names:
        stem = re.sub(r"[^\w ()×.,&+=-]|[^\x00-\uffff]", "_", name.replace(":", " × ")).strip() or "table"
        own, number = stem[:LONGEST_NAME].strip(), 1
        while own.casefold() in taken:
            number += 1
            own = stem[: LONGEST_NAME - len(ending := f" ({number})")] + ending
        taken.add(own.casefold())
        found[name] = own
    return found


def put(sheet: Any, row: int, column: int, value: Any, styles: dict[str, Any], style: str = "") -> None:
    """A cell of any type, in which text stays text. A ``style`` of "input" is that type's input style."""
    kind = "date" if isinstance(value, datetime.date) else "text" if isinstance(value, str) else "number"
    look = styles[f"{kind} input" if style == "input" else style or kind]
    if value is None:
        sheet.write_blank(row, column, None, look)
    elif isinstance(value, datetime.date) and value.year > 1900:
        sheet.write_datetime(row, column, value, look)
    elif kind == "number":
        sheet.write_number(row, column, value, look)
    else:
        write_text_cell(sheet, row, column, str(value), look)
