"""Sections 4.1 and 4.2 of the boosted mixture paper: seven structures on each of two simulations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.mixtures import simulate_boosting_gaussians, simulate_boosting_zip
from glmmnet.errors import require_number
from glmmnet.studies.boosting import runs as runs
from glmmnet.studies.boosting.runs import STRUCTURES, Fitted
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

# The paper's test losses, in the order of STRUCTURES, and then the true model's on the same rows.
TABLE_1 = (0.5299, 0.5258, 0.5265, 0.5257, 0.5234, 0.5256, 0.5199), 0.5150
TABLE_2 = (2.4821, 2.4779, 2.2016, 2.2011, 2.4139, 2.1330, 2.1320), 2.1231
COLUMNS = ("test_loss", "excess", "logit_error", "log_rate_error", "zeros", "x4_last", "fit_seconds")
DRAWN = "boosted_both"
"""The model whose partial dependence is drawn, on the first seed."""


def boosting_zip(
    models: str | Sequence[str] = tuple(STRUCTURES),
    repeats: int = 10,
    n_train: int = 8000,
    n_test: int = 2000,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Study:
    """Table 1: zero-inflated Poisson counts. ``settings`` are further arguments of every BoostedMixture."""
    return _study(_run_zip, TABLE_1, runs.checked_plan(models, STRUCTURES, repeats, seed), (n_train, n_test), settings)


def boosting_gaussians(
    models: str | Sequence[str] = tuple(STRUCTURES),
    repeats: int = 10,
    n_train: int = 10_000,
    n_test: int = 2000,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Study:
    """Table 2: three Gaussians, with the time of each fit. ``settings`` are further arguments of every model."""
    plan = runs.checked_plan(models, STRUCTURES, repeats, seed)
    return _study(_run_gaussians, TABLE_2, plan, (n_train, n_test), settings)


def _study(
    run: Callable[..., Outcome],
    paper: tuple[Sequence[float], float],
    plan: Sequence[tuple[int, str]],
    sizes: tuple[int, int],
    settings: Mapping[str, Any] | None,
) -> Study:
    for name, size in zip(("experiment.n_train", "experiment.n_test"), sizes, strict=True):
        require_number(name, size, at_least=1, whole=True)
    work = [
        Run(
            {"model": name, "seed": seed},
            partial(run, sizes, {**STRUCTURES[name], **(settings or {})}, seed, (seed, name) == (plan[0][0], DRAWN)),
        )
        for seed, name in plan
    ]
    return Study(work, partial(_summarise, paper_excess=pd.Series(paper[0], list(STRUCTURES)) - paper[1]))


def _run_zip(sizes: tuple[int, int], settings: Mapping[str, Any], seed: int, drawn: bool, runtime: Runtime) -> Outcome:
    data = simulate_boosting_zip(*sizes, seed)
    fitted = runs.fit_and_score(data, {"experts": ["zero", "poisson"], **settings}, seed, runtime)
    model, test = fitted.model, fitted.test
    zero, rate = model.class_probabilities(test).iloc[:, 0], model.expert_means(test).iloc[:, 1]
    scores = {
        "logit_error": _squared_error(special.logit(zero), data, "zero_logit"),
        "log_rate_error": _squared_error(np.log(rate), data, "log_rate"),
        "zeros": model.predict_distribution(test).cdf(0).mean(),
    }
    both = [f"probability of {model.class_names_[0]}", f"mean of {model.class_names_[1]}"]
    return _outcome(fitted, scores, dict.fromkeys(("x1", "x2", "x3"), both) if drawn else {})


def _squared_error(estimate: pd.Series, data: Dataset, truth: str) -> float:
    return float(np.mean((estimate.to_numpy() - data.truth[truth][data.test]) ** 2))


def _run_gaussians(
    sizes: tuple[int, int], settings: Mapping[str, Any], seed: int, drawn: bool, runtime: Runtime
) -> Outcome:
    data = simulate_boosting_gaussians(*sizes, seed)
    fitted = runs.fit_and_score(data, {"experts": ["gaussian"] * 3, **settings}, seed, runtime)
    importance, scores = fitted.model.feature_importance(), {}
    if "mixing" in importance:
        scores["x4_last"] = float(importance["mixing"]["x4"] < importance["mixing"].drop("x4").min())
    probabilities = [f"probability of {name}" for name in fitted.model.class_names_]
    return _outcome(fitted, scores, dict.fromkeys(("x1", "x2", "x4"), probabilities) if drawn else {})


def _outcome(fitted: Fitted, scores: Mapping[str, float], curves: Mapping[str, Sequence[str]]) -> Outcome:
    tables = {"importance": runs.importance_table(fitted.model)}
    if curves:
        tables["dependence"] = runs.dependence_table(fitted.model, fitted.test, curves)
    return Outcome({**fitted.scores, **scores}, {name: table for name, table in tables.items() if len(table)})


def _summarise(results: Results, paper_excess: pd.Series) -> Findings:
    table = runs.averages(results.scores, COLUMNS, with_error="excess")
    table.insert(3, "paper_excess", paper_excess.round(4))
    findings: dict[str, Any] = {"test_loss": table}
    if len(importance := results.table("importance")):
        findings["importance"] = runs.mean_importance(importance)
    if len(dependence := results.table("dependence")):
        findings["partial_dependence"] = runs.dependence_figure(dependence)
    return findings
