"""Numbers as people write them: either decimal mark, separated thousands, currencies, percentages and brackets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmmnet.tables.checks import refuse_rows
from glmmnet.tables.files.cells import Distinct, arrow_text, is_blank_word, matches, raw_bytes, sample_of
from glmmnet.tables.options import spelled

EXACT_DIGITS = 15
CURRENCIES = {
    "€": "€|EURO?|Euro",
    "$": r"(?:US|AU?|CA?|NZ|HK|S|R)?\$|USD|AUD|CAD|NZD|HKD|SGD|BRL|MXN",
    "£": "£|GBP",
    "¥": "¥|￥|円|元|JPY|CNY|RMB",
    "₹": r"₹|₨|INR|Rs\.?",
    "kr": r"kr\.?|SEK|NOK|DKK",
    "CHF": r"CHF|S?Fr\.",
    "zł": "zł|PLN",
    "Kč": "Kč|CZK",
    "₩": "₩|KRW",
    "₺": "₺|TRY",
    "₪": "₪|ILS",
    "₽": r"₽|RUB|руб\.?",
    "₴": "₴|UAH",
    "₱": "₱|PHP",
    "₦": "₦|NGN",
    "฿": "฿|THB",
    "₫": "₫|VND",
    "Rp": r"Rp\.?|IDR",
    "Ft": "Ft|HUF",
    "lei": "lei|RON",
    **{code: code for code in ("AED", "SAR", "MYR", "KES", "EGP")},
    "ZAR": "ZAR",
}
_SPACES, _MINUSES = " \u00a0\u202f\u2009", "−–-"
_CURRENCY, _GAP, _SIGN = f"(?:{'|'.join(CURRENCIES.values())})", f"[{_SPACES}]*", f"[+{_MINUSES}]"
_ACCOUNTING_ZERO = f"{_CURRENCY}{_GAP}[-–—]|[-–—]{_GAP}{_CURRENCY}"
_NO_CENTS = "[-–—=]{1,2}"
"""As in 450,- for a whole amount."""
_CREDIT, _DEBIT = r"(?:CR|Cr|cr)\.?", r"(?:DR|Dr|dr)\.?"
DASHES = ("-", "–", "—")


def _pattern(mark: str) -> str:
    """Every form of a number whose decimal mark is ``mark``."""
    other = "," if mark == "." else "."
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{between}]\d{{3}})+" for between in (other, _SPACES, "'’"))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    digits = rf"(?:(?:\d+|{grouped}{lakhs})(?:[{mark}](?:{_NO_CENTS}|\d*))?|[{mark}]\d+)"
    amount = rf"(?:{digits}(?:[eE][-+]?\d+|{_GAP}(?:%|{_CURRENCY}))?|{_CURRENCY}{_GAP}{digits})"
    negative = rf"\({_GAP}{amount}{_GAP}\)|{amount}-|{_CURRENCY}{_GAP}(?:{_SIGN}{digits}|\({digits}\))"
    booked = f"{amount}{_GAP}(?:{_CREDIT}|{_DEBIT})"
    return f"^(?:{_SIGN}?{amount}|{negative}|{booked}|{_ACCOUNTING_ZERO}|{_SIGN}?(?i:inf|infinity))$"


PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def number_traits(text: pa.Array) -> Iterator[tuple[str, np.ndarray]]:
    """Which cells are numbers, and what they show of how their column is written.

    "." and "," are numbers under that decimal mark alone; "either ." and "either ," are like 1.234 and 1,234.
    """
    point, comma = matches(text, PATTERNS["."]), matches(text, PATTERNS[","])
    number = point | comma
    yield "number", number
    if not number.any():
        return
    yield ".", point & ~comma
    yield ",", comma & ~point
    for mark, alone in ((".", point & ~comma), (",", comma & ~point)):
        yield f"either {mark}", point & comma & matches(text, rf"\d[{mark}]\d")
        yield "not whole", alone & matches(text, f"[{mark}]")
    yield "not whole", number & matches(text, rf"\d[eE][-+]?\d|%|(?i:inf)|(?:\d\D?){{{EXACT_DIGITS + 1}}}")
    yield "code", matches(text, rf"^(?:0\d+|\d{{{EXACT_DIGITS + 1},}})$")
    yield "like 1E5", matches(text, r"^\d+E\d+$")
    yield "accounting", number & matches(text, rf"\(|^(?:{_ACCOUNTING_ZERO})$")
    yield "percent", number & matches(text, "%")
    if (number & matches(text, _CURRENCY)).any():
        yield from ((f"currency {name}", number & matches(text, signs)) for name, signs in CURRENCIES.items())


def with_accounting_zeros(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Excel's accounting style writes zero as a dash, padded to line up with the digits. The cells are untrimmed."""
    dashes = pc.match_substring_regex(cells, r"^\s*[-–]\s+$").fill_null(False)
    if not pc.any(dashes).as_py():
        return cells
    others = pc.unique(cells.filter(pc.invert(dashes))).drop_null()
    others = others.filter(~is_blank_word(pc.utf8_trim_whitespace(others)))
    bare = pc.utf8_trim_whitespace(others)
    if not len(others) or not (matches(bare, PATTERNS["."]) | matches(bare, PATTERNS[","])).all():
        return cells
    widths, paddings = [], []
    for own in (others, pc.unique(cells.filter(dashes))):
        widths += pc.utf8_length(own).to_pylist()
        paddings.append(pc.subtract(pc.utf8_length(own), pc.utf8_length(pc.utf8_rtrim_whitespace(own))).to_numpy())
    # In a file of fixed widths every cell is padded, and a dash says nothing more than elsewhere.
    lined_up = len(set(widths)) > 1 and paddings[1].min() > paddings[0].max() and len(set(paddings[0])) <= 2
    separated = matches(bare, r"\d[.,'’\s]\d{3}\b").any() and matches(others, r"[\s)]$").all()
    return pc.if_else(dashes, "0", cells) if lined_up or (separated and len(set(widths)) > 1) else cells


