"""What is learned about one column in training, and how later values are read by it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pandas.api import types

from glmmnet.errors import FitWarning, listing
from glmmnet.tables.checks import column, refuse_rows
from glmmnet.tables.spellings import MOST_COMPARED_LEVELS, Spellings
from glmmnet.tables.values import BLANK, YES_NO, as_days, as_labels, as_numbers, is_dates, is_numbers, parse_number

UNSEEN = -1
"""The code of a level that training never saw."""
MOSTLY_NUMBERS = 0.9
FEW_LEVELS, FEW_WORDS, FEW_ROWS = 10, 4, 16
_PLAIN_NUMBERS = {int, float, np.int32, np.int64, np.float32, np.float64}
_NUMBER_LIKE = re.compile(r"[-+(]?[$€£]? ?(0|[1-9]\d*|(0|[1-9]\d*)?([.,' \u00a0]\d+)+)(e[-+]?\d+)? ?[%$€£]?\)?", re.I)
_DATE_LIKE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.+Z-]+)?")


def plain_number(cell: Any) -> float | None:
    return float(cell) if type(cell) in _PLAIN_NUMBERS and abs(cell) < 2**63 else None


@dataclass(frozen=True)
class Numeric:
    """A feature of numbers, or of dates counted in days. ``yes_no`` records that its values were all 0 or 1.

    ``span`` has its lowest and highest values in training. Models of the first file format lack it.
    """

    name: str
    dates: bool = False
    yes_no: bool = False
    span: tuple[float, float] | None = None

    def encode(self, values: pd.Series) -> np.ndarray:
        if self.dates:
            return as_days(values, "in training")
        return as_numbers(values, "in training", yes_no=self.yes_no)

    def of_plain(self, cell: Any) -> float | None:
        """What ``encode`` makes of an ordinary number, and None for any other cell."""
        return None if self.dates else plain_number(cell)

    def spanning(self, values: pd.Series) -> Numeric:
        known = (numbers := self.encode(values))[~np.isnan(numbers)]
        return replace(self, span=(float(known.min()), float(known.max())) if len(known) else None)

    def far(self, numbers: np.ndarray) -> np.ndarray:
        """Which values lie outside the training range by more than its width. A constant column moves no price."""
        if self.span is None or self.span[0] == self.span[1]:
            return np.zeros(len(numbers), dtype=bool)
        low, high = self.span
        return (numbers < 2 * low - high) | (numbers > 2 * high - low)

    def gaps(self, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Which rows have a new level, which none can, and which are blank."""
        return np.zeros(len(values), dtype=bool), np.isnan(self.encode(values))


