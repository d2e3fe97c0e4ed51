"""Rating tables that follow any model's prices."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted

from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family
from glmmnet.errors import FitWarning, InputError
from glmmnet.models.base import Estimator
from glmmnet.models.mixed.gamm import GAMM
from glmmnet.solvers.table_terms import sizes_of
from glmmnet.tables.checks import as_table, find_column, refuse_rows
from glmmnet.tables.columns import Levels
from glmmnet.tables.values import as_text

_SETTINGS = ("features", "groups", "monotone", "bands", "interactions", "fixed", "random_state")
_SIZE, _RATE = "(size)", "(rate)"
NOISE = 1e-3
"""The relative error added to the rates. Tables may fit them exactly, which leaves no dispersion to learn."""
USUAL_POWER, SAMPLED_ROWS = 1.5, 2000


def distil(model: Estimator, X: Any, response: str | None = None, **settings: Any) -> GAMM:
    """A ``GAMM`` fitted to the model's prices of the rows ``X``, which need no claims. Its ``tariff()`` is the aim.

    model: any fitted estimator whose prices are positive.
    X: policies like those to be priced, such as the training rows. A level that they lack is new to the tables.
    response: which one, if the model has several.
    settings: the GAMM's features, groups, monotone, bands, interactions or fixed. By default it has the model's roles.

    The result's ``fidelity_`` is the share of the variance of the log rates that it keeps, and its prices of ``X``
    have the same total. Its distribution is a Poisson, gamma or Tweedie about them, as wide as the model's on average.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMM(family="poisson", groups=["group1"], exposure="exposure")
    >>> model = model.fit(policies, policies["claims"])
    >>> glmmnet.distil(model, policies).fidelity_ > 0.99
    True
    """
    if not isinstance(model, Estimator):
        raise InputError(f"distil needs one of glmmnet's estimators, not a {type(model).__name__}.")
    check_is_fitted(model)
    for name in settings.keys() - set(_SETTINGS):
        raise InputError(f"distil has no setting {name!r}. It takes: {', '.join(_SETTINGS)}.")
    table, schema = as_table(X), model.schema_
    rows, forecast = schema.encode(table), model.predict_distribution(table, response)
    amounts = {role: name for role, name in schema.amounts.items() if role in (*forecast.roles, "offset")}
    unused: Any = {role: None for role in schema.amounts if role not in amounts}
    rows = replace(rows, **unused)
    prices, sizes = forecast.mean(), sizes_of(rows)
    covered = np.ones(len(rows), dtype=bool) if rows.unexposed is None else ~rows.unexposed
    volume = sizes_of(replace(rows, weights=None))
    unusable = covered & ~((prices > 0) & np.isfinite(prices))
    mend = "A product of factors is positive and finite. Fit the model with a family that has a log link and a mean."
    refuse_rows(unusable, pd.Series(prices, table.index, name="mean"), "cannot be put into tables", mend)

    features = [own.name for own in schema.features]
    if "offset" in amounts and not all(family.multiplicative for family in forecast.families):
        features.append(amounts.pop("offset"))
    if "trials" in amounts:
        amounts["exposure"] = amounts.pop("trials")
    volume = volume * (np.exp(rows.offset) if "offset" in amounts and rows.offset is not None else 1)
    own: Any = {"features": features, "groups": [group.name for group in schema.groups], "random_state": 0} | settings
    taught, rates = _as_in_training(model, table)[covered], prices[covered] / volume[covered]
    noisy = pd.Series(rates * np.exp(np.random.default_rng(0).normal(0, NOISE, len(rates))), taught.index, name=_RATE)
    simple = GAMM(family="gamma", dispersion="ml", weights=_SIZE, **own)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        simple.fit(taught.assign(**{_SIZE: sizes[covered]}), noisy)
        fitted = simple.predict(taught)

    linear, weights = simple._mean.linear, (volume * (1 if rows.weights is None else rows.weights))[covered]
    level = np.r_[math.log(weights @ rates / (weights @ fitted)), np.zeros(len(linear.coefficients) - 1)]
    simple._mean = replace(simple._mean, linear=replace(linear, coefficients=linear.coefficients + level))
    spread = np.var(np.log(rates))
    simple.fidelity_ = float(1 - np.var(np.log(rates / fitted)) / spread) if spread > 1e-18 else 1.0
    simple.schema_ = replace(simple.schema_, amounts=amounts, targets=[response or schema.targets[0]])
    simple.set_params(**{"weights": None} | amounts)
    some = table[covered].iloc[:: 1 + len(table) // SAMPLED_ROWS]
    _take_family(simple, some, model.predict_distribution(some, response))
    simple._note_fit(table, simple.history_, [])
    return simple


def _as_in_training(model: Estimator, table: pd.DataFrame) -> pd.DataFrame:
    """Each feature stays the kind that it is to the model, whatever these rows' cells look like."""
    table = table.copy(deep=False)
    for known in model.schema_.features:
        values = table[header := find_column(table.columns, known.name, "a feature")]
        if isinstance(known, Levels) and not isinstance(values.dtype, pd.CategoricalDtype):
            table[header] = (values if known.integers else as_text(values)).astype("category")
        elif not isinstance(known, Levels) and not known.dates:
            table[header] = known.encode(values)
    return table


def _take_family(simple: GAMM, table: pd.DataFrame, forecast: PredictiveDistribution) -> None:
    """Give the tables a distribution of claims, in place of that of their errors in following the prices."""
    families, power = forecast.families, None
    if all(family.discrete for family in families):
        name = "poisson"
    elif any(family.has_zero_mass for family in families) or "exposure" in simple.schema_.amounts:
        name, power = "tweedie", families[0].spec().get("power") or USUAL_POWER
    else:
        name = "gamma"
    simple.set_params(family=name, power=power)
    simple.family_, simple._shape_parts, simple._excess = make_family(name, power=power), {}, 1.0
    simple._shapes = simple.family_.constrain(torch.zeros(len(simple.family_.shape_ranges), dtype=torch.float64))
    if "dispersion" in simple._shapes:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            ratio = float(np.mean(forecast.variance() / simple.predict_distribution(table).variance()))
        simple._shapes["dispersion"] = simple._shapes["dispersion"] * (ratio if 0 < ratio < math.inf else 1)