def plain_numbers(text: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The cells as int64 or float64 if all are written as a program writes them, which is the quick and usual case."""
    sample = sample_of(text)
    whole = bool(matches(sample, r"^-?\d+$").all())
    # One cell such as 0.5 or 12.25 shows that the point is a decimal mark.
    if not whole and not matches(sample, r"^-?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,})|\d{4,}\.\d+)$").any():
        return None
    try:
        kind = pa.int64() if whole else pa.float64()
        sample.cast(kind)
        numbers = text.cast(kind)
    except pa.ArrowInvalid:
        return None
    return None if any(_has_codes(piece, whole) for piece in text.chunks) else numbers


def _has_codes(text: pa.Array, whole: bool) -> bool:
    """Whether any of these numbers has a leading zero or, if they are whole, too many digits."""
    characters, bounds = raw_bytes(text)
    lengths = np.diff(bounds)
    starts = bounds[:-1][lengths > 1]
    after_zero = characters[starts[characters[starts] == ord("0")] + 1]
    return bool((after_zero != ord(".")).any() or (whole and lengths.max(initial=0) > EXACT_DIGITS))


@dataclass(frozen=True)
class NumberForm:
    """How a column's numbers are written. ``mark`` is None where the file does not show its decimal mark."""

    mark: str | None
    whole: bool
    percent: bool
    dash_is_zero: bool = False

    def convert(self, cells: pd.Series, plain: pa.ChunkedArray | None = None) -> np.ndarray:
        """``plain`` is the result of ``plain_numbers``, if that is already known."""
        kind = np.int64 if self.whole else np.float64
        if plain is None or pa.types.is_timestamp(plain.type):
            plain = plain_numbers(arrow_text(cells))
        if plain is not None and not self.percent and (self.mark == "." or pa.types.is_integer(plain.type)):
            return plain.to_numpy().astype(kind, copy=False)
        distinct = Distinct.of(cells)
        text, mark = distinct.text, self.mark or "."
        readable = matches(text, PATTERNS[mark])
        if self.mark is None:
            mend = f"Say which, as in {spelled('decimal', 'point')} or {spelled('decimal', 'comma')}."
            problem = "is ambiguous, as its mark could be decimal or could separate thousands"
            refuse_rows(distinct.spread(readable & matches(text, r"\d[.,]\d"), False), cells, problem, mend)
        mend = (
            f"Correct or empty those cells. If the column holds labels, say so: labels=[{cells.name!r}] in Python, "
            f"or 'data.categories=[{cells.name}]' on the command line. If a word means unknown, list it under blanks."
        )
        problem = f"holds numbers{' with a decimal comma' if mark == ',' else ''}, except for"
        refuse_rows(distinct.spread(~readable, False), cells, problem, mend)
        if not matches(text, f"{_DEBIT}$").any():
            problem = "is ambiguous, as Cr could be a credit or a crore"
            refuse_rows(distinct.spread(matches(text, r"[Cc]r\.?$"), False), cells, problem, "Write plain numbers.")
        numbers = values_of(text, mark)
        if self.percent:
            bare = distinct.spread(~matches(text, "%") & (np.abs(numbers) >= 1), False)
            refuse_rows(bare, cells, "holds percentages, so a number without % is ambiguous", "Add the sign.")
        result = distinct.spread(numbers, np.nan).astype(kind, copy=False)
        return np.where(cells.isin(DASHES), 0, result) if self.dash_is_zero else result


def values_of(text: pa.Array, mark: str) -> np.ndarray:
    """The values of cells that match the pattern of ``mark``."""
    text = pc.replace_substring_regex(text, rf"(\d)[{mark}]{_NO_CENTS}", r"\1")
    negative = matches(text, rf"\(|^\D*[{_MINUSES}]\D*(?:\d|(?i:inf))|\d\D*-$|{_CREDIT}$")
    text, percent = pc.replace_substring_regex(text, f"(?:{_CREDIT}|{_DEBIT})$", ""), matches(text, "%")
    if matches(text, _CURRENCY).any():
        text = pc.replace_substring_regex(text, f"^(?:{_ACCOUNTING_ZERO})$", "0")
        text = pc.replace_substring_regex(text, _CURRENCY, "")
    text = pc.utf8_trim(text, f"()+%{_SPACES}{_MINUSES}")
    text = pc.replace_substring_regex(text, f"[{',' if mark == '.' else '.'}'’{_SPACES}]", "")
    text = pc.replace_substring(text, ",", ".")
    if percent.any():
        # Shifting the point in the text gives exactly the number that 0.153 would; dividing 15.3 by 100 need not.
        text = pc.if_else(percent, pc.replace_substring_regex(text, "^(.+)$", r"\1e-2"), text)
    return np.where(negative, -1, 1) * text.cast(pa.float64()).to_numpy()
