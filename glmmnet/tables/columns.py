"""What is learned about one column in training, and how later values are read by it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glmmnet.tables.checks import refuse_rows
from glmmnet.tables.values import BLANK, YES_NO, as_days, as_labels, as_numbers, is_dates, is_numbers, parse_number

UNSEEN = -1
"""The code of a level that training never saw."""
MOSTLY_NUMBERS = 0.9
_NUMBER_LIKE = re.compile(r"[-+(]?[$€£]? ?(0|[1-9]\d*|(0|[1-9]\d*)?([.,' \u00a0]\d+)+)(e[-+]?\d+)? ?[%$€£]?\)?", re.I)
_DATE_LIKE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.+Z-]+)?")


@dataclass(frozen=True)
class Numeric:
    """A feature of numbers, or of dates counted in days."""

    name: str
    dates: bool = False

    def encode(self, values: pd.Series) -> np.ndarray:
        return as_days(values, "in training") if self.dates else as_numbers(values, "in training")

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

    def encode(self, values: pd.Series) -> np.ndarray:
        codes, labels = as_labels(values)
        return self._lookup.get_indexer(labels)[codes]

    def gaps(self, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Which rows have a level that training never saw, and which are blank."""
        codes, labels = as_labels(values)
        blank = np.asarray(labels == BLANK)
        return ((self._lookup.get_indexer(labels) == UNSEEN) & ~blank)[codes], blank[codes]

    def extended(self, values: pd.Series) -> Levels:
        """These levels, followed by any new ones in ``values``."""
        found = Levels.learn(self.name, values)
        new = [text for text in found.labels if text not in self._lookup]
        integers = self.integers and all(text == BLANK or re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in new)
        return Levels(self.name, self.labels + new, integers)

    def index(self) -> pd.Index:
        """The labels as the user gave them."""
        return pd.Index(
            [int(text) if self.integers and text != BLANK else text for text in self.labels], name=self.name
        )


def learn_feature(name: str, values: pd.Series) -> Numeric | Levels:
    """Decide what a feature is. Text is a category, unless it is numbers or dates with a few stray words."""
    if is_dates(values):
        return Numeric(name, dates=True)
    if is_numbers(values):
        return Numeric(name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Levels.learn(name, values)
    codes, labels = as_labels(values)
    blank = np.array([text == BLANK or parse_number(text) is np.nan for text in labels])
    if {YES_NO.get(text.casefold()) for text in labels[~blank]} == {0.0, 1.0}:
        return Numeric(name)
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
    return Levels.learn(name, values)
