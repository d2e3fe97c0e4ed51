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
from glmmnet.tables.files import layout
from glmmnet.tables.files.packed import BLOCK_BYTES, ZIP, first_bytes
from glmmnet.tables.limits import MOST_SHEET_CELLS, require_modest_unpacking
from glmmnet.tables.options import ReadOptions, spelled
from glmmnet.tables.values import label

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_REFERENCE = re.compile(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,10})["']""")
_FAILED = re.compile(rb"""r="(\w+)"[^<>]{0,40}t="e"[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>(#(?!N/A)[^<]{1,20})<""")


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
    start = layout.body_position(top, position)
    names, body = layout.column_names(path, top[position]), rows[start:]
    columns = {name: _column([row[i] for row in body]) for i, name in enumerate(names)}
    table = layout.without_empty_rows(pd.DataFrame(columns, index=pd.RangeIndex(start + 1, len(rows) + 1)))
    # Excel stores every number as a float.
    floats = table.select_dtypes("float")
    return table.astype({name: np.int64 for name, x in floats.items() if ((x.round() == x) & (x.abs() < 2**53)).all()})


def _sheet_rows(path: Path, wanted: str | int | None) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if first_bytes(path).startswith(ZIP):
        _inspect_archive(path)
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted is not None:
            name = _named_sheet(path, wanted, [sheet.name for sheet in sheets])
            return book.get_sheet_by_name(name).to_python(skip_empty_area=False)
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
        return chosen.to_python(skip_empty_area=False)


def all_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """Every sheet's cells from A1 on, by name."""
    from python_calamine import CalamineWorkbook

    with warnings.catch_warnings(action="ignore", category=FitWarning):
        _inspect_archive(path)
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


def _inspect_archive(path: Path) -> None:
    """The reader fills in every cell up to the farthest, and reads a failed formula as a blank, so look for both."""
    with zipfile.ZipFile(path) as archive:
        require_modest_unpacking(path, sum(member.file_size for member in archive.infolist()))
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            rows, columns, tail, failed = 0, 0, b"", dict[bytes, bytes]()
            with archive.open(name) as sheet:
                while block := sheet.read(BLOCK_BYTES):
                    text, tail = tail + block, block[-1000:]
                    if references := _REFERENCE.findall(text):
                        letters, numbers = map(set, zip(*references, strict=True))
                        rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column_number, letters))
                    if b't="e"' in text:
                        failed |= _FAILED.findall(text)
            if rows * columns > MOST_SHEET_CELLS:
                raise InputError(
                    f"A sheet of {path} spans {rows:,} rows and {columns:,} columns; the limit is "
                    f"{MOST_SHEET_CELLS:,} cells. Delete any stray cells far from the table."
                )
            if failed:
                shown = listing((f"{cell.decode()} ({error.decode()})" for cell, error in failed.items()), 5)
                warnings.warn(f"{path} has failed formulas, which are read as blanks: {shown}.", FitWarning, 2)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper())))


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
