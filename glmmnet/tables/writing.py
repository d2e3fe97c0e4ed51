"""Writing a table as CSV, Parquet or Excel: whole or not at all, and with text that stays text."""

from __future__ import annotations

import csv
import gzip
import io
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from glmmnet.errors import InputError, listing
from glmmnet.tables.atomic import replacing
from glmmnet.tables.excel_writing import write_workbook

_FORMULA = r"^(\s*[-=+@]|[\t\r])"
_SIGNED_NUMBER = r"^[-+]*$|^[-+][$€£]?[\d.,]+([eE][-+]?\d+)? ?[%$€£]?$|^-[iI]nf$"
# Spreadsheets in many countries split at semicolons, so those are quoted too.
_NEEDS_QUOTES = '[,;"\t\r\n]'

Writer = Callable[[Iterator[pa.Table], Path], None]


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns, and not the index, in the format that the suffix names."""
    write_chunks([table], path)


def write_chunks(chunks: Iterable[pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Write tables with the same columns as one, holding one of them in memory at a time."""
    write = writer_for(path)
    with replacing(path) as temporary:
        write(map(_as_arrow, chunks), temporary)


def writer_for(path: str | os.PathLike[str]) -> Writer:
    """The writer for a file of this name. Asking early finds a wrong suffix before any work is done."""
    writers: dict[str, Writer] = {
        ".csv": _write_text,
        ".csv.gz": partial(_write_text, packed=True),
        ".tsv": partial(_write_text, delimiter="\t"),
        ".parquet": _write_parquet,
        ".xlsx": write_workbook,
    }
    for suffix, writer in writers.items():
        if Path(path).name.lower().endswith(suffix):
            return writer
    raise InputError(f"Cannot tell which format to write {path} in. End its name with one of: {listing(writers)}.")


def keeps_types(path: str | os.PathLike[str]) -> bool:
    """Whether a file of this name tells numbers from text."""
    return writer_for(path) in (_write_parquet, write_workbook)


def _as_arrow(table: pd.DataFrame) -> pa.Table:
    columns = []
    for _, values in table.items():
        try:
            array = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            array = pa.array(values.astype("str"), from_pandas=True)
        columns.append(array.cast(array.type.value_type) if pa.types.is_dictionary(array.type) else array)
    return pa.table(columns, names=[str(name) for name in table.columns])


def _write_parquet(chunks: Iterator[pa.Table], path: Path) -> None:
    first = next(chunks)
    with path.open("wb") as file, pyarrow.parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for chunk in chunks:
            writer.write_table(chunk.cast(first.schema))


def _write_text(chunks: Iterator[pa.Table], path: Path, delimiter: str = ",", packed: bool = False) -> None:
    with gzip.open(path, "wb", compresslevel=4) if packed else path.open("wb") as file:
        for position, chunk in enumerate(chunks):
            if position == 0:
                file.write(_header(chunk.column_names, delimiter))
            columns = [_as_cells(values) for values in chunk.columns]
            quoted = len(columns) == 1 or any(_is_text(values) and _has(values, _NEEDS_QUOTES) for values in columns)
            options = pyarrow.csv.WriteOptions(
                include_header=False, delimiter=delimiter, quoting_style="needed" if quoted else "none"
            )
            pyarrow.csv.write_csv(pa.table(columns, names=chunk.column_names), file, options)


def _header(names: list[str], delimiter: str) -> bytes:
    cells, line = _defused(pa.chunked_array([names], pa.string())), io.StringIO()
    quoting = csv.QUOTE_ALL if _has(cells, _NEEDS_QUOTES) else csv.QUOTE_MINIMAL
    csv.writer(line, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerow(cells.to_pylist())  # type: ignore[arg-type]
    return line.getvalue().encode()


def _is_text(values: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(values.type) or pa.types.is_large_string(values.type))


def _has(text: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(text.unique(), pattern)).as_py())


def _as_cells(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(values.type):
        return pc.replace_substring_regex(values.cast(pa.string()), r"( 00:00:00(\.0+)?|\.0+)$", "")
    if pa.types.is_nested(values.type) or pa.types.is_binary(values.type) or pa.types.is_large_binary(values.type):
        values = pa.chunked_array([[None if cell is None else str(cell) for cell in values.to_pylist()]], pa.string())
    return _defused(values) if _is_text(values) else values


def _defused(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not _has(text, _FORMULA):
        return text
    risky = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _SIGNED_NUMBER))
    return pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)
