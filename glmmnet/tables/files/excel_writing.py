"""Writing an Excel workbook, a row at a time."""

from __future__ import annotations

import datetime
import decimal
import io
import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from glmmnet.errors import InputError
from glmmnet.tables.foreign import spelled_out

EXCEL_ROWS, EXCEL_COLUMNS, EXCEL_CELL_LENGTH = 1_048_576, 16_384, 32_767
EXCEL_DIGITS = 15
ROWS_AT_A_TIME = 4096
_MEND = "Write .csv or .parquet instead."


@contextmanager
def new_workbook(path: Path, options: Mapping[str, Any]) -> Iterator[Any]:
    """An XlsxWriter workbook, which is written when the block ends."""
    import xlsxwriter

    # XlsxWriter leaves its archive open when a write fails, so it packs into memory and the copy is ours.
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as scratch:
        book = xlsxwriter.Workbook(packed, {"tmpdir": scratch, "remove_timezone": True, **options})
        try:
            yield book
        finally:
            try:
                book.close()
            except xlsxwriter.exceptions.FileCreateError as error:
                raise error.args[0] from None
    packed.seek(0)
    with path.open("wb") as file:
        shutil.copyfileobj(packed, file)


def write_workbook(chunks: Iterator[pa.Table], path: Path) -> None:
    """One sheet with a frozen header. Text is stored as text, so none of it can run as a formula."""
    with new_workbook(path, {"constant_memory": True}) as book:
        _fill(book, chunks)


def _fill(book: Any, chunks: Iterator[pa.Table]) -> None:
    sheet, row = book.add_worksheet(), 0
    styles = {
        "header": book.add_format({"bold": True}),
        "day": book.add_format({"num_format": "yyyy-mm-dd"}),
        "moment": book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
    }
    sheet.freeze_panes(1, 0)
    for chunk in chunks:
        if max(row, 1) + chunk.num_rows > EXCEL_ROWS or chunk.num_columns > EXCEL_COLUMNS:
            raise InputError(f"An Excel sheet holds {EXCEL_ROWS - 1:,} rows of {EXCEL_COLUMNS:,} columns. {_MEND}")
        if row == 0:
            for position, name in enumerate(chunk.column_names):
                sheet.set_column(position, position, min(max(len(name) + 2, 12), 40))
                write_text_cell(sheet, 0, position, name, styles["header"])
            row = 1
        for batch in pa.table(list(map(spelled_out, chunk.columns)), chunk.column_names).to_batches(ROWS_AT_A_TIME):
            for cells in zip(*(values.to_pylist() for values in batch.columns), strict=True):
                for position, cell in enumerate(cells):
                    _write_cell(sheet, row, position, cell, styles)
                row += 1


def _write_cell(sheet: Any, row: int, column: int, cell: Any, styles: dict[str, Any]) -> None:
    if cell is None or cell == "":
        return
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif _fits_a_number(cell):
        sheet.write_number(row, column, cell)
    elif isinstance(cell, datetime.date) and cell.year > 1900:
        timed = isinstance(cell, datetime.datetime) and cell.time() != datetime.time()
        sheet.write_datetime(row, column, cell, styles["moment" if timed else "day"])
    else:
        write_text_cell(sheet, row, column, str(cell))


def _fits_a_number(cell: Any) -> bool:
    """Excel has no infinity, and would round a long policy number."""
    if isinstance(cell, decimal.Decimal):
        return len(cell.normalize().as_tuple().digits) <= EXCEL_DIGITS and abs(cell) < 10**EXCEL_DIGITS
    if isinstance(cell, int):
        return abs(cell) < 10**EXCEL_DIGITS
    return isinstance(cell, float) and math.isfinite(cell)


def write_text_cell(sheet: Any, row: int, column: int, text: str, style: Any = None) -> None:
    if len(text) > EXCEL_CELL_LENGTH:
        raise InputError(f"Row {row + 1} has a cell longer than Excel's {EXCEL_CELL_LENGTH:,} characters. {_MEND}")
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own rich-text markup and copy it into the sheet unescaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text, style)
