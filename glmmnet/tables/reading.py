"""Reading a user's table from a file, whole or a chunk at a time."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from glmmnet.errors import InputError, suggest
from glmmnet.tables.checks import find_column, fold
from glmmnet.tables.files.date_forms import DateForm, looks_like_dates
from glmmnet.tables.files.parquet import is_parquet, parquet_chunks, read_parquet
from glmmnet.tables.files.passes import (
    Source,
    TooHasty,
    all_at_once,
    in_one_pass,
    in_two_passes,
    require_rows,
    with_blanks,
)
from glmmnet.tables.files.survey import Kind
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.roles import name_list
from glmmnet.tables.values import as_text

log = logging.getLogger(__name__)

FilePath = str | os.PathLike[str]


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
    dates: Sequence[str] = (),
    blanks: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read CSV or TSV (compressed or not), Parquet (a file or a folder), Excel, or an R, SAS, Stata or SPSS file.

    Each column becomes numbers, dates or text. How the file is written is worked out from the file; where that is
    ambiguous, an InputError names the setting that settles it. Errors count rows as a spreadsheet does.

    path: the file, or a folder of Parquet parts.
    labels: columns to keep as text, as they are written.
    numbers: columns that are numbers even if they have leading zeros.
    sheet: an Excel sheet's name or its position from 0, or the name of a data frame in an .rda file.
    header_row: the header's row, counted from 1.
    encoding: such as "cp1250".
    delimiter: "comma", "semicolon", "tab", "pipe" or "space", or that character.
    decimal: "point" or "comma", or that character.
    day_first: whether 03/04/2024 is in April.
    dates: columns that are dates even if they are written as digits, such as 20220531.
    blanks: further words or numbers that stand for a blank in any column, such as ["unknown", 999].

    >>> import glmmnet, pathlib
    >>> _ = pathlib.Path("claims.csv").write_text("postcode;paid\\n0070;1.250,50\\n")
    >>> glmmnet.read_table("claims.csv").iloc[0].tolist()[0]
    '0070'
    """
    options = ReadOptions(
        sheet=sheet,
        header_row=header_row,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        day_first=day_first,
        blanks=blanks,
    )
    labels, numbers = name_list("labels", labels), name_list("numbers", numbers)
    kinds = dict.fromkeys(numbers, Kind.NUMBERS) | dict.fromkeys(name_list("dates", dates), Kind.DATES)
    table = read_rows(path, options, kinds | dict.fromkeys(labels, Kind.LABELS))
    for name, kind in kinds.items():
        find_column(table.columns, name, kind.name.lower())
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
        table = _with_dates(_whole(file, options, kinds, others), kinds)
    for name in (name for name, values in table.items() if name not in kinds and looks_like_dates(values)):
        mend = f"dates=[{name!r}], or 'data.dates=[{name}]' on the command line"
        log.info("%s: read as numbers. If they are dates, such as 20220531, give %s.", name, mend)
    return table


def _whole(file: Path, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind) -> pd.DataFrame:
    if is_parquet(file):
        return with_blanks(require_rows(file, read_parquet(file)), options.blanks)
    with suppress(InputError, UnicodeDecodeError):
        if (clean := Source.if_clean(file, options, kinds, others)) is not None:
            return all_at_once(clean, options, kinds, others)
    return all_at_once(Source.of(file, options), options, kinds, others)


def _with_dates(table: pd.DataFrame, kinds: Mapping[str, Kind]) -> pd.DataFrame:
    """A file with types may store days as numbers such as 20220531."""
    wanted = {fold(name) for name, kind in kinds.items() if kind is Kind.DATES}
    for name in (name for name in table if fold(name) in wanted and table[name].dtype.kind in "iuf"):
        table[name] = DateForm(None).convert(as_text(table[name]))
    return table


def read_chunks(
    path: FilePath, options: ReadOptions, kinds: Mapping[str, Kind], others: Kind = Kind.INFERRED, hasty: bool = False
) -> Iterator[pd.DataFrame]:
    """The rows of ``read_rows`` a chunk at a time. Text is gone through twice, first to see how it is written.

    ``hasty`` goes through it once, and raises ``TooHasty`` if a chunk cannot be read as those before it were.
    """
    file, empty = _existing(path), True
    with _naming_damage(file):
        if is_parquet(file):
            chunks: Iterable[pd.DataFrame] = (with_blanks(chunk, options.blanks) for chunk in parquet_chunks(file))
        elif hasty:
            chunks = in_one_pass(Source.of(file, options), options, kinds, others)
        else:
            chunks = in_two_passes(Source.of(file, options), options, kinds, others)
        for chunk in filter(len, chunks):
            empty = False
            yield _with_dates(chunk, kinds)
    if empty:
        require_rows(file, pd.DataFrame())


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
    except (InputError, TooHasty, MemoryError, Warning):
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
