"""Reading one column as numbers, as dates or as labels."""

from __future__ import annotations

import datetime
import decimal
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from glmmnet.errors import InputError
from glmmnet.tables.checks import refuse_rows

BLANK = "(blank)"
"""The label of a blank cell."""
BLANK_WORDS = frozenset(
    {"", ".", "-", "--", "–", "—", "?", "\\n", "nan", "nat", "null", "none", "nil", "missing"}
    | {"na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "(blank)", "(null)"}
)
"""Spellings of a blank among numbers and dates. Among labels only an empty cell is blank."""
_YES = ("yes", "y", "true", "t", "ja", "waar", "wahr", "oui", "vrai", "si", "sí", "sì", "verdadero", "vero")
_NO = ("no", "n", "false", "f", "nee", "nein", "onwaar", "falsch", "non", "faux", "falso")
YES_NO = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
_WHOLE_AS_FLOAT = re.compile(r"-?(0|[1-9]\d*)\.0")
_NEEDS_RESPELLING = r"^$|^[ (]| $|\.0$|[^ -~]"
_EPOCH = pd.Timestamp("1970-01-01")


def is_dates(values: pd.Series) -> bool:
    return types.is_datetime64_any_dtype(values) or types.infer_dtype(values, skipna=True) in ("date", "datetime")


def is_numbers(values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    kinds = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
    return types.is_numeric_dtype(values) or types.infer_dtype(values, skipna=True) in kinds


def distinct(values: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's position among the distinct values, and those values. Blank cells point at a final None."""
    try:
        codes, uniques = pd.factorize(values)
    except TypeError:
        raise InputError(f"Column {values.name!r} holds lists or other nested values. Keep one value a cell.") from None
    return np.where(codes < 0, len(uniques), codes), [*uniques.tolist(), None]


def parse_number(value: Any) -> float | None:
    """A cell as a number: NaN if it is blank, None if it is something else."""
    if value is None:
        return np.nan
    if isinstance(value, str):
        word = value.strip().casefold()
        if word in BLANK_WORDS or word in YES_NO or "_" in word:
            return np.nan if word in BLANK_WORDS else YES_NO.get(word)
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _is_yes_or_no(value: Any) -> bool:
    return isinstance(value, str) and value.strip().casefold() in YES_NO


def as_numbers(values: pd.Series, role: str, *, infinite: bool = False, yes_no: bool = True) -> np.ndarray:
    """A column as float64, with NaN for blanks. Yes and no are 1 and 0, if ``yes_no`` and no other numbers occur."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        numbers = values.values.astype(np.float64)
    elif types.is_numeric_dtype(values) and not types.is_complex_dtype(values):
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    else:
        codes, uniques = distinct(values)
        parsed = [parse_number(value) for value in uniques]
        if not yes_no or any(number and number != 1 and not np.isnan(number) for number in parsed):
            parsed = [None if _is_yes_or_no(value) else number for value, number in zip(uniques, parsed, strict=True)]
        stray = np.array([number is None for number in parsed])[codes]
        refuse_rows(stray, values, f"must hold numbers, as {role}, but does not", "Correct or empty those cells.")
        numbers = np.array(parsed, dtype=np.float64)[codes]
    if not infinite and (endless := np.isinf(numbers)).any():
        refuse_rows(endless, values, "has infinite values", "Replace them with finite numbers.")
    return numbers


def as_days(values: pd.Series, role: str) -> np.ndarray:
    """A column of dates as days since 1970, with NaN for blanks. Text must be year-month-day."""
    dates = values
    if not types.is_datetime64_any_dtype(values):
        text = values.astype("string").str.strip()
        blank = text.isna() | text.str.casefold().isin(BLANK_WORDS)
        dated = text.where(text.str.match(r"\d{4}-\d\d?-\d\d?", na=False))
        dates = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
        problem = f"must hold dates, as {role}, but does not"
        mend = "Write them as 2024-03-31, or have the reader convert them by giving day_first (data.day_first=true)."
        refuse_rows(dates.isna() & ~blank, values, problem, mend)
    if dates.dt.tz is not None:
        dates = dates.dt.tz_convert(None)
    return ((dates - _EPOCH) / pd.Timedelta(days=1)).to_numpy(dtype=np.float64, na_value=np.nan)


def label(value: Any) -> str:
    """The one spelling of a level: 1000, 1000.0 and " 1000" are all "1000", while "007" stays as it is."""
    if isinstance(value, str):
        # A Mac may store é as e and an accent.
        text = value.strip() if value.isascii() else unicodedata.normalize("NFC", value.strip())
        return (text[:-2] if text.endswith(".0") and _WHOLE_AS_FLOAT.fullmatch(text) else text) or BLANK
    if value is None:
        return BLANK
    if isinstance(value, float | np.floating | decimal.Decimal) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(value)


def as_labels(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the column's distinct labels, and those labels."""
    if types.is_float_dtype(values):
        infinite = np.isinf(values.to_numpy(dtype=np.float64, na_value=np.nan))
        refuse_rows(infinite, values, "has infinite values", "Replace them with labels, or empty those cells.")
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if types.is_integer_dtype(values) or (values.cat.categories if categorical else values).dtype == "str":
        # Millions of policy numbers need not pass through ``label`` one by one if none of them would change.
        codes, found = pd.factorize(values)
        found = found.astype("str") if categorical else found
        if types.is_integer_dtype(values) or not found.str.contains(_NEEDS_RESPELLING).any():
            labels = [*map(str, found.tolist()), *[BLANK] * bool((codes < 0).any())]
            return np.where(codes < 0, len(found), codes), pd.Index(labels, dtype=object)
    codes, uniques = distinct(values)
    if codes.max() < len(uniques) - 1:
        uniques.pop()
    merged, labels = pd.factorize(pd.Index([label(value) for value in uniques], dtype=object))
    return merged[codes], labels


def as_text(values: pd.Series) -> pd.Series:
    """A column as text, with blanks left blank. Text is kept as it is, and anything else is spelled as its label."""
    if values.dtype == "str":
        return values
    codes, uniques = distinct(values)
    text = pd.array([value if isinstance(value, str | None) else label(value) for value in uniques], dtype="str")
    return pd.Series(text.take(codes), index=values.index, name=values.name)
