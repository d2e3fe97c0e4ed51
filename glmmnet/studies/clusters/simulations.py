"""Section 5 of Počuča, Miljkovic, Jevtić and McNicholas: recovering known coefficients and known clusters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special
from sklearn.metrics import adjusted_rand_score, confusion_matrix

from glmmnet.datasets.clustered import (
    CLOSENESS,
    SEVERITY_COEFFICIENTS,
    simulate_cluster_counts,
    simulate_cluster_severity,
)
from glmmnet.errors import InputError, require_number
from glmmnet.models.clusters.estimator import ClusterWeightedModel
from glmmnet.models.clusters.partitions import PARTITIONS
from glmmnet.studies.repeats import over_repeats, planned_scores, run_counts
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

N_CLUSTERS = 3
LOGNORMAL = {"GCWM": ["Density"], "CWM": None}
STARTS: dict[str, dict[str, Any]] = {
    **{name: {"partition": name} for name in PARTITIONS},
    "both, sized by BIC": {"bernoulli_clusters": (2, 3, 4), "poisson_clusters": (2, 3, 4)},
}
ACCURATE = 0.05
"""The paper counts an estimate as accurate within this share of the truth."""

TABLE_10 = [[992, 3, 5], [0, 990, 10], [15, 20, 965]]
TABLE_11 = pd.DataFrame(
    [
        ("normal", "poisson", 1.7, 98.87, 0.9662),
        ("normal", "bernoulli", 1.6, 98.91, 0.9677),
        ("normal", "both", 1.1, 99.18, 0.9729),
        ("close", "poisson", 5.0, 95.38, 0.8706),
        ("close", "bernoulli", 6.0, 94.55, 0.8366),
        ("close", "both", 7.0, 96.95, 0.8538),
    ],
    columns=["condition", "start", "misclassification", "purity", "rand_index"],
).set_index(["condition", "start"])
CAPTIONS = {
    "confusion": "Table 10. The rows of each true cluster by the cluster they were put in, on the first sample of the "
    "normal condition, from both partitions. Misclassification is in per cent.",
    "partitioning": "Table 11. Misclassification and purity in per cent, and the adjusted Rand index, by the partition "
    "that starts the fit. true_model is the misclassification of the true parameters, and excess is ours less that.",
    "recovery": "Tables 7 to 9 in brief, over all models and clusters: the share of estimates within 5% of the truth, "
    "the share of 95% intervals that cover it, and the mean squared error.",
    "accuracy": "Table 7. The per cent of samples whose estimate is within 5% of the truth. A failed run is a miss.",
    "gcwm_errors": "Table 8. Each true coefficient, and the mean squared error of the GCWM's estimate.",
    "cwm_errors": "Table 9. The same for the CWM, which regresses on density where the truth has its logarithm.",
    "coefficients_*": "Behind Tables 7 to 9, for one method: each coefficient's mean estimate, accuracy and coverage.",
}


def gcwm_simulations(
    repeats: int = 20,
    recovery_repeats: int = 100,
    models: Sequence[int] = (1, 2, 3, 4, 5),
    cluster_rows: int = 1000,
    seed: int = 0,
) -> Study:
    """Section 5.2 on ``repeats`` samples, and section 5.1 on ``recovery_repeats`` samples of each of its ``models``.

    Either count may be 0, to leave that section out.
    """
    require_number("repeats", repeats, at_least=0, whole=True)
    require_number("recovery_repeats", recovery_repeats, at_least=0, whole=True)
    partitioning = [
        Run(
            {"part": "partitioning", "condition": condition, "start": start, "seed": own},
            partial(_partition, condition, STARTS[start], cluster_rows, own),
        )
        for own, condition, start in product(range(seed, seed + repeats), CLOSENESS, STARTS)
    ]
    recovery = [
        Run(
            {"part": "recovery", "method": method, "model": model, "seed": own},
            partial(_recover, method, model, cluster_rows, own),
        )
        for own, model, method in product(range(seed, seed + recovery_repeats), dict.fromkeys(models), LOGNORMAL)
    ]
    if not partitioning + recovery:
        raise InputError("There is nothing to run. Raise experiment.repeats or experiment.recovery_repeats.")
    return Study(partitioning + recovery, partial(_summarise, partitioning, recovery), captions=CAPTIONS)


def matched(truth: np.ndarray, found: np.ndarray) -> np.ndarray:
    """For each true cluster, the found cluster that stands for it. Both are numbered from 0."""
    counts = confusion_matrix(truth, found, labels=range(N_CLUSTERS))
    return optimize.linear_sum_assignment(counts, maximize=True)[1]


def agreement(truth: np.ndarray, found: np.ndarray) -> dict[str, float]:
    """Misclassification and purity in per cent, and the adjusted Rand index.

    Purity is each found cluster's share of rows from its commonest true cluster, averaged over the clusters.
    """
    counts = confusion_matrix(truth, found)
    counts = counts[:, counts.any(0)]
    return {
        "misclassification": 100 * float(np.mean(matched(truth, found)[truth] != found)),
        "purity": 100 * float(np.mean(counts.max(0) / counts.sum(0))),
        "rand_index": adjusted_rand_score(truth, found),
    }


def _partition(condition: str, start: Mapping[str, Any], cluster_rows: int, seed: int, runtime: Runtime) -> Outcome:
    dataset = simulate_cluster_counts(condition, cluster_rows, seed)
    table, claims, truth = dataset.table, dataset.table[dataset.target], dataset.truth
    settings = {"n_clusters": N_CLUSTERS, "lognormal": LOGNORMAL["GCWM"], **start, **dataset.roles}
    model = ClusterWeightedModel(family="zi_poisson", random_state=seed, **settings).fit(table, claims, runtime)
    found = model.predict_cluster(table, claims) - 1
    scores = agreement(truth["cluster"], found)
    best = agreement(truth["cluster"], truth["likeliest"])["misclassification"]
    counts = confusion_matrix(truth["cluster"], found, labels=range(N_CLUSTERS))[:, matched(truth["cluster"], found)]
    scores |= {"true_model": best, "excess": scores["misclassification"] - best}
    return Outcome(scores, {"confusion": _confusion(counts).reset_index()})


def _confusion(counts: Any) -> pd.DataFrame:
    numbers = pd.RangeIndex(1, N_CLUSTERS + 1, name="true_cluster")
    table = pd.DataFrame(counts, numbers, [f"as_{number}" for number in numbers])
    return table.assign(misclassification=100 * (1 - np.diag(table) / table.sum(axis=1)))


def _recover(method: str, number: int, cluster_rows: int, seed: int, runtime: Runtime) -> Outcome:
    # Under one seed the five models would share their noise, and so repeat each other's errors.
    dataset = simulate_cluster_severity(number, cluster_rows, len(SEVERITY_COEFFICIENTS) * seed + number)
    table, loss = dataset.table, dataset.table[dataset.target]
    model = ClusterWeightedModel(n_clusters=N_CLUSTERS, lognormal=LOGNORMAL[method], random_state=seed, **dataset.roles)
    found = model.fit(table, loss, runtime).predict_cluster(table, loss) - 1
    parts = [
        model.coefficients().loc[own + 1].assign(cluster=k + 1, truth=dataset.truth["coefficients"][k])
        for k, own in enumerate(matched(dataset.truth["cluster"], found))
    ]
    return Outcome(agreement(dataset.truth["cluster"], found), {"estimates": pd.concat(parts).reset_index()})


def _summarise(partitioning: Sequence[Run], recovery: Sequence[Run], results: Results) -> Findings:
    findings = _partitioning_tables(results, partitioning) if partitioning else {}
    return findings | (_recovery_tables(results, recovery) if recovery else {})


def _partitioning_tables(results: Results, runs: Sequence[Run]) -> dict[str, pd.DataFrame]:
    scores, by, figures = planned_scores(results, runs), ["condition", "start"], [*TABLE_11, "excess"]
    parts = {statistic: over_repeats(scores, by, figures, statistic) for statistic in ("mean", "std")}
    parts["paper"] = TABLE_11.reindex(parts["mean"].index)
    columns = {f"{name} {kind}": part[name] for name in figures for kind, part in parts.items() if name in part}
    table = over_repeats(scores, by, ["true_model"]).add_suffix(" mean").assign(**columns)
    findings = {"partitioning": table.join(run_counts(scores, by))}
    for labels, outcome in results.finished:
        if labels == runs[0].labels:
            paper = _confusion(TABLE_10).add_prefix("paper_")
            findings["confusion"] = outcome.tables["confusion"].set_index("true_cluster").join(paper)
    return findings


def _recovery_tables(results: Results, runs: Sequence[Run]) -> dict[str, pd.DataFrame]:
    """Laid out as the paper's are, a row for each model and cluster, so that the summary shows every row."""
    planned, keys = planned_scores(results, runs)[["method", "model", "seed", "failed"]], ["model", "cluster", "term"]
    found = results.table("estimates").replace({"term": {"log(Density)": "Density"}})
    # A failed run has a row for each coefficient too, with no estimate.
    wanted = planned.merge(found[[*keys, "truth"]].drop_duplicates(), on="model")
    estimates = wanted.merge(found.drop(columns="truth"), "left", on=["method", "seed", *keys])
    error = estimates["estimate"] - estimates["truth"]
    estimates = estimates.assign(
        within_5_per_cent=error.abs() <= ACCURATE * estimates["truth"].abs(),
        covered=error.abs() <= special.ndtri(0.975) * estimates["std_error"],
        mse=error**2,
    )

    def summary(by: list[str], known: list[str], estimated: list[str]) -> pd.DataFrame:
        shares = estimates.groupby(by, sort=False)[[*known, "within_5_per_cent", "covered"]].mean()
        return shares.join(over_repeats(estimates, by, estimated))

    each, counts = summary(["method", *keys], ["truth"], ["estimate", "mse"]), run_counts(planned, ["method", "model"])
    terms = list(estimates["term"].unique())

    def by_term(method: str, figure: str) -> pd.DataFrame:
        return each[figure].xs(method).unstack("term")[terms]

    accuracy = pd.concat([100 * by_term(m, "within_5_per_cent").add_prefix(f"{m} ") for m in LOGNORMAL], axis=1)
    findings = {"recovery": summary(["method", "term"], [], ["mse"]), "accuracy": accuracy}
    for method in LOGNORMAL:
        errors = by_term(method, "truth").join(by_term(method, "mse").add_suffix(" mse"))
        errors = errors[[column for term in terms for column in (term, f"{term} mse")]]
        findings[f"{method.lower()}_errors"] = errors.join(counts.loc[method])
    return findings | {f"coefficients_{method.lower()}": each.xs(method) for method in LOGNORMAL}
