"""A short cut for a large text file that a program wrote: pandas parses its numbers in one go.

pandas would pad a short row and read 007 as 7, so the result is checked against the file's bytes. At any doubt there
is no result, and the file takes the long way, which also has the messages.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from glmmnet.tables.files.cells import arrow_text, matches, raw_bytes
from glmmnet.tables.files.delimited import DelimitedFile, trimmed
from glmmnet.tables.files.number_forms import EXACT_DIGITS, plain_numbers
from glmmnet.tables.limits import MOST_CELL_LENGTH

SMALLEST_BYTES = 2**21
CACHED_BYTES = 2**18
SCANNED_BYTES = 2**23
_USUAL_BLANKS = ["", "NA", "NaN", "NULL"]
_WORD = re.compile(r"(?!true$|false$|nan?$|inf|null$)[^\W\d]{2}.*", re.IGNORECASE)
_COMMA, _ZERO = ord(","), ord("0")


def read_clean(file: DelimitedFile, may_be_numbers: Collection[str]) -> pd.DataFrame | None:
    """The table under its row numbers, with plain numbers converted and every other column as text."""
    first = _first_columns(file)
    numbers = _number_columns(first, may_be_numbers)
    if not numbers:
        return None
    # pandas is a fifth quicker where it finds out for itself that a column is text. A stretch of digits would fool it.
    words = [name for name, cells in first.items() if name not in numbers and any(map(_WORD.fullmatch, cells))]
    table = _parse(file, numbers, words)
    if table is not None and any(table[name].dtype != "str" for name in words):
        table = _parse(file, numbers, ())
    if table is None or not all(_sound_numbers(table[name], kind, file.delimiter) for name, kind in numbers.items()):
        return None
    text = {name: arrow_text(table[name]) for name in file.names if name not in numbers}
    pieces = [raw_bytes(piece) for column in text.values() for piece in column.chunks]
    if not all(_plain_text(*piece) for piece in pieces) or not _bytes_agree(file, table, pieces):
        return None
    for name, column in text.items():
        table[name] = pd.array(trimmed(column), dtype="str")
    if table.iloc[:, 0].hasnans and table.isna().all(axis=1).any():
        return None
    return table.set_axis(pd.RangeIndex(2, len(table) + 2))


def _first_columns(file: DelimitedFile) -> dict[str, tuple[str, ...]]:
    """Each column's first cells, or none if the layout is unusual."""
    widths = {file.width, len(file.names), *file.widths[:1], *file.widths[-1:], *map(len, file.first_rows)}
    if file.skipped != 1 or file.delimiter == " " or len(widths) > 1 or not file.first_rows:
        return {}
    return dict(zip(file.names, zip(*file.first_rows, strict=True), strict=True))


def _number_columns(first: Mapping[str, Sequence[str]], candidates: Collection[str]) -> dict[str, pa.DataType]:
    """The columns whose first cells are plain numbers, or none if any cell may have a decimal comma."""
    numbers = {}
    for name, cells in first.items():
        text = pa.array([cell for cell in cells if cell not in _USUAL_BLANKS], pa.large_string())
        if matches(text, r"\d,\d").any():
            return {}
        if name in candidates and len(text) and (plain := plain_numbers(pa.chunked_array([text]))) is not None:
            numbers[name] = plain.type
    return numbers


def _parse(file: DelimitedFile, numbers: Collection[str], inferred: Collection[str]) -> pd.DataFrame | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            table = pd.read_csv(
                file.path.resolve(),
                sep=file.delimiter,
                header=0,
                names=file.names,
                # With "str" in place of Arrow's type, the whole read takes twice as long.
                dtype={
                    name: pd.ArrowDtype(pa.large_string()) for name in file.names if name not in {*numbers, *inferred}
                },
                na_values={name: _USUAL_BLANKS if name in numbers else [""] for name in file.names},
                keep_default_na=False,
                skip_blank_lines=False,
                compression=None,
            )
    except (ValueError, OverflowError):
        return None
    return table if isinstance(table.index, pd.RangeIndex) else None


def _sound_numbers(values: pd.Series, first_rows_type: pa.DataType, delimiter: str) -> bool:
    if values.dtype not in (np.int64, np.float64):
        return False
    if pa.types.is_floating(first_rows_type):
        return True
    # After whole numbers, a later 1.234 is surely a decimal only between commas.
    exact = values.min() > -(10**EXACT_DIGITS) and values.max() < 10**EXACT_DIGITS
    return bool(exact and (values.dtype == np.int64 or delimiter == ","))


def _plain_text(characters: np.ndarray, bounds: np.ndarray) -> bool:
    """No line break, quote or overlong cell, each of which needs a closer look."""
    # Runs of cells that are short together need no measuring one by one.
    runs = np.diff(bounds[::64], append=bounds[-1])
    short = runs.max() <= MOST_CELL_LENGTH or np.diff(bounds).max() <= MOST_CELL_LENGTH
    return bool(short and characters.min(initial=255) >= ord(" ") and not (characters == ord('"')).any())


def _bytes_agree(file: DelimitedFile, table: pd.DataFrame, text: list[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Whether every leading zero in the file is in its text, and every row has all its delimiters."""
    delimiter = ord(file.delimiter)
    header = np.frombuffer(f"\n{file.delimiter.join(file.names)}".encode(), np.uint8)
    zeros = partial(_leading_zeros, delimiter=delimiter)
    in_rows = _count_in_file(file.path, zeros) - zeros(header)
    in_text = (zeros(np.insert(piece, bounds[:-1], _COMMA)) for piece, bounds in text if (piece == _ZERO).any())
    if in_rows and in_rows != sum(in_text):
        return False
    # A short row would end in a blank.
    if not table.iloc[:, -1].hasnans:
        return True
    expected = (len(table) + 1) * (file.width - 1) + sum(np.count_nonzero(piece == delimiter) for piece, _ in text)
    in_names = "".join(file.names).count(file.delimiter)
    return _count_in_file(file.path, lambda block: int(np.count_nonzero(block[2:] == delimiter))) == expected + in_names


def _leading_zeros(characters: np.ndarray, delimiter: int) -> float:
    """How often a zero follows a delimiter, quote, space or the like and comes before a digit. NaN at a zero byte."""
    before = characters[:-2]
    found = before <= _COMMA
    if delimiter > _COMMA:
        found |= before == delimiter
    found &= characters[1:-1] == _ZERO
    found &= characters[2:] - _ZERO < 10
    return int(np.count_nonzero(found)) if characters.min(initial=1) else np.nan


def _count_in_file(path: Path, count: Callable[[np.ndarray], float]) -> float:
    """The sum of ``count`` over the file's blocks, each of which comes after the two bytes before it."""

    def blocks(start: int) -> Iterator[np.ndarray]:
        buffer = np.full(CACHED_BYTES + 2, ord("\n"), np.uint8)
        with path.open("rb", buffering=0) as file:
            if start:
                file.seek(start - 2)
                file.readinto(buffer[:2].data)
            while file.tell() < start + SCANNED_BYTES and (size := file.readinto(buffer[2:].data)):
                yield buffer[: size + 2]
                buffer[:2] = buffer[size : size + 2]

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return sum(pool.map(lambda start: sum(map(count, blocks(start))), range(0, path.stat().st_size, SCANNED_BYTES)))
