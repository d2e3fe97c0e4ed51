"""Section 4.2.2 of Počuča, Miljkovic, Jevtić and McNicholas: zero-inflated clusters of French motor claim counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from glmmnet.datasets.clustered import banded_frequency
from glmmnet.datasets.dataset import Dataset
from glmmnet.models.clusters.estimator import ClusterWeightedModel
from glmmnet.models.clusters.selection import cluster_counts
from glmmnet.models.mixed.glmm import GLMM
from glmmnet.studies.clusters import french
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

BASELINE = "Poisson GLM"
RECIPE = "ZI-GCWM, by the paper's recipe"
PAPER_CLUSTERS = 3
PAPER_SIZE = "three_clusters_"
_TABLES = {
    "cluster_profiles": "Tables 5 and 6. Each cluster's size, and the claims and log densities of its policies",
    "coefficients": "Table 13's upper half. Each cluster's regression of the log claim rate",
    "structural_zero_coefficients": "Table 13's lower half. The log odds of a structural zero, where there are any",
    "tests_of_zero_inflation": "Equation 3.9. Each cluster's likelihood-ratio test against a Poisson",
    "clusters": "Figure 3. A sample of the policies' claims against their population density, by likeliest cluster",
}
CAPTIONS = {
    "number_of_clusters": "Section 4.2.2's choice of model: each number of clusters on all the policies. The lowest "
    "BIC is chosen, among the fits with no collapsed cluster.",
    "test": f"{french.TEST_CAPTION} The paper's recipe sizes each partition by BIC, keeps every sizeable cell of their "
    "intersection (section 2.4), and prunes both parts of each cluster by BIC (section 3.3).",
    "partitions": "Section 2.4. The partitions that the paper's recipe tried, each with its BIC less the chosen one's.",
    **{name: f"{text}, for the chosen number of clusters." for name, text in _TABLES.items()},
    **{PAPER_SIZE + name: f"{text}, for the paper's three clusters." for name, text in _TABLES.items()},
}


def gcwm_frequency(n_clusters: int | Sequence[int] = (1, 2, 3, 4), n_rows: int | None = None, seed: int = 0) -> Study:
    """Tables 5, 6 and 13 on all the policies, and test scores beside those of single regressions.

    n_clusters: a number, or several from which BIC chooses. The paper's three is described too, if it is among them.
    """
    counts = cluster_counts(n_clusters, len(french.thinned(banded_frequency(), n_rows).table))
    runs = [
        Run({"part": "fit", "model": "ZI-GCWM", "clusters": count}, partial(_fit, count, seed, n_rows))
        for count in counts
    ]
    for name, as_factor in ((BASELINE, False), (f"{BASELINE}, exposure as a factor", True)):
        runs.append(Run({"part": "test", "model": name}, partial(_test_glm, as_factor, n_rows)))
    tested: dict[str, dict[str, Any]] = {"ZIP regression": {"n_clusters": 1}}
    tested |= {f"ZI-GCWM, {count} clusters": {"n_clusters": count} for count in counts if count > 1}
    sizes = {"bernoulli_clusters": counts, "poisson_clusters": counts}
    tested[RECIPE] = {"n_clusters": "cells", "prune_regressors": True, **sizes}
    runs += [Run({"part": "test", "model": name}, partial(_test, own, seed, n_rows)) for name, own in tested.items()]
    return Study(runs, _summarise, captions=CAPTIONS)


def frequency_model(dataset: Dataset, n_clusters: int, seed: int) -> ClusterWeightedModel:
    """The paper's equation 4.2."""
    settings = {**dataset.roles, **french.GCWM, "zero_features": ["Exposure", "CarAge"]}
    return ClusterWeightedModel(family="zi_poisson", n_clusters=n_clusters, random_state=seed, **settings)


def _fit(n_clusters: int, seed: int, n_rows: int | None, runtime: Runtime) -> Outcome:
    dataset = french.thinned(banded_frequency(), n_rows)
    model = frequency_model(dataset, n_clusters, seed).fit(dataset.table, dataset.table[dataset.target], runtime)
    return Outcome({"bic": model.bic_, "em_steps": len(model.history_)}, french.descriptions(model, dataset))


def _test(settings: Mapping[str, Any], seed: int, n_rows: int | None, runtime: Runtime) -> Outcome:
    dataset = french.thinned(banded_frequency(), n_rows)
    model = frequency_model(dataset, 1, seed).set_params(**settings)
    outcome = french.held_out(model, dataset, runtime)
    scores = {**outcome.scores, "n_clusters": model.n_clusters_, "training_bic": model.bic_}
    return Outcome(scores, {**outcome.tables, "partitions": model.partitions_})


def _test_glm(as_factor: bool, n_rows: int | None, runtime: Runtime) -> Outcome:
    """The GLM has every feature that either part of the zero-inflated model has."""
    features = ["Density", "Power", "CarAge"] + ["Exposure"] * (not as_factor)
    model = GLMM(family="poisson", features=features, exposure="Exposure" if as_factor else None)
    return french.held_out(model, french.with_log_density(french.thinned(banded_frequency(), n_rows)), runtime)


def _summarise(results: Results) -> Findings:
    tried = results.table("number_of_clusters").drop(columns=["part", "model", "clusters"]).set_index("n_clusters")
    chosen = int(tried.sort_values(["degenerate", "bic"]).index[0])
    sizes = results.scores.query("part == 'test'").set_index("model")[["n_clusters", "training_bic"]]
    findings: dict[str, Any] = {
        "number_of_clusters": tried.assign(chosen=tried.index == chosen),
        "test": french.held_out_table(results, BASELINE).join(sizes),
    }
    if len(partitions := results.table("partitions").query("model == @RECIPE")):
        findings["partitions"] = partitions.drop(columns=["part", "model"])
    findings |= _described(results, chosen)
    if chosen != PAPER_CLUSTERS and PAPER_CLUSTERS in tried.index:
        findings |= {PAPER_SIZE + name: found for name, found in _described(results, PAPER_CLUSTERS).items()}
    return findings


def _described(results: Results, n_clusters: int) -> dict[str, pd.DataFrame | Figure]:
    tables = french.described(results, n_clusters)
    figure = french.cluster_figure(tables["points"], "claims", counts=True)
    return {name: tables[name] for name in _TABLES if name in tables} | {"clusters": figure}
