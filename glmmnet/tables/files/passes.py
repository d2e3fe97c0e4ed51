"""Going through a file's cells to learn how they are written, and converting them accordingly."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from glmmnet.errors import InputError
from glmmnet.tables.checks import find_column
from glmmnet.tables.files import clean, labelled, layout, r_data, summary_rows
from glmmnet.tables.files.delimited import DelimitedFile
from glmmnet.tables.files.encodings import find_encoding
from glmmnet.tables.files.excel import is_workbook, read_sheet
from glmmnet.tables.files.packed import is_packed
from glmmnet.tables.files.survey import Form, Kind, Survey
from glmmnet.tables.options import ReadOptions

_USUAL_MARKS = {",": ".", ";": ","}


class TooHasty(Exception):
    """Reading in one pass failed where two passes may not."""


@dataclass(frozen=True)
class Source:
    """A file's cells. ``typed`` says that its text is known to be text, as in R."""

    path: Path
    chunks: Callable[[], Iterable[pd.DataFrame]]
    usual_mark: str | None = None
    typed: bool = False

    @classmethod
    def of(cls, path: Path, options: ReadOptions) -> Source:
        if path.suffix.lower() in (*r_data.SUFFIXES, *labelled.SUFFIXES):
            name = None if options.sheet is None else str(options.sheet)
            in_r = path.suffix.lower() in r_data.SUFFIXES
            table = r_data.read_r(path, name, options.encoding) if in_r else labelled.read(path, options.encoding)
            table.columns, table.index = layout.column_names(path, table.columns), table.index + 1
            return cls(path, partial(list, [table]), typed=True)
        if is_workbook(path):
            return cls(path, partial(list, [read_sheet(path, options)]))
        text = DelimitedFile.inspect(path, find_encoding(path, options.encoding), options)
        return cls(path, text.chunks, _USUAL_MARKS.get(text.delimiter))

    @classmethod
    def if_clean(cls, path: Path, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind) -> Source | None:
        """The source by the short cut for a large, plain UTF-8 file, if that applies."""
        if path.stat().st_size < clean.SMALLEST_BYTES or options.encoding or options.blanks or options.decimal == ",":
            return None
        if path.suffix.lower() in (*r_data.SUFFIXES, *labelled.SUFFIXES) or is_workbook(path) or is_packed(path):
            return None
        text = DelimitedFile.inspect(path, "utf-8-sig", options)
        wanted = _by_header(text.names, text.names, kinds, others)
        numbers = [name for name, kind in wanted.items() if kind in (Kind.NUMBERS, Kind.INFERRED, Kind.SPARE)]
        table = clean.read_clean(text, numbers)
        return None if table is None else cls(path, partial(list, [table]), _USUAL_MARKS.get(text.delimiter))


def all_at_once(source: Source, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind) -> pd.DataFrame:
    whole = pd.concat([*source.chunks()] or [pd.DataFrame()])
    [(cells, reading)] = _readings(source, _tidied(source, [whole], options), options, kinds, others)
    return reading.apply(cells, reading.plain)


def in_two_passes(
    source: Source, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind
) -> Iterator[pd.DataFrame]:
    first, second = (_tidied(source, source.chunks(), options) for _ in range(2))
    reading = deque(_readings(source, first, options, kinds, others), maxlen=1).pop()[1]
    return (reading.apply(cells, {}) for cells in second)


def in_one_pass(
    source: Source, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind
) -> Iterator[pd.DataFrame]:
    earlier = None
    for cells, reading in _readings(source, _tidied(source, source.chunks(), options), options, kinds, others):
        if earlier not in (None, reading):
            raise TooHasty
        earlier = reading
        try:
            yield reading.apply(cells, reading.plain)
        except InputError as error:
            # A later chunk may settle what is ambiguous in this one.
            raise TooHasty from error


@dataclass(frozen=True)
class _Reading:
    """What is done to each chunk of a file: which columns are converted, and which are empty and nameless."""

    forms: dict[str, Form]
    dropped: list[str]
    plain: Mapping[str, Any] = field(compare=False)

    def apply(self, cells: pd.DataFrame, plain: Mapping[str, Any]) -> pd.DataFrame:
        columns = {name: values for name, values in cells.items() if name not in self.dropped}
        for name, form in self.forms.items():
            if name in columns:
                columns[name] = form.convert(columns[name], plain.get(name))
        return pd.DataFrame(columns, index=cells.index, copy=False)


def _tidied(source: Source, chunks: Iterable[pd.DataFrame], options: ReadOptions) -> Iterator[pd.DataFrame]:
    """The chunks that have rows, checked for rows that are no policies, with the user's words for blanks emptied."""
    filled = filter(len, chunks)
    cells = require_rows(source.path, next(filled, pd.DataFrame()))
    while cells is not None:
        following = next(filled, None)
        layout.refuse_repeated_header(source.path, cells)
        if not source.typed:
            cells = summary_rows.without_notes(source.path, cells) if following is None else cells
            summary_rows.refuse_totals(source.path, cells, following is None)
        yield with_blanks(cells, options.blanks)
        cells = following


def with_blanks(table: pd.DataFrame, blanks: Sequence[str] | None) -> pd.DataFrame:
    if not blanks:
        return table
    table, words = table.copy(deep=False), [str(word).strip().casefold() for word in blanks]
    numbers = pd.to_numeric(pd.Series(words), errors="coerce").dropna()
    for name, cells in table.items():
        if cells.dtype == "str" or cells.dtype.kind in "iuf":
            table[name] = cells.mask(cells.str.lower().isin(words) if cells.dtype == "str" else cells.isin(numbers))
    return table


def _readings(
    source: Source, chunks: Iterator[pd.DataFrame], options: ReadOptions, kinds: Mapping[str, Kind], others: Kind
) -> Iterator[tuple[pd.DataFrame, _Reading]]:
    """Each chunk, with the reading that suits the file so far."""
    first = next(chunks)
    text = [] if source.typed else [name for name, values in first.items() if values.dtype == "str"]
    survey = Survey(_by_header(first.columns, text, kinds, others), options, source.usual_mark)
    dropped = [name for name in first.columns if name.startswith(layout.UNNAMED)]
    for cells in chain([first], chunks):
        survey.add(cells)
        dropped = [name for name in dropped if not cells[name].count()]
        yield cells, _Reading(survey.forms(), dropped, survey.plain)


def _by_header(headers: Sequence[str], text: list[str], kinds: Mapping[str, Kind], others: Kind) -> dict[str, Kind]:
    """The kind of each column of text."""
    found = {}
    for name, kind in kinds.items():
        with suppress(InputError):
            found[find_column(headers, name, kind.name)] = kind
    return {header: found.get(header, others) for header in text}


def require_rows(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise InputError(f"{path} is empty: it has no rows below its header.")
    return table
