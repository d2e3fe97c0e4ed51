"""The Mixed LRMoE paper's ratemaking study, on the Wisconsin property fund: fit to 2009, and price 2010."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmmnet.datasets.public import lgpif_loss
from glmmnet.models.lrmoe.estimator import MixedLRMoE
from glmmnet.models.mixed.glmm import GLMM
from glmmnet.studies.lrmoe.ratemaking_findings import HISTORIES, summarise
from glmmnet.studies.study import Outcome, Run, Study
from glmmnet.training.runtime import Runtime

TWO_PART = {
    "GLM-GLM": (False, False),
    "GLM-GLMM": (False, True),
    "GLMM-GLM": (True, False),
    "GLMM-GLMM": (True, True),
}
"""Whether the chance of a claim, and its size, have a policyholder effect."""
MIXTURES = {"LRMoE": (False, "linear"), "Mixed LRMoE": (True, "linear"), "Mixed LRMoE, neural": (True, "neural")}
GROUP, LOSS, NEW = "PolicyNum", "ClaimBC", -1
LOG10_LOSSES = np.linspace(1.5, 7.5, 61)


class Pricing(NamedTuple):
    """A fitted model as two functions: of a table, its premiums; of a table and losses, their log probabilities."""

    premium: Callable[[pd.DataFrame], np.ndarray]
    log_prob: Callable[[pd.DataFrame, np.ndarray], np.ndarray]


def lrmoe_ratemaking(
    n_classes: Sequence[int] = (2, 3, 4, 5, 6),
    log_coverage: bool = True,
    n_policyholders: int | None = None,
    max_epochs: int | None = None,
    seed: int = 0,
) -> Study:
    """Coverage spans several powers of ten, so by default every model is given its logarithm."""
    portfolio = partial(_portfolio, log_coverage, n_policyholders)
    runs = [Run({"model": name}, partial(_two_part, portfolio, *mixed)) for name, mixed in TWO_PART.items()]
    for name, (mixed, gate) in MIXTURES.items():
        epochs = max_epochs if gate == "neural" else None
        runs.append(Run({"model": name}, partial(_mixture, portfolio, mixed, gate, list(n_classes), epochs, seed)))
    return Study(runs, summarise)


def _portfolio(log_coverage: bool, n_policyholders: int | None) -> tuple[pd.DataFrame, list[str]]:
    """The table with each row's ``period`` and its policyholder's ``history`` before 2010, and the features."""
    data = lgpif_loss()
    table = data.table.assign(period=np.where(np.asarray(data.test), "test", "training"))
    if log_coverage:
        table["CoverageBC"] = np.log(table["CoverageBC"].clip(lower=table["CoverageBC"][table["CoverageBC"] > 0].min()))
    if n_policyholders is not None:
        table = table[table[GROUP].isin(table[GROUP].unique()[:n_policyholders])]
    past = table[table["period"] == "training"].groupby(GROUP)[LOSS].sum()
    sizes = pd.qcut(past[past > 0], 3, HISTORIES[1:]).astype(str).reindex(past.index, fill_value=HISTORIES[0])
    return table.assign(history=table[GROUP].map(sizes).fillna("new")), data.roles["features"]


def _two_part(
    portfolio: Callable[[], tuple[pd.DataFrame, list[str]]], mixed_chance: bool, mixed_size: bool, runtime: Runtime
) -> Outcome:
    table, features = portfolio()
    training = table[table["period"] == "training"]
    claims = training[training[LOSS] > 0]
    chance = GLMM(family="bernoulli", features=features, groups=[GROUP] * mixed_chance)
    size = GLMM(family="lognormal", features=features, groups=[GROUP] * mixed_size)
    chance.fit(training, (training[LOSS] > 0).rename("claimed"), runtime)
    size.fit(claims, claims[LOSS], runtime)

    def log_prob(rows: pd.DataFrame, losses: np.ndarray) -> np.ndarray:
        amount = size.predict_distribution(rows).log_prob(np.where(losses > 0, losses, 1))
        return chance.predict_distribution(rows).log_prob(losses > 0) + np.where(losses > 0, amount, 0)

    count = len(chance.coefficients()) + len(size.coefficients()) + 1 + mixed_chance + mixed_size
    scores = {"n_parameters": count, "training_elbo": chance.elbo_ + size.elbo_}
    return Outcome(scores, _priced(Pricing(lambda rows: chance.predict(rows) * size.predict(rows), log_prob), table))


def _mixture(
    portfolio: Callable[[], tuple[pd.DataFrame, list[str]]],
    mixed: bool,
    gate: str,
    n_classes: list[int],
    max_epochs: int | None,
    seed: int,
    runtime: Runtime,
) -> Outcome:
    table, features = portfolio()
    training, test = (table[table["period"] == period] for period in ("training", "test"))
    model = MixedLRMoE(features=features, groups=[GROUP] * mixed, experts=["zi_lognormal"], n_classes=n_classes)
    model.set_params(gate=gate, max_epochs=max_epochs, random_state=seed).fit(training, training[LOSS], runtime)
    tables = _priced(Pricing(model.predict, lambda rows, y: model.predict_distribution(rows).log_prob(y)), table)
    chances, claimed = model.class_probabilities(test), test["history"].isin(HISTORIES[1:])
    by_history = {"no claim": chances[test["history"] == HISTORIES[0]].mean(), "a claim": chances[claimed].mean()}
    tables["classes"] = model.classes()[["mean", "sd"]].assign(**by_history).reset_index()
    scores = {
        "n_classes": model.n_classes_,
        "network_kept": float(model.gate_ == "neural"),
        "n_parameters": model.n_parameters_,
        "training_elbo": model.elbo_,
        "training_log_likelihood": model.log_likelihood_,
    }
    return Outcome(scores, tables)


def _priced(pricing: Pricing, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each row's premiums and log probability, and each period's fitted density of log10 of a positive loss."""
    policies = table[["period", "history"]].assign(
        loss=table[LOSS],
        premium=pricing.premium(table),
        a_priori=pricing.premium(table.assign(**{GROUP: NEW})),
        log_prob=pricing.log_prob(table, table[LOSS].to_numpy()),
    )
    curves = []
    for period, rows in table.groupby("period"):
        some = rows.iloc[:: len(rows) // 600 + 1]
        repeated, losses = some.loc[some.index.repeat(len(LOG10_LOSSES))], np.tile(10**LOG10_LOSSES, len(some))
        density = (np.exp(pricing.log_prob(repeated, losses)) * losses * np.log(10)).reshape(len(some), -1).mean(0)
        claim_chance = 1 - np.exp(pricing.log_prob(some, np.zeros(len(some)))).mean()
        curves.append(pd.DataFrame({"period": period, "log10_loss": LOG10_LOSSES, "density": density / claim_chance}))
    return {"policies": policies, "density": pd.concat(curves)}
