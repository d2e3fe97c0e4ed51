"""Reading a user's table from a file, whole or a chunk at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from glmmnet.errors import InputError, suggest
from glmmnet.tables import clean_files, layout, r_files
from glmmnet.tables.checks import find_column
from glmmnet.tables.delimited_files import DelimitedFile
from glmmnet.tables.encodings import find_encoding
from glmmnet.tables.excel_files import is_workbook, read_sheet
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.packed_files import is_packed
from glmmnet.tables.parquet_files import is_parquet, parquet_chunks, read_parquet
from glmmnet.tables.roles import name_list
from glmmnet.tables.survey import Form, Kind, Survey
from glmmnet.tables.values import as_text

FilePath = str | os.PathLike[str]
_USUAL_MARKS = {",": ".", ";": ","}


def read_table(
    path: FilePath,
    *,
    labels: Sequence[str] = (),
    numbers: Sequence[str] = (),
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read CSV or TSV (compressed or not), Parquet (a file or a folder), Excel, or R's .rda or .rds.

    Each column becomes numbers, dates or text. How the file is written is worked out from the file; where that is
    ambiguous, an InputError names the setting that settles it. Errors count rows as a spreadsheet does.

    labels: columns to keep as text, as they are written.
    numbers: columns that are numbers even if they have leading zeros.
    sheet: an Excel sheet's name or its position from 0, or the name of a data frame in an .rda file.
    header_row: the header's row, counted from 1.
    encoding: such as "cp1250".
    delimiter: "comma", "semicolon", "tab", "pipe" or "space", or that character.
    decimal: "point" or "comma", or that character.
    day_first: whether 03/04/2024 is in April.
    """
    options = ReadOptions(
        sheet=sheet, header_row=header_row, encoding=encoding, delimiter=delimiter, decimal=decimal, day_first=day_first
    )
    labels, numbers = name_list("labels", labels), name_list("numbers", numbers)
    table = read_rows(path, options, dict.fromkeys(numbers, Kind.NUMBERS) | dict.fromkeys(labels, Kind.LABELS))
    for name in numbers:
        find_column(table.columns, name, "numbers")
    for name in labels:
        header = find_column(table.columns, name, "labels")
        table[header] = as_text(table[header])
    return table.reset_index(drop=True)


def read_rows(
    path: FilePath, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind = Kind.INFERRED
) -> pd.DataFrame:
    """The whole table, indexed by the file's row numbers. ``kinds`` may name columns that the file lacks."""
    file = _existing(path)
    with _naming_damage(file):
        if is_parquet(file):
            return _require_rows(file, read_parquet(file))
        with suppress(InputError, UnicodeDecodeError):
            if (clean := _Source.if_clean(file, options, kinds, others)) is not None:
                return _read_whole(clean, options, kinds, others)
        return _read_whole(_Source.of(file, options), options, kinds, others)


def read_chunks(
    path: FilePath, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind = Kind.INFERRED
) -> Iterator[pd.DataFrame]:
    """The rows of ``read_rows`` a chunk at a time. Text is gone through twice, first to see how it is written."""
    file, empty = _existing(path), True
    with _naming_damage(file):
        if is_parquet(file):
            chunks: Iterable[pd.DataFrame] = parquet_chunks(file)
        else:
            source = _Source.of(file, options)
            reading = _Reading.decide(source, source.chunks(), options, kinds, others)
            chunks = (reading.apply(cells, {}) for cells in source.chunks())
        for chunk in filter(len, chunks):
            empty = False
            yield chunk
    if empty:
        _require_rows(file, pd.DataFrame())


