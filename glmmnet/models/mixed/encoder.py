"""GLMM encoding: each level of a group becomes its credibility-weighted mean, for any other model to use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from glmmnet.errors import InputError, require_number
from glmmnet.models.base import generator_of
from glmmnet.models.manual import manual_page
from glmmnet.models.mixed.glmm import GLMM
from glmmnet.models.targets import as_targets
from glmmnet.tables.checks import as_table, column, find_column, refuse_rows
from glmmnet.tables.columns import Levels
from glmmnet.tables.roles import AMOUNT_ROLES, name_list
from glmmnet.tables.values import as_numbers, is_dates, is_numbers


class _Codes(NamedTuple):
    """``values`` has each level's code, and last the code of a level that was never seen."""

    levels: Levels
    values: np.ndarray

    def of(self, table: pd.DataFrame) -> np.ndarray:
        return self.values[self.levels.encode(column(table, self.levels.name, "a group"))]


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class GLMMEncoder(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Replaces each group's labels by g⁻¹(intercept + effect), from a random-intercept model of that group alone.

    ``fit_transform`` is cross-fitted: a row's code comes from the other folds, so it never depends on the row's own
    target. ``transform`` uses all the training rows, and is for new rows. Other columns pass through unchanged.

    groups: the columns to encode. By default those of text or categories; if there are none, all with no other role.
    family, link, power, prior_sd, weights, offset, trials: as in ``GLMM``.
    exposure: the column of time at risk. A code is for an exposure of 1.
    n_folds: how many parts the training rows are dealt into.
    random_state: the seed for that.

    After fitting: ``encodings_``, ``unseen_`` and ``group_sd_``, each by group.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> encoder = glmmnet.GLMMEncoder(family="poisson", groups=["group1"], exposure="exposure", random_state=0)
    >>> encoder.fit_transform(policies, policies["claims"])["group1"].dtype
    dtype('float64')
    """

    family: str = "gaussian"
    groups: Sequence[str] | None = None
    link: str | None = None
    power: float | None = None
    prior_sd: float | None = None
    exposure: str | None = None
    weights: str | None = None
    offset: str | None = None
    trials: str | None = None
    n_folds: int = 5
    random_state: int | np.random.RandomState | None = None

    def fit(self, X: Any, y: Any) -> Self:
        """Learn each level's code from all the rows."""
        table = as_table(X)
        targets = as_targets(y, table)
        models = {name: self._model(name).fit(table, targets) for name in self._group_names(table, targets)}
        self._codes = {name: _codes_of(model) for name, model in models.items()}
        self.encodings_ = {
            name: pd.Series(values[:-1], index=levels.index(), name="code")
            for name, (levels, values) in self._codes.items()
        }
        self.unseen_ = {name: float(codes.values[-1]) for name, codes in self._codes.items()}
        self.group_sd_ = {name: model.group_sd_[name] for name, model in models.items()}
        self.feature_names_in_, self.n_features_in_ = np.array(table.columns, dtype=object), table.shape[1]
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """The table with codes in place of labels. A level that training never saw gets g⁻¹(intercept)."""
        check_is_fitted(self)
        table = as_table(X)
        return _replaced(table, {name: codes.of(table) for name, codes in self._codes.items()})

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, and give each training row the code that the other folds give its level."""
        table = as_table(X)
        targets, folds = as_targets(y, table), self._deal(len(table))
        self.fit(table, targets)
        encoded = {name: np.empty(len(table)) for name in self._codes}
        for fold in range(self.n_folds):
            own = folds == fold
            for name, values in encoded.items():
                values[own] = _codes_of(self._model(name).fit(table[~own], targets[~own])).of(table[own])
        return _replaced(table, encoded)

    def _deal(self, n_rows: int) -> np.ndarray:
        require_number("n_folds", self.n_folds, at_least=2, whole=True)
        if self.n_folds > n_rows:
            raise InputError(
                f"{n_rows} rows cannot be dealt into {self.n_folds} folds. Lower n_folds, or give more rows."
            )
        return generator_of(self.random_state).permutation(n_rows) % self.n_folds

    def _model(self, group: str) -> GLMM:
        shared = {name: getattr(self, name) for name in ("family", "link", "power", "prior_sd", *AMOUNT_ROLES)}
        return GLMM(features=[], groups=[group], random_state=0, **shared)

    def _group_names(self, table: pd.DataFrame, targets: pd.DataFrame) -> list[str]:
        if self.groups is None:
            amounts = {role: getattr(self, role) for role in AMOUNT_ROLES if getattr(self, role) is not None}
            taken = [find_column(table.columns, str(name), role) for role, name in amounts.items()]
            names = _label_columns(table.drop(columns=[*taken, *targets.columns], errors="ignore"))
        else:
            names = name_list("groups", self.groups)
        if not names:
            raise InputError("There is no column to encode. Name one, as in groups=['postcode'].")
        return names

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        tags.target_tags.required = True
        return tags


def _label_columns(table: pd.DataFrame) -> list[str]:
    """The columns of text or categories, or else all of them, provided that they could be labels."""
    names = [
        name
        for name, values in table.items()
        if isinstance(values.dtype, pd.CategoricalDtype) or not (is_numbers(values) or is_dates(values))
    ]
    if names:
        return names
    for _, values in table.items():
        if is_numbers(values):
            mend = "Name the columns to encode, as in groups=['postcode']."
            refuse_rows(as_numbers(values, "a group") % 1 > 0, values, "holds fractions, which are not labels", mend)
    return list(table.columns)


def _codes_of(model: GLMM) -> _Codes:
    eta = model.coefficients()["estimate"]["intercept"] + np.append(model.random_effects()["mean"], 0.0)
    return _Codes(model.schema_.groups[0], model.family_.location(torch.from_numpy(eta)).numpy())


def _replaced(table: pd.DataFrame, codes: dict[str, np.ndarray]) -> pd.DataFrame:
    result = table.copy(deep=False)
    for name, values in codes.items():
        result[find_column(table.columns, name, "a group")] = values
    return result
