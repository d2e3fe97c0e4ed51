"""CSV and its relatives, as chunks of text cells under their row numbers."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from glmmnet.errors import InputError
from glmmnet.tables.checks import refuse_rows
from glmmnet.tables.files import layout
from glmmnet.tables.files import summary_rows as notes
from glmmnet.tables.files.cells import raw_bytes
from glmmnet.tables.files.number_forms import with_accounting_zeros
from glmmnet.tables.files.packed import unpacked
from glmmnet.tables.limits import MOST_CELL_LENGTH, MOST_LINE_LENGTH
from glmmnet.tables.options import ReadOptions, spelled

CHUNK_LENGTH = 2**23
SAMPLE_LENGTH = 2**18
# Where two split the rows equally well the earlier wins, because commas also occur inside numbers.
DELIMITERS = ("\t", ";", "|", ",")
_END = "\0"
"""Fed to the parser after the last line. It can be in no file, and only an open quote draws it into a cell."""


@dataclass(frozen=True)
class DelimitedFile:
    """A text file's layout. ``skipped`` counts the rows above the data.

    ``width`` is the usual number of cells in a row, and ``widths`` the numbers that differ only by empty last cells.
    """

    path: Path
    encoding: str
    delimiter: str
    skipped: int
    names: list[str]
    width: int
    widths: range
    first_rows: list[list[str]]

    @classmethod
    def inspect(cls, path: Path, encoding: str, options: ReadOptions) -> DelimitedFile:
        with _opened(path, encoding) as text:
            sample = _whole_lines(path, text, SAMPLE_LENGTH)
        if re.match(r"\s*(<[?!]|<html|<table|\[?\s*\{\s*\")", sample, re.IGNORECASE):
            raise InputError(f"{path} holds HTML, XML or JSON, not a table. Save it as CSV, Parquet or Excel.")
        count = layout.SAMPLED_ROWS + (options.header_row or 0)
        declared = re.match(r'\ufeff?"?sep=(.)"?.*\n', sample)
        if declared:
            sample = sample[declared.end() - 1 :]
        delimiter = options.delimiter or (declared[1] if declared else _find_delimiter(sample, count))
        rows = _first_rows(sample, delimiter, count)
        if not rows and sample.strip():
            raise _long_cell(path, 1)
        position = layout.header_position(path, rows, options.header_row)
        start = layout.body_position(path, rows, position)
        header, width = rows[position], _width(rows[position], rows[start:])
        named = max(i for i, cell in enumerate(header, 1) if cell.strip())
        names, widths = layout.column_names(path, header[:width]), range(named, max(width, len(header)) + 1)
        return cls(path, encoding, delimiter, start, names, width, widths, rows[start:])

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Arrow parses each chunk that is regular. Python's parser takes the others, and can say what is wrong."""
        with _opened(self.path, self.encoding) as text:
            row = 1 + sum(1 for _ in islice(_records(_lines(self.path, text), self.delimiter), self.skipped))
            while chunk := _whole_lines(self.path, text, CHUNK_LENGTH):
                cells = self._parse_quickly(chunk)
                if cells is None:
                    cells = self._parse_carefully(chunk, text, row)
                yield self._tidy(cells, chunk, row)
                row += cells.num_rows

    def _parse_quickly(self, chunk: str) -> pa.Table | None:
        quoted, names = '"' in chunk, [str(position) for position in range(self.width)]
        if (quoted and f'{self.delimiter} "' in chunk) or self.delimiter == " ":
            return None
        try:
            cells = pyarrow.csv.read_csv(
                pa.BufferReader(chunk.encode()),
                pyarrow.csv.ReadOptions(column_names=names, block_size=2**20),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.large_string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        overflows = any(extra.null_count < len(extra) for extra in cells.columns[len(self.names) :])
        open_quote = (cells.columns[-1][-1].as_py() or "").endswith("\n")
        return None if overflows or open_quote else cells.select(range(len(self.names)))

    def _parse_carefully(self, chunk: str, rest: TextIO, first_row: int) -> pa.Table:
        """Lines are drawn from ``rest`` only to finish a quoted cell that the chunk cuts in two."""
        lines, rows, size = io.StringIO(chunk), list[list[str]](), len(self.names)
        try:
            for record in (records := _records(chain(lines, _lines(self.path, rest), [_END]), self.delimiter)):
                if self._notes_begin(record, records, bool(rows) and not any(rows[-1]), first_row + len(rows)):
                    break
                self._check_record(record, first_row + len(rows))
                rows.append((record + [""] * size)[:size])
                if lines.tell() == len(chunk):
                    break
        except csv.Error:
            raise _long_cell(self.path, first_row + len(rows)) from None
        columns = [pa.array([cell or None for cell in cells], pa.large_string()) for cells in zip(*rows, strict=True)]
        return pa.table(columns or [pa.array([], pa.large_string())] * size, names=self.names)

    def _notes_begin(self, record: list[str], rest: Iterator[list[str]], apart: bool, row: int) -> bool:
        """Whether this row and all the rest are notes. If not, a row that looked like one is refused as ragged."""
        if len(record) in self.widths or not record or row == self.skipped + 1:
            return False
        if not (notes.marked_as_note(record[0]) or (apart and notes.is_prose(record))):
            return False
        later = list(islice(rest, notes.MOST_NOTES))
        text = (own for own in later[:-1] if "".join(own).strip())
        if later[-1:] != [[_END]] or any(len(own) in self.widths and not notes.is_prose(own) for own in text):
            return False
        notes.say_notes_are_left_out(self.path, row, record[0])
        return True

    def _check_record(self, record: list[str], row: int) -> None:
        if record and record[-1].endswith(_END):
            raise InputError(
                f"Row {row} of {self.path} opens a quote that is never closed, so the file is truncated or has a "
                "stray quote. Export it again, or remove the quote."
            )
        fits = len(record) in self.widths and not "".join(record[len(self.names) :]).strip()
        if not fits and "".join(record).strip():
            cause = (
                "The file may be truncated, or end in a note: complete the row or remove it."
                if len(record) < self.width
                else f"Put quotes around any cell that holds {self.delimiter!r}."
            )
            raise InputError(
                f"Row {row} of {self.path} is ragged: it has {len(record)} cells, but the header "
                f"has {len(self.names)}. It reads {self.delimiter.join(record)[:60]!r}. {cause} If the header is "
                f"elsewhere, say so, as in {spelled('header_row', self.skipped + 1)}."
            )

    def _tidy(self, cells: pa.Table, chunk: str, first_row: int) -> pd.DataFrame:
        columns, quoted = cells.columns, '"' in chunk
        if " " in chunk or not chunk.isascii() or (self.delimiter != "\t" and "\t" in chunk):
            padded = re.search("[-–] ", chunk) is not None
            columns = [trimmed(with_accounting_zeros(values) if padded else values) for values in columns]
        if quoted and '="' in chunk:
            # Exports write ="007" to keep a spreadsheet from dropping the zeros.
            columns = [pc.replace_substring_regex(values, r'^="([^"]+)"$', r"\1") for values in columns]
        table = pd.DataFrame(
            {name: pd.array(values, dtype="str") for name, values in zip(self.names, columns, strict=True)},
            index=pd.RangeIndex(first_row, first_row + cells.num_rows),
            copy=False,
        )
        if _has_long_line(chunk) or (quoted and chunk.count("\n") != len(table)):
            for _, column in table.items():
                self._check_cells(column)
        return layout.without_empty_rows(table)

    def _check_cells(self, cells: pd.Series) -> None:
        if (lengths := cells.str.len()).max() > MOST_CELL_LENGTH:
            raise _long_cell(self.path, lengths.idxmax())
        # A table of two or three columns is too narrow to tell a swallowed row from an address.
        if self.width > 3:
            broken = cells[cells.str.contains("\n", regex=False)]
            mark = re.escape(self.delimiter)
            swallowed = broken.str.contains(f"\n[^\n{mark}]*(?:{mark}[^\n{mark}]*){{{min(self.width, 300) - 1}}}")
            refuse_rows(swallowed, broken, "has whole rows inside a quoted cell", "Remove the stray quote there.")


@contextmanager
def _opened(path: Path, encoding: str) -> Iterator[TextIO]:
    with unpacked(path) as stream, io.TextIOWrapper(stream, encoding) as text:
        yield text


def _lines(path: Path, text: TextIO) -> Iterator[str]:
    while line := text.readline(MOST_LINE_LENGTH):
        if len(line) == MOST_LINE_LENGTH:
            raise InputError(f"{path} has a line longer than the limit of {MOST_LINE_LENGTH:,} characters.")
        yield line


def _whole_lines(path: Path, text: TextIO, length: int) -> str:
    """About ``length`` characters that end in a line break, without DOS's end-of-file mark."""
    chunk = text.read(length) + next(_lines(path, text), "")
    return chunk if not chunk or chunk.endswith("\n") else chunk.removesuffix("\x1a") + "\n"


def _records(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _first_rows(sample: str, delimiter: str, count: int) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(islice(_records(io.StringIO(sample.removeprefix("\ufeff")), delimiter), count))
    return rows


def _find_delimiter(sample: str, count: int) -> str:
    """The one that splits the header, and splits the most rows into the same number of cells."""

    def regular_rows(delimiter: str) -> float:
        rows = _first_rows(sample, delimiter, count) if delimiter in sample else []
        header = layout.find_header(rows)
        if header is None or len(rows[header]) < 2:
            return 0
        regular = max(Counter(len(row) for row in rows[header:] if len(row) > 1).values())
        # A wrong delimiter misses the quotes, and so can find more rows than there are. None beats a perfect fit.
        return math.inf if regular == len(rows) > 1 else regular

    scores = {delimiter: regular_rows(delimiter) for delimiter in DELIMITERS}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _width(header: list[str], body: list[list[str]]) -> int:
    """The cells in a row. Some programs end the header, or every other row, with one more delimiter."""
    rows = [row for row in body if "".join(row).strip()]
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(header)
    spare = header[usual:] + [cell for row in rows if len(row) == usual for cell in row[len(header) :]]
    return len(header) if "".join(spare).strip() else usual


def _has_long_line(chunk: str) -> bool:
    step = MOST_CELL_LENGTH // 2
    return any(chunk.find("\n", start, start + step) < 0 for start in range(0, len(chunk), step))


def trimmed(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells without spaces around them, and blank if nothing else is left."""
    if all(map(_all_visible, values.chunks)):
        return values
    text = pc.utf8_trim_whitespace(values)
    empty = pc.equal(pc.binary_length(text), 0)
    return pc.if_else(empty, None, text) if pc.any(empty).as_py() else text


def _all_visible(text: pa.Array) -> bool:
    """Whether every byte is a printable ASCII character, which leaves nothing to trim."""
    return bool(raw_bytes(text)[0].view(np.int8).min(initial=127) > ord(" "))


def _long_cell(path: Path, row: int) -> InputError:
    return InputError(
        f"Row {row} of {path} has a cell longer than the limit of {MOST_CELL_LENGTH:,} characters. "
        "Look there for a quote that is never closed."
    )
