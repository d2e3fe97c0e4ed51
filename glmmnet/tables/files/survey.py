"""Deciding what each column of text cells holds, from the whole file, so that every chunk is read alike."""

from __future__ import annotations

import logging
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from enum import Enum, auto

import pandas as pd
import pyarrow as pa

from glmmnet.errors import FitWarning, InputError, listing
from glmmnet.tables.columns import MOSTLY_NUMBERS
from glmmnet.tables.files.cells import Distinct, arrow_text, is_blank_word, matches, sample_of
from glmmnet.tables.files.date_forms import FIRST_SHORT_YEAR, DateForm, date_traits, plain_dates
from glmmnet.tables.files.number_forms import NumberForm, number_traits, plain_numbers
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.values import YES_NO

log = logging.getLogger(__name__)

Tally = Counter[str]
"""How many of a column's cells have each trait."""
Form = NumberForm | DateForm


class Kind(Enum):
    """What is wanted of a column."""

    LABELS = auto()
    NUMBERS = auto()
    DATES = auto()
    INFERRED = auto()
    """Whatever it holds. A stray cell or an ambiguous form is an error."""
    SPARE = auto()
    """Not needed, so never an error: numbers or dates if that is beyond doubt, and otherwise text."""
    COPIED = auto()
    """Not needed, and left as written. It may still show how the file writes numbers and dates."""


@dataclass
class Survey:
    """``usual_mark`` is the decimal mark that goes with the file's delimiter, if one does.

    ``plain`` keeps the latest chunk's columns that were converted on the way, so that it need not be done again.
    """

    kinds: Mapping[str, Kind]
    options: ReadOptions
    usual_mark: str | None
    tallies: dict[str, Tally] = field(default_factory=lambda: defaultdict(Counter))
    plain: dict[str, pa.ChunkedArray | None] = field(default_factory=dict)

    def add(self, chunk: pd.DataFrame) -> None:
        # A copied column only lends evidence, and its first chunk has enough of that.
        ignored = (Kind.LABELS, Kind.COPIED) if self.tallies else (Kind.LABELS,)
        names = [name for name, kind in self.kinds.items() if kind not in ignored]
        # Arrow lets go of Python's lock while it converts a column.
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            for name, (tally, plain) in zip(names, pool.map(_tally, [chunk[name] for name in names]), strict=True):
                self.tallies[name].update(tally, rows=len(chunk))
                self.plain[name] = plain

    def forms(self) -> dict[str, Form]:
        """The form of each column that is to become numbers or dates."""
        shown = Tally()
        for tally in self.tallies.values():
            if tally["filled"] in (tally["number"], tally["date"]):
                shown.update(tally)
        found = {name: self._form(name, tally, shown) for name, tally in self.tallies.items()}
        return {name: form for name, form in found.items() if form is not None}

    def _form(self, name: str, tally: Tally, shown: Tally) -> Form | None:
        kind = self.kinds[name]
        if kind is Kind.COPIED:
            return None
        if kind is Kind.NUMBERS:
            # Yes and no stay as they are written, for the model to read.
            return None if tally["yes or no"] else self._number_form(name, tally, shown)
        if kind is Kind.DATES or _mostly(tally, "date"):
            return self._date_form(name, tally, shown)
        if tally["code"] or tally["like 1E5"] == tally["filled"] > 0:
            if kind is Kind.INFERRED and tally["number"] == tally["filled"]:
                log.info("%s: read as labels, since its cells look like codes, as 007 does.", name)
            return None
        # Among whole numbers, a cell such as 2A suggests postcodes rather than a slip.
        coded = tally["letters and digits"] and not (tally["not whole"] or tally["."] or tally[","])
        return self._number_form(name, tally, shown) if _mostly(tally, "number") and not coded else None

    def _number_form(self, name: str, tally: Tally, shown: Tally) -> NumberForm | None:
        mark = self.options.decimal or self._decimal_mark(tally, shown)
        currencies = [trait.removeprefix("currency ") for trait in +tally if trait.startswith("currency ")]
        if self.kinds[name] is Kind.SPARE:
            against = mark is None or tally["," if mark == "." else "."]
            if against or tally["number"] < tally["filled"] or currencies or 0 < tally["percent"] < tally["number"]:
                return None
        if len(currencies) > 1:
            raise InputError(f"Column {name!r} mixes currencies: {listing(currencies)}. Convert its amounts to one.")
        whole = tally["number"] == tally["rows"] and not tally["not whole"] and not tally[f"either {mark}"]
        return NumberForm(mark, whole, percent=tally["percent"] > 0, dash_is_zero=tally["accounting"] > 0)

    def _decimal_mark(self, tally: Tally, shown: Tally) -> str | None:
        """The column's own cells decide, and then the other columns'."""
        if tally["."] or tally[","]:
            mark, other = (".", ",") if tally["."] >= tally[","] else (",", ".")
            # One mistyped cell must not turn a column of decimals into thousands.
            lone = shown[mark] <= 1 < tally[f"either {other}"] and other == self.usual_mark
            return None if lone else mark
        if not tally["either ."] and not tally["either ,"]:
            return "."
        marks = [mark for mark in ".," if shown[mark]]
        if self.usual_mark == "." and not tally["either ,"]:
            return None if marks == [","] else "."
        return marks[0] if len(marks) == 1 else None

    def _date_form(self, name: str, tally: Tally, shown: Tally) -> DateForm | None:
        day_first = self.options.day_first
        if day_first is None and (tally["day first"] or tally["month first"]):
            day_first = tally["day first"] >= tally["month first"]
        elif day_first is None and bool(shown["day first"]) != bool(shown["month first"]):
            day_first = bool(shown["day first"])
        if self.kinds[name] is Kind.SPARE:
            against = tally["either order"] if day_first is None else tally["month first" if day_first else "day first"]
            if against or tally["date"] < tally["filled"]:
                return None
        if tally["short year"]:
            warnings.warn(
                f"Column {name!r} has years of two digits, which were read as {FIRST_SHORT_YEAR} to "
                f"{FIRST_SHORT_YEAR + 99}. Write all four digits if any lie outside that.",
                FitWarning,
                stacklevel=2,
            )
        return DateForm(day_first)


