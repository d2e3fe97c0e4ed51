"""Dates as people write them: year, day or month first, with months by number or by English name."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmmnet.tables.checks import refuse_rows
from glmmnet.tables.files.cells import Distinct, arrow_text, matches, sample_of
from glmmnet.tables.options import spelled

FIRST_SHORT_YEAR = 1950
"""A year of two digits is read as one of the hundred that start here."""
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = f"(?P<name>{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:[ T:]|, )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?(?: ?(?P<half>[ap]m))?"
    r"(?: ?(?:Z|UTC|(?P<zone>[-+]\d\d)(?::?(?P<zone_minute>\d\d))?))?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)",
        rf"(?P<first>\d\d?)/(?P<next>\d\d?)/{_YEAR}",
        r"(?P<first>\d\d?)-(?P<next>\d\d?)-(?P<year>\d{4})",
        rf"{_DAY}\.?[-/ ]?{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
    )
]
_ROUGHLY = rf"(?i)^\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d|^(?:\d\d?\D{{0,3}})?(?:{'|'.join(MONTHS)}).*\d\d"


def parse_date(text: str, day_first: bool) -> datetime.datetime | None:
    """The moment, in UTC if it has a time zone, or None if the text is not a date."""
    parts = next((found.groupdict() for form in _FORMS if (found := form.fullmatch(text))), None)
    if parts is None:
        return None
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["next"])[:: 1 if day_first else -1]
    month = MONTHS.index(parts["name"].lower()) + 1 if "name" in parts else int(parts["month"])
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    zone = parts["zone"] or "+00"
    ahead = datetime.timedelta(hours=int(zone), minutes=int(zone[0] + (parts["zone_minute"] or "0")))
    try:
        moment = datetime.datetime(year, month, int(parts["day"]), hour, int(parts["minute"] or 0))
        return moment + datetime.timedelta(seconds=float(parts["second"] or 0)) - ahead
    except (ValueError, OverflowError):
        return None


def _parsed(text: pa.Array, day_first: bool) -> np.ndarray:
    likely, moments = matches(text, _ROUGHLY), np.full(len(text), "NaT", dtype="datetime64[us]")
    moments[likely] = [parse_date(cell, day_first) for cell in text.filter(likely).to_pylist()]
    return moments


def date_traits(text: pa.Array) -> Iterator[tuple[str, np.ndarray]]:
    """Which cells are dates, and what they show of the order of day and month."""
    by_day, by_month = _parsed(text, True), _parsed(text, False)
    day_fits, month_fits = ~np.isnat(by_day), ~np.isnat(by_month)
    yield "date", day_fits | month_fits
    yield "day first", day_fits & ~month_fits
    yield "month first", month_fits & ~day_fits
    yield "either order", day_fits & month_fits & (by_day != by_month)
    yield "short year", (day_fits | month_fits) & ~matches(text, r"^[^:]*\d{4}")


def plain_dates(text: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The cells as timestamps if all are in ISO's form, which is the quick and usual case."""
    if not matches(sample_of(text), r"^\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?$").all():
        return None
    try:
        return text.cast(pa.timestamp("us"))
    except pa.ArrowInvalid:
        return None


@dataclass(frozen=True)
class DateForm:
    """How a column's dates are written. ``day_first`` is None where the file does not show it."""

    day_first: bool | None

    def convert(self, cells: pd.Series, plain: pa.ChunkedArray | None = None) -> np.ndarray:
        """``plain`` is the result of ``plain_dates``, if that is already known."""
        if plain is None or not pa.types.is_timestamp(plain.type):
            plain = plain_dates(arrow_text(cells))
        if plain is not None:
            return plain.to_numpy()
        distinct = Distinct.of(cells)
        distinct = replace(
            distinct, text=pc.replace_substring_regex(distinct.text, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
        )
        moments = _parsed(distinct.text, self.day_first is not False)
        mend = (
            "Correct or empty those cells; 2024-03-31 is always understood. If the column holds labels, say so: "
            f"labels=[{cells.name!r}] in Python, or 'data.categories=[{cells.name}]' on the command line."
        )
        if matches(distinct.text, r"^\d{5}(\.\d+)?$").all():
            mend = "These look like a spreadsheet's day numbers. Format the column as dates there, and save it again."
        order = {True: " with the day first", False: " with the month first", None: ""}[self.day_first]
        refuse_rows(distinct.spread(np.isnat(moments), False), cells, f"holds dates{order}, except for", mend)
        if self.day_first is None:
            unclear = distinct.spread(moments != _parsed(distinct.text, False), False)
            mend = f"Say which, as in {spelled('day_first', True)} or {spelled('day_first', False)}."
            refuse_rows(unclear, cells, "is ambiguous, as either the day or the month could come first", mend)
        return distinct.spread(moments, np.datetime64("NaT", "s"))


def looks_like_dates(values: pd.Series) -> bool:
    """Whether a column of numbers holds days such as 20220531."""
    if values.dtype.kind not in "iuf" or not len(values) or (pd.notna(first := values.iat[0]) and first < 19000101):
        return False
    some = values.iloc[:: 1 + len(values) // 50].dropna()
    if not len(some) or not some.between(19000101, 99991231).all():
        return False
    return bool(pd.to_datetime(some.astype("int64").astype("str"), format="%Y%m%d", errors="coerce").notna().all())