@dataclass(frozen=True)
class _Source:
    """A file's cells. ``typed`` says that its text is known to be text, as in R."""

    path: Path
    chunks: Callable[[], Iterable[pd.DataFrame]]
    usual_mark: str | None = None
    typed: bool = False

    @classmethod
    def of(cls, path: Path, options: ReadOptions) -> _Source:
        if path.suffix.lower() in r_files.SUFFIXES:
            table = r_files.read_r(path, None if options.sheet is None else str(options.sheet))
            table.columns, table.index = layout.column_names(path, table.columns), table.index + 1
            return cls(path, partial(list, [table]), typed=True)
        if is_workbook(path):
            return cls(path, partial(list, [read_sheet(path, options)]))
        text = DelimitedFile.inspect(path, find_encoding(path, options.encoding), options)
        return cls(path, text.chunks, _USUAL_MARKS.get(text.delimiter))

    @classmethod
    def if_clean(cls, path: Path, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind) -> _Source | None:
        """The source by the short cut for a large, plain UTF-8 file, if that applies."""
        if path.stat().st_size < clean_files.SMALLEST_BYTES or options.encoding or options.decimal == ",":
            return None
        if path.suffix.lower() in r_files.SUFFIXES or is_workbook(path) or is_packed(path):
            return None
        text = DelimitedFile.inspect(path, "utf-8-sig", options)
        wanted = _by_header(text.names, text.names, kinds, others)
        numbers = [name for name, kind in wanted.items() if kind in (Kind.NUMBERS, Kind.INFERRED, Kind.SPARE)]
        table = clean_files.read_clean(text, numbers)
        return None if table is None else cls(path, partial(list, [table]), _USUAL_MARKS.get(text.delimiter))


@dataclass(frozen=True)
class _Reading:
    """What is done to each chunk of a file: which columns are converted, and which are empty and nameless."""

    forms: dict[str, Form]
    dropped: list[str]
    plain: Mapping[str, Any]

    @classmethod
    def decide(
        cls,
        source: _Source,
        chunks: Iterable[pd.DataFrame],
        options: ReadOptions,
        kinds: Mapping[str, Kind],
        others: Kind,
    ) -> _Reading:
        filled = filter(len, chunks)
        first = _require_rows(source.path, next(filled, pd.DataFrame()))
        text = [] if source.typed else [name for name, cells in first.items() if cells.dtype == "str"]
        survey = Survey(_by_header(first.columns, text, kinds, others), options, source.usual_mark)
        dropped = [name for name in first.columns if name.startswith(layout.UNNAMED)]
        for last in chain([first], filled):
            layout.refuse_repeated_header(source.path, last)
            survey.add(last)
            dropped = [name for name in dropped if not last[name].count()]
        if not source.typed:
            layout.refuse_total_row(source.path, last)
        return cls(survey.forms(), dropped, survey.plain)

    def apply(self, cells: pd.DataFrame, plain: Mapping[str, Any]) -> pd.DataFrame:
        columns = {name: values for name, values in cells.items() if name not in self.dropped}
        for name in filter(columns.__contains__, self.forms):
            columns[name] = self.forms[name].convert(columns[name], plain.get(name))
        return pd.DataFrame(columns, index=cells.index, copy=False)


def _read_whole(source: _Source, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind) -> pd.DataFrame:
    cells = pd.concat([*source.chunks()] or [pd.DataFrame()])
    reading = _Reading.decide(source, [cells], options, kinds, others)
    return reading.apply(cells, reading.plain)


def _by_header(headers: Sequence[str], text: list[str], kinds: Mapping[str, Kind], others: Kind) -> dict[str, Kind]:
    """The kind of each column of text."""
    found = {}
    for name, kind in kinds.items():
        with suppress(InputError):
            found[find_column(headers, name, kind.name)] = kind
    return {header: found.get(header, others) for header in text}


def _require_rows(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise InputError(f"{path} is empty: it has no rows below its header.")
    return table


def _existing(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The table must be given as the path of a file, not as {type(path).__name__}.")
    file = Path(path)
    with _naming_damage(file):
        file = file.expanduser()
        if file.is_file() or file.is_dir():
            return file
        if file.exists():
            raise InputError(f"{file} is a pipe or a device, which cannot be read twice. Save it to a file first.")
        beside = sorted(other.name for other in file.parent.glob("[!.]*.*"))
        raise InputError(f"There is no file at {file}. {suggest(file.name, beside) if beside else ''}".strip())


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    """Each format's library fails in its own ways on a damaged file, so all of them become one error."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except PermissionError:
        raise InputError(f"{path} cannot be opened: permission is denied, or another program holds it.") from None
    except BaseException as error:
        # A panic in the Excel reader, which is written in Rust, is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path} is damaged, truncated or protected by a password ({type(error).__name__}: {error!s:.150}). "
            "Export or copy it again."
        ) from error
