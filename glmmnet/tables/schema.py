"""The columns that a model was trained on, and the encoding of any table by them."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmmnet.errors import FitWarning, InputError, listing
from glmmnet.tables.amounts import Amount
from glmmnet.tables.checks import column, find_column, fold
from glmmnet.tables.columns import Levels, Numeric, column_reader, learn_feature
from glmmnet.tables.foreign import plain
from glmmnet.tables.roles import AMOUNT_ROLES, Roles, named_columns
from glmmnet.tables.values import BLANK, as_numbers

log = logging.getLogger(__name__)

MOST_CATEGORY_LEVELS = 2_000
SHARED_ROWS = 2_000_000
OPEN_END = 300 * 365
"""Days since 1970, beyond which a date stands for no end."""


@dataclass(frozen=True)
class Rows:
    """A table as arrays, in the schema's column order.

    numeric: (rows, numeric features) float64, NaN where blank.
    categories, groups: (rows, columns) int64 level codes, ``UNSEEN`` for a level that training never saw.
    exposure, weights, offset, trials: (rows,) float64, or None.
    coordinates: (rows, columns) float64, NaN where blank or absent; None if the model has none.
    unexposed: which rows have no exposure, or None if all have some. Models see an exposure of 1 there.
    """

    numeric: np.ndarray
    categories: np.ndarray
    groups: np.ndarray
    exposure: np.ndarray | None = None
    weights: np.ndarray | None = None
    offset: np.ndarray | None = None
    trials: np.ndarray | None = None
    coordinates: np.ndarray | None = None
    unexposed: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.numeric)

    def take(self, rows: np.ndarray | slice) -> Rows:
        arrays = (getattr(self, field.name) for field in fields(self))
        return Rows(*(None if array is None else array[rows] for array in arrays))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Schema:
    """``amounts`` maps exposure, weights, offset and trials to their columns, where they are used.

    ``coordinates`` are the columns that place a group's levels. Only a new level needs them.
    """

    features: list[Numeric | Levels]
    groups: list[Levels]
    amounts: dict[str, str]
    targets: list[str]
    coordinates: Sequence[str] = ()

    @classmethod
    def learn(
        cls, table: pd.DataFrame, roles: Roles, targets: Sequence[str], coordinates: Sequence[str] = ()
    ) -> Schema:
        named = [(role, name, find_column(table.columns, name, role)) for role, name in named_columns(roles)]
        _refuse_clashes(named, targets)
        taken = {find_column(table.columns, name, "a coordinate") for name in coordinates}
        if roles.features is None:
            taken |= {header for _, _, header in named}
            spare = [name for name in table.columns if name not in taken and fold(name) not in map(fold, targets)]
            named += [("features", name, name) for name in spare]
        schema = cls(
            features=[learn_feature(name, plain(table[header])) for role, name, header in named if role == "features"],
            groups=[Levels.learn(name, plain(table[header])) for role, name, header in named if role == "groups"],
            amounts={role: name for role, name, _ in named if role in AMOUNT_ROLES},
            targets=list(targets),
            coordinates=list(coordinates),
        )
        for category in schema.categories:
            if len(category) > MOST_CATEGORY_LEVELS:
                raise InputError(
                    f"Feature {category.name!r} has {len(category):,} levels; the limit is {MOST_CATEGORY_LEVELS:,}. "
                    "List it under groups, or leave it out of features if it is an identifier."
                )
        return schema

    @property
    def numeric(self) -> list[Numeric]:
        return [feature for feature in self.features if isinstance(feature, Numeric)]

    @property
    def categories(self) -> list[Levels]:
        return [feature for feature in self.features if isinstance(feature, Levels)]

    @property
    def input_names(self) -> list[str]:
        """The features in the order of ``Rows``: the numbers, and then the categories."""
        return [own.name for own in self.numeric] + [own.name for own in self.categories]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.input_names)}

    def values(self, rows: Rows, name: str) -> np.ndarray:
        """One feature's numbers or level codes."""
        at, count = self._positions[name], rows.numeric.shape[1]
        return rows.numeric[:, at] if at < count else rows.categories[:, at - count]

    def encode(self, table: pd.DataFrame, *, fitting: bool = False) -> Rows:
        """Check and encode a table. Columns are found by name; others are ignored."""
        read = column_reader(table)

        def stack(columns: Sequence[Numeric | Levels], role: str, dtype: type) -> np.ndarray:
            result: np.ndarray = np.empty((len(table), len(columns)), dtype=dtype, order="F")
            for position, known in enumerate(columns):
                result[:, position] = read(known, role)
            return result

        optional = self.coordinates or "weights" in self.amounts
        present = set(map(fold, table.columns)) if optional else set()
        amounts = {
            role: read(Amount(name, role, allow_zero=not fitting), role)
            for role, name in self.amounts.items()
            if fitting or role != "weights" or fold(name) in present
        }
        for role in ("exposure", "weights"):
            if role in amounts and (zero := amounts[role] == 0).any():
                amounts |= {role: amounts[role] + zero} | ({"unexposed": zero} if role == "exposure" else {})
        if self.coordinates:
            blank = pd.Series(np.nan, table.index)
            cells = (column(table, at, "a coordinate") if fold(at) in present else blank for at in self.coordinates)
            amounts["coordinates"] = np.column_stack([as_numbers(own, "a coordinate") for own in cells])
        numeric, categories = stack(self.numeric, "a feature", float), stack(self.categories, "a feature", np.int64)
        warn_of_far_values(zip(self.numeric, numeric.T, strict=True))
        return Rows(numeric, categories, stack(self.groups, "a group", np.int64), **amounts)

    def sharing(self, table: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        """A large table's values, with its columns of floats in the memory of its encoded ``rows``."""
        if len(table) < SHARED_ROWS:
            return table
        encoded = {own.name: values for own, values in zip(self.numeric, rows.numeric.T, strict=True) if not own.dates}
        columns = {
            name: encoded[name] if name in encoded and values.dtype in (np.float32, np.float64) else values.copy()
            for name, values in table.items()
        }
        shared = pd.DataFrame(columns, table.index, copy=False)
        shared.attrs = table.attrs
        return shared

    def narrowed(self, rows: Rows, names: Sequence[str] | None) -> tuple[Schema, Rows]:
        """The schema and the rows with these features alone. None keeps all."""
        if names is None or len(names) == len(self.features):
            return self, rows
        numeric, categories = ([known.name in names for known in kind] for kind in (self.numeric, self.categories))
        schema = replace(self, features=[known for known in self.features if known.name in names])
        return schema, replace(rows, numeric=rows.numeric[:, numeric], categories=rows.categories[:, categories])

    def with_new_levels(self, table: pd.DataFrame) -> Schema:
        """The schema with each group's new levels appended, so that existing codes keep their meaning."""
        return replace(self, groups=[group.extended(column(table, group.name, "a group")) for group in self.groups])

    def flags(self, table: pd.DataFrame) -> pd.Categorical:
        """Each row's new levels, blank cells and far values, as in "postcode: new; age: blank"."""
        codes, texts = np.zeros(len(table), dtype=np.int64), [""]
        for known in [*self.groups, *self.features]:
            values = column(table, known.name, "a feature or group")
            if isinstance(known, Levels):
                (odd, blank), note = known.gaps(values), "new"
            else:
                odd, blank, note = known.far(numbers := known.encode(values)), np.isnan(numbers), "far out of range"
            if odd.any() or blank.any():
                notes = ("", f"{known.name}: {note}", f"{known.name}: blank")
                codes, pairs = pd.factorize(3 * codes + odd + 2 * blank)
                texts = ["; ".join(filter(None, (texts[pair // 3], notes[pair % 3]))) for pair in pairs]
        return pd.Categorical(texts)[codes]

    def review(self, rows: Rows, target: np.ndarray) -> None:
        """Count blanks in the log, and warn of features that look like an identifier or like the target."""
        for feature, values in zip(self.numeric, rows.numeric.T, strict=True):
            _log_blanks(feature.name, int(np.isnan(values).sum()), "are filled with its median and flagged")
            if feature.dates and (open_ended := int((values > OPEN_END).sum())):
                said = f"Feature {feature.name!r} has {open_ended:,} open-ended dates, such as 9999-12-31, which count"
                warnings.warn(f"{said} as real days. List that date under blanks, or empty those cells.", FitWarning, 4)
        for known, codes in zip([*self.categories, *self.groups], [*rows.categories.T, *rows.groups.T], strict=True):
            if BLANK in known.labels:
                _log_blanks(known.name, int((codes == known.labels.index(BLANK)).sum()), "form a level of their own")
        for category in self.categories:
            if twins := category.spellings.twins():
                shown = listing((" and ".join(map(repr, same)) for same in twins), 3)
                mend = "They are priced apart; spell them alike if they are one."
                warnings.warn(f"Feature {category.name!r} has levels that look alike: {shown}. {mend}", FitWarning, 4)
        some = slice(None, None, max(len(rows) // 50_000, 1))
        for either in self.features:
            if concern := _concern(either, self.values(rows, either.name)[some], target[some]):
                warnings.warn(f"Feature {either.name!r} {concern}", FitWarning, stacklevel=4)


def warn_of_far_values(columns: Iterable[tuple[Numeric | Levels, np.ndarray]]) -> None:
    for known, values in columns:
        if isinstance(known, Numeric) and (far := known.far(values)).any():
            shown = (
                np.datetime64(int(at), "D") if known.dates else f"{at:g}"
                for at in (values[far][0], *(known.span or ()))
            )
            example, low, high = shown
            warnings.warn(
                f"Feature {known.name!r} has values far outside the training range of {low} to {high}, such as "
                f"{example}. Their prices are not to be trusted. If that is a code for unknown, make it a blank.",
                FitWarning,
                stacklevel=2,
            )


def _refuse_clashes(named: list[tuple[str, str, str]], targets: Sequence[str]) -> None:
    predictors: dict[str, str] = {}
    for role, name, header in named:
        if (name in targets or header in targets) and role not in ("censoring", "truncation"):
            raise InputError(
                f"The target {name!r} is also listed under {role}, which gives it away. Remove it from {role}."
            )
        if role in ("features", "groups"):
            if header in predictors:
                raise InputError(
                    f"Column {name!r} is listed under {predictors[header]} and again under {role}. Keep one."
                )
            predictors[header] = role


def _log_blanks(name: str, count: int, treatment: str) -> None:
    if count:
        log.info("%s: %s blank cells %s.", name, f"{count:,}", treatment)


def _concern(feature: Numeric | Levels, values: np.ndarray, target: np.ndarray) -> str | None:
    """Why a feature looks wrong, if it does."""
    known = ~np.isnan(target) & ~np.isnan(values)
    if len(values) < 50:
        return None
    leak = "all but gives away the target. If it is not known when a price is set, leave it out of features."
    claimed = target != 0
    if 10 <= claimed.sum() <= len(target) - 10 and (np.isnan(values) == ~claimed).all():
        return leak
    values, target, claimed = values[known], target[known], claimed[known]
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) < 2 or np.ptp(target) == 0:
        return None
    whole = not (values % 1).any() and not getattr(feature, "dates", False)
    dense = isinstance(feature, Levels) or np.ptp(values) < 10 * len(values) or (np.diff(values) > 0).all()
    if whole and dense and len(distinct) > 0.98 * len(values) >= 50:
        return "looks like an identifier: nearly every row has its own value. Leave it out of features."
    if len(distinct) < len(values) / 10:
        fitted = (np.bincount(codes, target) / np.bincount(codes))[codes]
        explained = 1 - np.var(target - fitted) / np.var(target)
    else:
        explained = np.corrcoef(values, target)[0, 1] ** 2 if isinstance(feature, Numeric) else 0
    marks_claims = 10 <= claimed.sum() <= len(target) - 10 and ((values != 0) == claimed).all()
    return leak if explained > 0.98 or marks_claims else None