def _mostly(tally: Tally, trait: str) -> bool:
    """Whether all the filled cells have the trait, or all but a few slips."""
    alike, filled = tally[trait], tally["filled"]
    return alike > 0 and (alike >= MOSTLY_NUMBERS * filled or (alike == filled - 1 and alike >= 4))


def _tally(cells: pd.Series) -> tuple[Tally, pa.ChunkedArray | None]:
    """The column's tally, and its values if they are plain numbers or dates."""
    text = arrow_text(cells)
    filled = len(text) - text.null_count
    if (numbers := plain_numbers(text)) is not None:
        fractional = filled * pa.types.is_floating(numbers.type)
        return Tally({"filled": filled, "number": filled, "not whole": fractional, ".": fractional}), numbers
    if (dates := plain_dates(text)) is not None:
        return Tally(filled=filled, date=filled), dates
    return Tally(filled=filled) if _plainly_text(sample_of(text)) else _full_tally(cells), None


def _full_tally(cells: pd.Series) -> Tally:
    distinct = Distinct.of(cells)
    counts, tally = distinct.counts(), Tally()
    traits = [*number_traits(distinct.text), *date_traits(distinct.text)]
    number = traits[0][1]
    traits += [
        ("filled", counts > 0),
        ("letters and digits", ~number & matches(distinct.text, r"\d")),
        ("yes or no", matches(distinct.text, f"(?i)^(?:{'|'.join(YES_NO)})$")),
    ]
    for trait, cells_with_it in traits:
        tally[trait] += int(counts[cells_with_it].sum())
    return tally


def _plainly_text(sample: pa.Array) -> bool:
    """Names and policy numbers can all differ, so a sample spares looking at each."""
    words = sample.filter(~is_blank_word(sample))
    if len(words) < 100 or matches(words, f"(?i)^(?:{'|'.join(YES_NO)})$").any():
        return False
    return not (next(number_traits(words))[1] | next(date_traits(words))[1]).any()