@dataclass(frozen=True)
class Levels:
    """A categorical feature or a group. ``integers`` records that the user's labels were whole numbers."""

    name: str
    labels: list[str]
    integers: bool = False

    @classmethod
    def learn(cls, name: str, values: pd.Series) -> Levels:
        """Levels in numeric order where they are numbers and alphabetical order otherwise, with the blank last."""
        if (
            types.is_integer_dtype(values)
            and not values.hasnans
            and max(int(values.max()), -int(values.min())) < 10**18
        ):
            return cls(name, list(map(str, np.sort(values.unique()).tolist())), integers=True)
        found = as_labels(values)[1]
        labels = found[found != BLANK]
        digits = all(text.removeprefix("-").isdecimal() and len(text) < 19 for text in labels)
        ordered = sorted(sorted(labels), key=int) if digits else sorted(labels)
        stored = values.cat.categories.to_series() if isinstance(values.dtype, pd.CategoricalDtype) else values
        return cls(name, ordered + [BLANK] * (len(found) - len(labels)), digits and is_numbers(stored))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _lookup(self) -> pd.Index:
        return pd.Index(self.labels, dtype=object)

    @cached_property
    def spellings(self) -> Spellings:
        return Spellings(self.name, self.labels, self.integers)

    def _alike(self, values: pd.Series) -> bool:
        """Whole numbers, then and now, have only one spelling."""
        return self.integers and types.is_integer_dtype(values)

    def _find(self, labels: pd.Index, values: pd.Series) -> np.ndarray:
        """The code of each label, allowing for the ways in which another file may store the same level."""
        found = self._lookup.get_indexer(labels)
        if (unseen := found == UNSEEN).any() and not self._alike(values):
            found[unseen] = self._lookup.get_indexer(self.spellings.respell(labels[unseen], is_numbers(values)))
        return found

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {text: code for code, text in enumerate(self.labels)}

    def of_plain(self, cell: Any) -> int | None:
        """The code of a cell that is spelled as in training, and None for any other."""
        plain = isinstance(cell, str | int | np.integer) and len(self) <= MOST_COMPARED_LEVELS
        return self._codes.get(str(cell)) if plain else None

    def encode(self, values: pd.Series) -> np.ndarray:
        # For a few quotes, a dict is many times quicker than pandas. Anything unusual takes the long way.
        if len(values) <= FEW_ROWS:
            known = [self.of_plain(values.array[at]) for at in range(len(values))]
            if None not in known:
                return np.array(known, dtype=np.int64)
        codes, labels = as_labels(values)
        found = self._find(labels, values)
        if not self._alike(values):
            self.spellings.warn_of_near_misses(labels[found == UNSEEN])
        return found[codes]

    def gaps(self, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Which rows have a level that training never saw, and which are blank."""
        codes, labels = as_labels(values)
        found = self._find(labels, values)
        blank = np.where(found == UNSEEN, labels == BLANK, self._lookup[found] == BLANK)
        return ((found == UNSEEN) & ~blank)[codes], blank[codes]

    def extended(self, values: pd.Series) -> Levels:
        """These levels, followed by any new ones in ``values``."""
        found = pd.Index(Levels.learn(self.name, values).labels, dtype=object)
        new = list(found[self._find(found, values) == UNSEEN])
        whole = (text == BLANK or re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in new)
        integers = self._alike(values) or (self.integers and all(whole))
        return Levels(self.name, self.labels + new, integers)

    def index(self) -> pd.Index:
        """The labels as the user gave them."""
        return pd.Index(
            [int(text) if self.integers and text != BLANK else text for text in self.labels], name=self.name
        )


def learn_feature(name: str, values: pd.Series) -> Numeric | Levels:
    feature = _kind_of_feature(name, values)
    return feature.spanning(values) if isinstance(feature, Numeric) else feature


def _kind_of_feature(name: str, values: pd.Series) -> Numeric | Levels:
    """Decide what a feature is. Text is a category, unless it is numbers or dates with a few stray words."""
    if is_dates(values):
        return Numeric(name, dates=True)
    if is_numbers(values):
        numbers = as_numbers(values, "a feature")
        return Numeric(name, yes_no=not ((numbers != 0) & (numbers != 1) & ~np.isnan(numbers)).any())
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Levels.learn(name, values)
    codes, labels = as_labels(values)
    blank = np.array([text == BLANK or parse_number(text) is np.nan for text in labels])
    if {YES_NO.get(text.casefold()) for text in labels[~blank]} == {0.0, 1.0}:
        return Numeric(name, yes_no=True)
    for kind, pattern in (("numbers", _NUMBER_LIKE), ("dates", _DATE_LIKE)):
        alike = np.array([pattern.fullmatch(text) is not None for text in labels])
        stray = ~alike & ~blank
        # Codes such as 007 show that the digits are labels.
        coded = any(text.isdecimal() for text in labels[stray])
        one_slip = stray[codes].sum() == 1 and alike.sum() >= 3
        if not coded and alike.any() and (one_slip or alike[codes].sum() >= MOSTLY_NUMBERS * (~blank)[codes].sum()):
            mend = (
                "Correct or empty those cells. If the column is a category, say so: astype('category') in Python, "
                f"or 'data.categories=[{name}]' on the command line."
            )
            refuse_rows(stray[codes], values, f"holds {kind}, except for", mend)
            if kind == "dates":
                return Numeric(name, dates=True)
    _warn_of_amounts_as_text(name, labels[~blank])
    _warn_of_words_among_numbers(name, labels[labels != BLANK])
    return Levels.learn(name, values)


def _warn_of_amounts_as_text(name: str, labels: pd.Index) -> None:
    fractional = [text for text in labels if not text.isdecimal()]
    if len(labels) > FEW_LEVELS and fractional and all(t.isdecimal() or _NUMBER_LIKE.fullmatch(t) for t in labels):
        warnings.warn(
            f"Feature {name!r} is text such as {fractional[0]!r}, so it is a category of {len(labels):,} levels. If it "
            f"holds amounts, read it as numbers: read_table(path, numbers=[{name!r}]), or 'data.numbers=[{name}]'.",
            FitWarning,
            stacklevel=2,
        )


def _warn_of_words_among_numbers(name: str, labels: pd.Index) -> None:
    words = [text for text in labels if not _NUMBER_LIKE.fullmatch(text) and not _DATE_LIKE.fullmatch(text)]
    if (
        0 < len(words) <= FEW_WORDS
        and len(labels) - len(words) > FEW_LEVELS
        and not any(re.search(r"^\d+\w?$", at) for at in words)
    ):
        warnings.warn(
            f"Feature {name!r} has numbers or dates mixed with {listing(map(repr, words))}, so it is a category of "
            f"{len(labels):,} levels. If such a word means unknown, make it a blank: read_table(path, "
            f"blanks=[{words[0]!r}]), or 'data.blanks=[{words[0]}]'.",
            FitWarning,
            stacklevel=2,
        )


class Encoding(Protocol):
    @property
    def name(self) -> str: ...

    def encode(self, values: pd.Series) -> np.ndarray: ...

    def of_plain(self, cell: Any) -> float | None: ...


ColumnReader = Callable[[Encoding, str], np.ndarray]


def column_reader(table: pd.DataFrame) -> ColumnReader:
    """What finds a known column in the table and encodes it, given its role.

    A lone quote is taken as one row, which is several times quicker than taking each of its columns.
    """
    cells = {}
    with suppress(ValueError, TypeError, OverflowError):  # Some Arrow columns have no type in common.
        cells = dict(zip(table.columns.tolist(), table.iloc[0].tolist(), strict=True)) if len(table) == 1 else {}

    def read(known: Encoding, role: str) -> np.ndarray:
        plain = known.of_plain(cells[known.name]) if known.name in cells else None
        return known.encode(column(table, known.name, role)) if plain is None else np.array([plain])

    return read
