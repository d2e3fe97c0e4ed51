"""Checks on a user's table, with errors that name the column, the rows and the mend."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from glmmnet.errors import InputError, listing, suggest
from glmmnet.tables.foreign import NO_INDEX, as_pandas, plain

SHOWN_ROWS = 5


def as_table(data: Any) -> pd.DataFrame:
    """``data`` as a DataFrame with distinct text headers. An array's columns are named x0, x1 and so on."""
    if isinstance(data := as_pandas(data), pd.DataFrame):
        named = isinstance(data.columns.dtype, pd.StringDtype) and not data.columns.hasnans
        table = data.copy(deep=False) if named else data.set_axis([str(name) for name in data.columns], axis=1)
    elif not hasattr(data, "tocsr") and np.ndim(data) == 2:
        table = pd.DataFrame(np.asarray(data)).add_prefix("x").infer_objects()
        table.attrs[NO_INDEX] = True
    else:
        raise InputError(
            f"X must be a pandas DataFrame, a Polars or Arrow table, or a dense 2-D array, not {type(data).__name__}."
        )
    if table.columns.has_duplicates:
        repeated = listing(map(repr, table.columns[table.columns.duplicated()].unique()))
        raise InputError(f"The table has a duplicate header: {repeated}. Give each column its own name.")
    if not len(table):
        raise InputError("The table is empty: it has no rows. Check the file, and any filter applied to it.")
    return table


def fold(name: str) -> str:
    """A header without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def find_column(names: Iterable[str], name: str, role: str) -> str:
    """The header that is ``name``, or else the only one that differs from it by letter case and spaces alone."""
    headers = list(names)
    matches = [name] if name in headers else [header for header in headers if fold(header) == fold(name)]
    if len(matches) != 1:
        raise InputError(f"The table has no column {name!r}, which is needed as {role}. {suggest(name, headers)}")
    return matches[0]


def column(table: pd.DataFrame, name: str, role: str) -> pd.Series:
    return plain(table[name if name in table.columns else find_column(table.columns, name, role)])


def refuse_rows(bad: Any, values: pd.Series, problem: str, mend: str) -> None:
    """Raise an InputError if any row is ``bad``, naming the first few by their index labels."""
    if not (bad := np.asarray(bad)).any():
        return
    positions = np.flatnonzero(bad)
    shown = ", ".join(f"row {label} ({_show(value)})" for label, value in values.iloc[positions[:SHOWN_ROWS]].items())
    more = f" and {len(positions) - SHOWN_ROWS:,} more" if len(positions) > SHOWN_ROWS else ""
    raise InputError(f"Column {values.name!r} {problem}: {shown}{more}. {mend}")


def _show(value: Any) -> str:
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else value[:37] + "...")
    if types.is_scalar(value) and pd.isna(value):
        return "blank"
    return f"{value:.10g}" if isinstance(value, float) else str(value)[:40]
