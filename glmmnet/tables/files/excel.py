"""One sheet of an Excel workbook. Cells keep the types that Excel gave them, unless a column mixes types."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.errors import FitWarning, InputError, listing, suggest
from glmmnet.tables.files import excel_xml, layout
from glmmnet.tables.files.packed import ZIP, first_bytes
from glmmnet.tables.options import ReadOptions, spelled
from glmmnet.tables.values import label

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(path: Path) -> bool:
    start = first_bytes(path)
    if start.startswith(ZIP):
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    return start.startswith(_OLD_EXCEL)


def read_sheet(path: Path, options: ReadOptions) -> pd.DataFrame:
    """The sheet's table, under Excel's row numbers."""
    rows = _sheet_rows(path, options.sheet)
    top = [[_text(cell) for cell in row] for row in rows[: layout.SAMPLED_ROWS + (options.header_row or 0)]]
    position = layout.header_position(path, top, options.header_row)
    start = layout.body_position(path, top, position)
    names, body = layout.column_names(path, top[position]), rows[start:]
    columns = {name: _column([row[i] for row in body]) for i, name in enumerate(names)}
    table = layout.without_empty_rows(pd.DataFrame(columns, index=pd.RangeIndex(start + 1, len(rows) + 1)))
    # Excel stores every number as a float.
    floats = table.select_dtypes("float")
    return table.astype({name: np.int64 for name, x in floats.items() if ((x.round() == x) & (x.abs() < 2**53)).all()})


def _sheet_rows(path: Path, wanted: str | int | None) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if first_bytes(path).startswith(ZIP):
        excel_xml.require_modest_sheets(path)
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted is not None:
            return _cells(path, book.get_sheet_by_name(_named_sheet(path, wanted, [sheet.name for sheet in sheets])))
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        filled = [sheet for sheet in map(book.get_sheet_by_name, visible) if sheet.height]
        if not filled:
            return []
        # A cover sheet of notes may come before the table.
        chosen = next((sheet for sheet in filled if min(sheet.height, sheet.width) > 1), filled[0])
        if others := [sheet.name for sheet in filled if sheet is not chosen]:
            warnings.warn(
                f"{path} has several sheets: {chosen.name!r} was read, but not {listing(others)}. "
                f"Choose one, as in {spelled('sheet', chosen.name)}.",
                FitWarning,
                stacklevel=2,
            )
        return _cells(path, chosen)


def _cells(path: Path, sheet: Any) -> list[list[Any]]:
    rows = sheet.to_python(skip_empty_area=False)
    if first_bytes(path).startswith(ZIP):
        excel_xml.check_formulas(path, sheet.name)
        for row, column, form in excel_xml.padded_cells(path, sheet.name):
            cell = rows[row][column] if row < len(rows) and column < len(rows[row]) else None
            if type(cell) in (int, float) and cell >= 0 and not cell % 1:  # type: ignore[operator]
                rows[row][column] = excel_xml.as_shown(int(rows[row][column]), form)
    return rows


def all_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """Every sheet's cells from A1 on, by name."""
    from python_calamine import CalamineWorkbook

    excel_xml.require_modest_sheets(path)
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}


def _named_sheet(path: Path, wanted: str | int, names: list[str]) -> str:
    """A number is first tried as a name, such as 2024, and then as a position counted from 0."""
    for name in names:
        if name.strip().casefold() == str(wanted).strip().casefold():
            return name
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return names[wanted]
    raise InputError(f"{path} has no sheet {wanted!r}. {suggest(wanted, names)}")


def _column(cells: Sequence[Any]) -> Any:
    values = [None if isinstance(cell, str) and not cell.strip() else cell for cell in cells]
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {int, float}:
        return np.array(values, dtype=np.float64)
    if kinds and kinds <= {datetime.date, datetime.datetime}:
        return np.array(values, dtype="datetime64[us]")
    return pd.array([None if value is None else _text(value) for value in values], dtype="str")


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    text = label(cell)
    # Excel knows that this 1.234 is no thousand, and one more digit keeps it so among text.
    return text + "0" if isinstance(cell, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
