"""Section 5 of Počuča, Miljkovic, Jevtić and McNicholas: recovering known coefficients and known clusters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, special
from sklearn.metrics import adjusted_rand_score, confusion_matrix

from glmmnet.datasets.clustered import CLOSENESS, simulate_cluster_counts, simulate_cluster_severity
from glmmnet.errors import require_number
from glmmnet.models.clusters.estimator import ClusterWeightedModel
from glmmnet.models.clusters.partitions import PARTITIONS
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

N_CLUSTERS = 3
LOGNORMAL = {"GCWM": ["Density"], "CWM": None}
ACCURATE = 0.05
"""The paper counts an estimate as accurate within this share of the truth."""


def gcwm_simulations(
    repeats: int = 20,
    recovery_repeats: int = 4,
    models: Sequence[int] = (1, 2, 3, 4, 5),
    cluster_rows: int = 1000,
    seed: int = 0,
) -> Study:
    """Section 5.2 on ``repeats`` samples, and section 5.1 on ``recovery_repeats`` samples of each of its ``models``."""
    require_number("repeats", repeats, at_least=1, whole=True)
    require_number("recovery_repeats", recovery_repeats, at_least=1, whole=True)
    runs = [
        Run(
            {"part": "partitioning", "condition": condition, "start": start, "seed": own},
            partial(_partition, condition, start, cluster_rows, own),
        )
        for start, condition, own in product(PARTITIONS, CLOSENESS, range(seed, seed + repeats))
    ]
    runs += [
        Run(
            {"part": "recovery", "method": method, "model": model, "seed": own},
            partial(_recover, method, model, cluster_rows, own),
        )
        for own, model, method in product(range(seed, seed + recovery_repeats), models, LOGNORMAL)
    ]
    return Study(runs, _summarise)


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


def _partition(condition: str, start: str, cluster_rows: int, seed: int, runtime: Runtime) -> Outcome:
    dataset = simulate_cluster_counts(condition, cluster_rows, seed)
    table, claims, truth = dataset.table, dataset.table[dataset.target], dataset.truth
    settings = {"n_clusters": N_CLUSTERS, "lognormal": LOGNORMAL["GCWM"], "partition": start, **dataset.roles}
    model = ClusterWeightedModel(family="zi_poisson", random_state=seed, **settings).fit(table, claims, runtime)
    scores = agreement(truth["cluster"], model.predict_cluster(table, claims) - 1)
    best = agreement(truth["cluster"], truth["likeliest"])["misclassification"]
    return Outcome({**scores, "true_model": best, "excess": scores["misclassification"] - best})


def _recover(method: str, number: int, cluster_rows: int, seed: int, runtime: Runtime) -> Outcome:
    dataset = simulate_cluster_severity(number, cluster_rows, seed)
    table, loss = dataset.table, dataset.table[dataset.target]
    model = ClusterWeightedModel(n_clusters=N_CLUSTERS, lognormal=LOGNORMAL[method], random_state=seed, **dataset.roles)
    found = model.fit(table, loss, runtime).predict_cluster(table, loss) - 1
    parts = [
        model.coefficients().loc[own + 1].assign(cluster=k + 1, truth=dataset.truth["coefficients"][k])
        for k, own in enumerate(matched(dataset.truth["cluster"], found))
    ]
    return Outcome(agreement(dataset.truth["cluster"], found), {"estimates": pd.concat(parts).reset_index()})


def _summarise(results: Results) -> Findings:
    by_start = results.scores.query("part == 'partitioning'").groupby(["condition", "start"], sort=False)
    partitioning = by_start[["misclassification", "purity", "rand_index", "excess"]].agg(["mean", "std"])
    partitioning.insert(0, ("true_model", "mean"), by_start["true_model"].mean())
    estimates = results.table("estimates").replace({"term": {"log(Density)": "Density"}})
    error = estimates["estimate"] - estimates["truth"]
    estimates = estimates.assign(
        within_5_per_cent=error.abs() <= ACCURATE * estimates["truth"].abs(),
        covered=error.abs() <= special.ndtri(0.975) * estimates["std_error"],
        mse=error**2,
    )
    figures = ["within_5_per_cent", "covered", "mse"]
    return {
        "partitioning": partitioning,
        "recovery": estimates.groupby(["method", "term"], sort=False)[figures].mean(),
        "coefficients": estimates.groupby(["method", "model", "cluster", "term"])[
            ["truth", "estimate", *figures]
        ].mean(),
    }
