"""Sections 4.1 and 4.2 of the boosted mixture paper: its seven structures and its algorithm on two simulations."""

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
from glmmnet.studies.boosting import times
from glmmnet.studies.boosting.runs import Fitted
from glmmnet.studies.repeats import planned_scores
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

STRUCTURES = runs.STRUCTURES | {"algorithm_2": runs.STRUCTURES["boosted_both"] | runs.ALGORITHM_2}
TRUE = "true"
GAUSSIANS = {"experts": ["gaussian"] * 3}
TABLE_1 = pd.DataFrame(
    {
        "test_loss": [0.5299, 0.5258, 0.5265, 0.5257, 0.5234, 0.5256, 0.5199, 0.5150],
        "logit_error": [0.1151, 0.1112, 0.0959, 0.1159, 0.1114, 0.0579, 0.0687, 0],
        "log_rate_error": [0.1795, 0.1654, 0.182, 0.1776, 0.0928, 0.1738, 0.0588, 0],
        "zeros": [0.8308, 0.8305, 0.8304, 0.8304, 0.8316, 0.8293, 0.8336, 0.8310],
    },
    [*runs.STRUCTURES, TRUE],
)
TABLE_2 = pd.DataFrame({"test_loss": [2.4821, 2.4779, 2.2016, 2.2011, 2.4139, 2.1330, 2.1320, 2.1231]}, TABLE_1.index)
COLUMNS = ("test_loss", "excess", "logit_error", "log_rate_error", "zeros", "x4_last", "fit_seconds")
DRAWN = "boosted_both"
"""The model whose partial dependence is drawn, on the first seed."""

_LOSSES = (
    "The mean negative log-likelihood of the test rows, and its excess over the true model's, averaged over the seeds. "
    "algorithm_2 boosts both parts by the paper's own recipe, and its time covers its tuning."
)
CAPTIONS = {
    "importance": runs.IMPORTANCE,
    "partial_dependence": "How the parts move with each feature when both are boosted, on the first seed. The paper "
    "has no such figure.",
}
ZIP_CAPTIONS = CAPTIONS | {
    "test_loss": f"Table 1. {_LOSSES} The errors are mean squares, and zeros is the predicted share of them."
}
GAUSSIAN_CAPTIONS = CAPTIONS | {
    "test_loss": f"Table 2's losses. {_LOSSES} x4_last is the share of seeds on which the redundant x4 ranks last.",
    "times": times.CAPTION,
}


def boosting_zip(
    models: str | Sequence[str] = tuple(STRUCTURES),
    repeats: int = 10,
    n_train: int = 8000,
    n_test: int = 2000,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Study:
    """Table 1: zero-inflated Poisson counts. ``settings`` are further arguments of every BoostedMixture."""
    plan = runs.checked_plan(models, STRUCTURES, repeats, seed)
    work = _runs(_run_zip, _true_zip, plan, (n_train, n_test), settings)
    return Study(work, partial(_summarise, TABLE_1, work, []), captions=ZIP_CAPTIONS)


def boosting_gaussians(
    models: str | Sequence[str] = tuple(STRUCTURES),
    repeats: int = 10,
    n_train: int = 10_000,
    n_test: int = 2000,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    timed_repeats: int = 3,
    threads: int | None = None,
) -> Study:
    """Table 2: three Gaussians. ``settings`` are further arguments of every model.

    timed_repeats: on this many of the seeds, each model is also timed in serial and in parallel. 0 times none.
    threads: those of a parallel fit; by default one for each core.
    """
    plan = runs.checked_plan(models, STRUCTURES, repeats, seed)
    require_number("experiment.timed_repeats", timed_repeats, at_least=0, whole=True)
    work = _runs(_run_gaussians, _true_gaussians, plan, (n_train, n_test), settings)
    timed = [
        run
        for own, name in plan
        if own < seed + timed_repeats
        for run in times.timed_runs(name, n_train, {**GAUSSIANS, **STRUCTURES[name], **(settings or {})}, own, threads)
    ]
    return Study(work + timed, partial(_summarise, TABLE_2, work, timed), bool(timed), GAUSSIAN_CAPTIONS)


def _runs(
    run: Callable[..., Outcome],
    truth: Callable[..., Outcome],
    plan: Sequence[tuple[int, str]],
    sizes: tuple[int, int],
    settings: Mapping[str, Any] | None,
) -> list[Run]:
    for name, size in zip(("experiment.n_train", "experiment.n_test"), sizes, strict=True):
        require_number(name, size, at_least=1, whole=True)
    fits = [
        Run(
            {"model": name, "seed": seed},
            partial(run, sizes, {**STRUCTURES[name], **(settings or {})}, seed, (seed, name) == (plan[0][0], DRAWN)),
        )
        for seed, name in plan
    ]
    return fits + [Run({"model": TRUE, "seed": seed}, partial(truth, sizes, seed)) for seed in dict(plan)]


def _true_scores(data: Dataset) -> dict[str, float]:
    """The other rows are measured from this one, so its excess and errors are 0 by definition."""
    return {"test_loss": -data.truth["log_prob"][data.test].mean(), "excess": 0.0}


def _true_zip(sizes: tuple[int, int], seed: int, runtime: Runtime) -> Outcome:
    data = simulate_boosting_zip(*sizes, seed)
    zero, rate = special.expit(data.truth["zero_logit"]), np.exp(data.truth["log_rate"])
    zeros = (zero + (1 - zero) * np.exp(-rate))[data.test].mean()
    return Outcome(_true_scores(data) | {"logit_error": 0.0, "log_rate_error": 0.0, "zeros": zeros})


def _true_gaussians(sizes: tuple[int, int], seed: int, runtime: Runtime) -> Outcome:
    return Outcome(_true_scores(simulate_boosting_gaussians(*sizes, seed)))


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
    fitted = runs.fit_and_score(data, {**GAUSSIANS, **settings}, seed, runtime)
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


def _summarise(paper: pd.DataFrame, work: Sequence[Run], timed: Sequence[Run], results: Results) -> Findings:
    table = runs.averages(planned_scores(results, work), COLUMNS, with_error="excess")
    paper = paper.assign(excess=(paper["test_loss"] - paper.loc[TRUE, "test_loss"]).round(4))
    paper.loc["algorithm_2"] = paper.loc["boosted_both"]
    for name, figures in paper.items():
        after = "std_error" if name == "excess" else name
        table.insert(list(table).index(after) + 1, f"paper_{name}", figures)
    findings: dict[str, Any] = {"test_loss": table}
    if timed:
        findings["times"] = times.time_table(planned_scores(results, timed))
    if len(importance := results.table("importance")):
        findings["importance"] = runs.mean_importance(importance)
    if len(dependence := results.table("dependence")):
        findings["partial_dependence"] = runs.dependence_figure(dependence)
    return findings
