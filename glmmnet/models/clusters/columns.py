"""Which features a cluster-weighted model describes and how, which are its regressors, and their tensors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.observations import Observations
from glmmnet.errors import InputError, suggest
from glmmnet.models.clusters.covariates import Numbers
from glmmnet.models.clusters.data import ClusterData
from glmmnet.solvers.linear import NUMBER, LinearTerm
from glmmnet.tables.checks import fold, refuse_rows
from glmmnet.tables.columns import UNSEEN, Levels
from glmmnet.tables.roles import name_list
from glmmnet.tables.schema import Rows, Schema

# An absurd value at prediction must not overflow when it is squared.
FARTHEST = 1e100


@dataclass(frozen=True)
class Continuous:
    """A Gaussian covariate, or the log of a log-normal one. No cluster's standard deviation is below ``least_sd``.

    ``rounded`` says that the floor comes from the gaps between its values, as with ages in whole years.
    """

    name: str
    centre: float
    least_sd: float
    rounded: bool

    @classmethod
    def learn(cls, name: str, values: np.ndarray, variance_floor: float) -> Continuous:
        known = values[~np.isnan(values)]
        # At this floor, density times gap is at most 1, as the chance of a rounded value must be.
        from_gaps = float(np.diff(np.unique(known)).min()) / math.sqrt(2 * math.pi)
        from_spread = float(known.std()) * math.sqrt(variance_floor)
        return cls(name, float(known.mean()), max(from_gaps, from_spread), from_gaps > from_spread)


@dataclass(frozen=True)
class Discrete:
    """A multinomial covariate: a category, or a number that takes only the two ``values``."""

    name: str
    labels: list[str]
    values: list[float] | None = None

    def codes(self, column: np.ndarray) -> np.ndarray:
        return column if self.values is None else np.select([column == at for at in self.values], [0, 1], UNSEEN)


@dataclass(frozen=True)
class ClusterColumns:
    """A log-normal feature is replaced by its logarithm throughout, in the regressions too."""

    schema: Schema
    lognormal: list[str]
    continuous: list[Continuous]
    discrete: list[Discrete]
    design: LinearTerm
    zero_design: LinearTerm

    @classmethod
    def learn(
        cls, schema: Schema, rows: Rows, index: pd.Index, settings: Mapping[str, Any], variance_floor: float
    ) -> ClusterColumns:
        """``settings`` names the lognormal, modelled, regressors and zero_features; None is every feature."""
        names = {setting: _feature_names(schema, setting, value) for setting, value in settings.items()}
        lognormal = names["lognormal"]
        _check_lognormal(schema, lognormal, names["modelled"])
        rows = logged(schema, lognormal, rows, index)
        discrete = [found for name in names["modelled"] if (found := _as_discrete(schema, rows, name))]
        numbers = [name for name in names["modelled"] if name not in [known.name for known in discrete]]
        # A constant column, or one that the others determine, would make every covariance singular.
        varying = [name for name, code in LinearTerm.learn(schema, rows, numbers).terms if code == NUMBER]
        continuous = [Continuous.learn(name, schema.values(rows, name), variance_floor) for name in varying]
        designs = (LinearTerm.learn(schema, rows, names[part]) for part in ("regressors", "zero_features"))
        return cls(schema, lognormal, continuous, discrete, *designs)

    def data(self, rows: Rows, y: Tensor | None = None) -> ClusterData:
        """The tensors of rows that ``logged`` has passed. Prices need no ``y``."""
        values, codes = np.empty((len(self.continuous), len(rows))), np.empty((len(self.discrete), len(rows)), np.int64)
        for i, number in enumerate(self.continuous):
            values[i] = (self.schema.values(rows, number.name) - number.centre) / number.least_sd
        for i, category in enumerate(self.discrete):
            codes[i] = category.codes(self.schema.values(rows, category.name))
        is_log = torch.tensor([number.name in self.lognormal for number in self.continuous], dtype=torch.bool)
        rounded = torch.tensor([number.rounded for number in self.continuous], dtype=torch.bool)
        design = torch.from_numpy(self.design.matrix(rows))
        same = self.zero_design.terms == self.design.terms
        return ClusterData(
            Numbers.of(torch.from_numpy(values).clamp(-FARTHEST, FARTHEST), is_log[:, None] == is_log, rounded),
            torch.from_numpy(codes),
            [len(category.labels) for category in self.discrete],
            design,
            design if same else torch.from_numpy(self.zero_design.matrix(rows)),
            Observations.of(rows, design.new_zeros(len(rows)) if y is None else y),
        )

    def log_jacobian(self, rows: Rows) -> float:
        """What turns the log-likelihood of ``data(rows)`` into that of the covariates as the user gave them."""
        total = 0.0
        for number in self.continuous:
            values = self.schema.values(rows, number.name)
            total -= np.count_nonzero(~np.isnan(values)) * math.log(number.least_sd)
            total -= np.nansum(values) if number.name in self.lognormal else 0
        return float(total)

    def terms_by_feature(self, part: str) -> list[list[int]]:
        """Where each feature of the "count" or "zero" part stands among the terms of both, the count's first."""
        design, intercept = (self.design, 0) if part == "count" else (self.zero_design, len(self.design))
        columns: dict[str, list[int]] = {}
        for position, (name, _) in enumerate(design.terms, start=intercept + 1):
            columns.setdefault(name, []).append(position)
        return list(columns.values())

    def label(self, name: str) -> str:
        """A feature or a term as the tables show it."""
        return f"log({name})" if name in self.lognormal else name


def logged(schema: Schema, lognormal: list[str], rows: Rows, index: pd.Index) -> Rows:
    """The rows with each log-normal feature replaced by its logarithm. ``index`` names the rows in an error."""
    numeric = rows.numeric.copy(order="F")
    for feature, values in zip(schema.numeric, numeric.T, strict=True):
        if feature.name in lognormal:
            mend = "Correct those rows, or take the column out of lognormal."
            named = pd.Series(values, index, name=feature.name)
            refuse_rows(values <= 0, named, "is log-normal, so it must be above 0", mend)
            np.log(values, out=values)
    return replace(rows, numeric=numeric)


def _feature_names(schema: Schema, setting: str, value: Any) -> list[str]:
    """The features that a setting names, in the schema's order. None names them all."""
    features = [feature.name for feature in schema.features]
    by_folded_name, named = {fold(name): name for name in features}, set()
    for name in features if value is None else name_list(setting, value):
        if fold(name) not in by_folded_name:
            raise InputError(f"{setting} names {name!r}, which is not one of the features. {suggest(name, features)}")
        named.add(name if name in features else by_folded_name[fold(name)])
    return [name for name in features if name in named]


def _check_lognormal(schema: Schema, lognormal: list[str], modelled: list[str]) -> None:
    numbers = [feature.name for feature in schema.numeric if not feature.dates]
    for name in lognormal:
        if name not in numbers:
            raise InputError(f"Column {name!r} holds categories or dates, not numbers. Take it out of lognormal.")
        if name not in modelled:
            raise InputError(f"Column {name!r} is listed under lognormal but not under modelled. List it under both.")


def _as_discrete(schema: Schema, rows: Rows, name: str) -> Discrete | None:
    feature = next(feature for feature in schema.features if feature.name == name)
    if isinstance(feature, Levels):
        return Discrete(name, feature.labels)
    values = schema.values(rows, name)
    distinct = np.unique(values[~np.isnan(values)])
    return Discrete(name, [f"{value:g}" for value in distinct], distinct.tolist()) if len(distinct) == 2 else None
