"""Writing a table as CSV, Parquet or Excel: whole or not at all, and with text that stays text."""

from __future__ import annotations

import gzip
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from glmmnet.errors import InputError, listing
from glmmnet.tables.atomic import replacing
from glmmnet.tables.files.cells import raw_bytes
from glmmnet.tables.files.excel_writing import write_workbook
from glmmnet.tables.foreign import spelled_out

_FORMULA = r"^(\s*[-=+@]|[\t\r])"
_SIGNED_NUMBER = r"^[-+]*$|^[-+][$€£]?[\d.,]+([eE][-+]?\d+)? ?[%$€£]?$|^-[iI]nf$"
# Spreadsheets in many countries split at semicolons, so those are quoted too.
_NEED_QUOTES = b',;"\t\r\n'
_TEXT = pa.large_string()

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
    first = next(chunks)
    with gzip.open(path, "wb", compresslevel=4) if packed else path.open("wb") as file, ThreadPoolExecutor(1) as pool:
        _write_rows(pa.table([[name] for name in first.column_names], names=first.column_names), file, delimiter)
        # Each chunk is written while the next is being made.
        writing = pool.submit(_write_rows, first, file, delimiter)
        for chunk in chunks:
            writing.result()
            writing = pool.submit(_write_rows, chunk, file, delimiter)
        writing.result()


def _write_rows(table: pa.Table, file: Any, delimiter: str) -> None:
    """Arrow quotes either all text or none, so none is chosen where that is safe."""
    columns = [_as_cells(values) for values in table.columns]
    text = [raw_bytes(piece)[0].tobytes() for values in columns if values.type == _TEXT for piece in values.chunks]
    quoted = any(mark in piece for piece in text for mark in _NEED_QUOTES)
    options = pyarrow.csv.WriteOptions(
        include_header=False, delimiter=delimiter, quoting_style="needed" if quoted else "none"
    )
    pyarrow.csv.write_csv(pa.table(columns, names=table.column_names), file, options)


def _as_cells(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(values.type):
        return pc.replace_substring_regex(values.cast(_TEXT), r"( 00:00:00(\.0+)?|\.0+)$", "")
    values = spelled_out(values)
    if pa.types.is_decimal(values.type):
        return values
    return _defused(values.cast(_TEXT)) if values.type in (pa.string(), _TEXT) else values


def _defused(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not any(map(_has_suspect_start, text.chunks)):
        return text
    risky = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _SIGNED_NUMBER))
    return pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)


def _has_suspect_start(text: pa.Array) -> bool:
    characters, bounds = raw_bytes(text)
    first = characters[bounds[bounds < len(characters)]].tobytes()
    return any(mark in first for mark in b"=+-@ \t\r\n\f")
