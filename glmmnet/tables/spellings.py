"""Recognising a level from training in another file, which may store it differently."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

from glmmnet.errors import FitWarning, listing
from glmmnet.tables.checks import fold
from glmmnet.tables.values import BLANK, BLANK_WORDS, YES_NO

MOST_COMPARED_LEVELS = 100_000
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,14})([.,][0-9]{1,2}|[.,][0-9]{4,})?")
"""A number with no leading zero and no chance of separated thousands."""
_ESCAPED_FORMULA = re.compile(r"'[-=+@]")


@dataclass(frozen=True)
class Spellings:
    """The labels of one column in training. ``integers`` says that they were stored as whole numbers."""

    name: str
    labels: list[str]
    integers: bool

    def respell(self, unseen: Iterable[str], numeric: bool) -> list[str | None]:
        """For each label that training never saw, the one that it stands for, or None if it is a new level.

        ``numeric`` says that the labels come from a column of numbers, which has lost how they were written.
        """
        return [self._respell(text, numeric) for text in unseen]

    def _respell(self, text: str, numeric: bool) -> str | None:
        if text == BLANK:
            return _only(self._blank_words) if numeric else None
        if self.integers and text.casefold() in BLANK_WORDS:
            return BLANK
        if _ESCAPED_FORMULA.match(text):
            return text[1:]
        if self._by_answer:
            return _only(self._by_answer.get(_answer(text), []))
        if text.isdecimal() and not (numeric and self._has_fractions):
            return None
        value = _value(text)
        same = [] if value is None else self._by_value.get(value, [])
        # As text, 1.10 is not 1.1; but 1000,0 is 1000, and 1,5 is 1.5.
        return _only([known for known in same if numeric or known.isdecimal() or known == text.replace(",", ".")])

    def warn_of_near_misses(self, new: Iterable[str]) -> None:
        """Point out new levels that differ from known ones only by letter case, spaces or leading zeros."""
        # Past this many levels they are identifiers, and indexing them all would slow every prediction.
        if len(self.labels) > MOST_COMPARED_LEVELS:
            return
        misses = [(text, known[0]) for text in new if (known := self._by_look.get(_look(text)))]
        if misses:
            shown = listing((f"{text!r} (training has {known!r})" for text, known in misses), 3)
            warnings.warn(
                f"Column {self.name!r} has levels that count as new but resemble known ones: {shown}. If they are the "
                "same, spell them as in training; read_table keeps leading zeros, which a spreadsheet drops.",
                FitWarning,
                stacklevel=2,
            )

    def twins(self) -> list[list[str]]:
        """Sets of levels that differ only by letter case, spaces or a closing full stop."""
        return [same for same in _grouped(self.labels, _typed).values() if len(same) > 1]

    @cached_property
    def _blank_words(self) -> list[str]:
        return [text for text in self.labels if text.casefold() in BLANK_WORDS]

    @cached_property
    def _has_fractions(self) -> bool:
        return any("." in text or "," in text for text in self.labels)

    @cached_property
    def _by_answer(self) -> dict[Hashable, list[str]]:
        """Empty unless the levels are one yes and one no."""
        found = _grouped([text for text in self.labels if text != BLANK], _answer) if len(self.labels) <= 3 else {}
        return found if set(found) == {0.0, 1.0} else {}

    @cached_property
    def _by_value(self) -> dict[Hashable, list[str]]:
        return _grouped(self.labels, _value)

    @cached_property
    def _by_look(self) -> dict[Hashable, list[str]]:
        return _grouped(self.labels, _look)


def _answer(text: str) -> float | None:
    return float(text) if text in ("0", "1") else YES_NO.get(text.casefold())


def _value(text: str) -> float | None:
    return float(text.replace(",", ".")) if _DECIMAL.fullmatch(text) else None


def _typed(text: str) -> str:
    return fold(unicodedata.normalize("NFKC", text)).replace(" ", "").rstrip(".")


def _look(text: str) -> str:
    return _typed(text).lstrip("0")


def _grouped(labels: Iterable[str], key: Callable[[str], Hashable]) -> dict[Hashable, list[str]]:
    groups = defaultdict(list)
    for text in labels:
        groups[key(text)].append(text)
    return dict(groups)


def _only(labels: list[str]) -> str | None:
    return labels[0] if len(labels) == 1 else None
