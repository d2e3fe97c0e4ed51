"""A tariff as one SELECT, in the SQL that SQLite, DuckDB and PostgreSQL share."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmmnet.errors import InputError
from glmmnet.tables.columns import Levels, Numeric
from glmmnet.tables.values import BLANK, YES_NO
from glmmnet.tariff.keys import BandKey, Key, LevelKey, shown
from glmmnet.tariff.layouts import Line
from glmmnet.tariff.tariff import Tariff

MOST_CASES = 2000
"""A table of more levels is joined, since a CASE tries them one by one."""


def select(tariff: Tariff, table: Sequence[str], price: str) -> str:
    parts, joins = [_double(_number(tariff.base_rate))], list[str]()
    for _, layout, factors in tariff.plain():
        if isinstance(layout, Line):
            parts.append(_line(layout, factors))
        elif isinstance(key := layout.keys[0], LevelKey) and len(layout.keys) == 1 and len(key) > MOST_CASES:
            name, rows = f"t{len(joins) + 1}", _spellings(key.column, factors)
            values = ",\n    ".join(f"({_text(text)}, {_number(factor)})" for text, factor in rows)
            source = f"(WITH levels(label, factor) AS (VALUES\n    {values}) SELECT * FROM levels)"
            joins.append(f"\nLEFT JOIN {source} AS {name}\n  ON {name}.label = {_label(key.column)}")
            parts.append(f"COALESCE({name}.factor, {_number(factors[-1])})")
        else:
            parts.append(_case(layout.keys, factors.reshape(layout.shape), "\n    "))
    parts += [_double(_column(name)) for name in tariff.exposure]
    parts += [f"EXP({_double(_column(name))})" for name in tariff.offsets]
    product, source = "\n  * ".join(parts), ".".join(map(_identifier, table))
    return f"SELECT p.*,\n  {product}\n  AS {_identifier(price)}\nFROM {source} AS p{''.join(joins)}"


def _quoted(text: str, mark: str) -> str:
    if "\0" in text:
        raise InputError(f"SQL cannot hold the name or label {text!r}, which has a zero byte. Rename it.")
    return mark + text.replace(mark, mark * 2) + mark


def _identifier(name: str) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"A table's or a column's name must be some text, not {name!r}.")
    return _quoted(name, '"')


def _text(text: str) -> str:
    return _quoted(text, "'")


def _number(value: float) -> str:
    """With an exponent, or DuckDB would take it for a decimal of limited width."""
    return text if "e" in (text := repr(float(value))) else f"{text}e0"


def _column(name: str) -> str:
    return f"p.{_identifier(name)}"


def _double(value: str) -> str:
    return f"CAST({value} AS DOUBLE PRECISION)"


def _as_text(name: str) -> str:
    return f"TRIM(CAST({_column(name)} AS TEXT))"


def _is_blank(column: Numeric) -> str:
    return f"COALESCE(LOWER({_as_text(column.name)}), '') IN ('', 'nan')"


def _label(column: Levels) -> str:
    return f"COALESCE(NULLIF({_as_text(column.name)}, ''), {_text(BLANK)})"


def _spellings(column: Levels, values: Any) -> list[tuple[str, Any]]:
    """Each label with its value. A whole number comes again as a column of floats would spell it."""
    pairs = list(zip(column.labels, values, strict=False))
    return pairs + [(f"{text}.0", value) for text, value in pairs if re.fullmatch(r"-?(0|[1-9]\d*)", text)]


def _value(column: Numeric) -> str:
    if not column.yes_no:
        return _double(_column(column.name))
    yes, no = (", ".join(_text(word) for word, at in YES_NO.items() if at == answer) for answer in (1, 0))
    word = f"LOWER({_as_text(column.name)})"
    return f"(CASE WHEN {word} IN ({yes}) THEN 1 WHEN {word} IN ({no}) THEN 0 ELSE {_double(word)} END)"


def _days(column: Numeric) -> str:
    """Days since 1970 from a date's own digits, as the engines share no function for that."""
    places = (1, 4), (6, 2), (9, 2), (12, 2), (15, 2), (18, 2)
    digits = (f"NULLIF(SUBSTR({_as_text(column.name)}, {start}, {length}), '')" for start, length in places)
    year, month, day, hour, minute, second = (f"COALESCE(CAST({own} AS INTEGER), 0)" for own in digits)
    years = f"({year} - CASE WHEN {month} < 3 THEN 1 ELSE 0 END)"
    leap_days = f"FLOOR({years} / 4e0) - FLOOR({years} / 100e0) + FLOOR({years} / 400e0)"
    since_march = f"FLOOR((153 * (({month} + 9) % 12) + 2) / 5e0) + {day}"
    return (
        f"(365 * {years} + {leap_days} + {since_march} - 719469 + (3600 * {hour} + 60 * {minute} + {second}) / 86400e0)"
    )


def _line(line: Line, factors: np.ndarray) -> str:
    value = _days(line.column) if line.column.dates else _value(line.column)
    at_base, each, blank = map(_number, factors)
    power = f"POWER({_double(each)}, ({value} - ({_number(line.origin)})) / {_number(line.step)})"
    return f"CASE WHEN {_is_blank(line.column)} THEN {blank}\n    ELSE {at_base} * {power} END"


def _case(keys: Sequence[Key], factors: np.ndarray, indent: str) -> str:
    """``factors`` has an axis for each key."""
    if not keys or np.ptp(factors) == 0:
        return _number(factors.flat[0])
    key, alike = keys[0], dict[bytes, str]()
    for own in (own for own in factors if own.tobytes() not in alike):
        alike[own.tobytes()] = _case(keys[1:], own, indent + "  ")
    results = [alike[own.tobytes()] for own in factors]
    if isinstance(key, BandKey):
        column, whens = key.column, [f"WHEN {_is_blank(key.column)} THEN {results[-1]}"]
        value = _as_text(column.name) if column.dates else _value(column)
        for at, result, following in zip(key.breaks, results, results[1:], strict=False):
            end = _text(str(shown(column, at))) if column.dates else _number(at)
            whens += [f"WHEN {value} < {end} THEN {result}"] * (result != following)
        return indent.join(["CASE", *whens, f"ELSE {results[-2]} END"])
    pairs = [(text, result) for text, result in _spellings(key.column, results) if result != results[-1]]
    if len(keys) == 1:
        whens = [f"WHEN {_text(text)} THEN {result}" for text, result in pairs]
        return indent.join([f"CASE {_label(key.column)}", *whens, f"ELSE {results[-1]} END"])
    labels = defaultdict(list)
    for text, result in pairs:
        labels[result].append(_text(text))
    whens = [f"WHEN {_label(key.column)} IN ({', '.join(own)}) THEN {result}" for result, own in labels.items()]
    return indent.join(["CASE", *whens, f"ELSE {results[-1]} END"]) if whens else results[-1]
