"""Section 4.2.2 of Počuča, Miljkovic, Jevtić and McNicholas: zero-inflated clusters of French motor claim counts."""

from __future__ import annotations

from functools import partial

from glmmnet.datasets.clustered import banded_frequency
from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import require_number
from glmmnet.models.clusters.estimator import ClusterWeightedModel
from glmmnet.models.mixed.glmm import GLMM
from glmmnet.studies.clusters import french
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

BASELINE = "Poisson GLM"


def gcwm_frequency(n_clusters: int = 3, n_rows: int | None = None, seed: int = 0) -> Study:
    """Tables 5, 6 and 13 on all the policies, and test scores beside those of single regressions."""
    require_number("n_clusters", n_clusters, at_least=1, whole=True)
    runs = [Run({"part": "fit", "model": "ZI-GCWM"}, partial(_fit, n_clusters, seed, n_rows))]
    for name, as_factor in ((BASELINE, False), (f"{BASELINE}, exposure as a factor", True)):
        runs.append(Run({"part": "test", "model": name}, partial(_test_glm, as_factor, n_rows)))
    for name, count in (("ZIP regression", 1), ("ZI-GCWM", n_clusters)):
        runs.append(Run({"part": "test", "model": name}, partial(_test, count, seed, n_rows)))
    return Study(runs, _summarise)


def frequency_model(dataset: Dataset, n_clusters: int, seed: int) -> ClusterWeightedModel:
    """The paper's equation 4.2."""
    settings = {**dataset.roles, **french.GCWM, "zero_features": ["Exposure", "CarAge"]}
    return ClusterWeightedModel(family="zi_poisson", n_clusters=n_clusters, random_state=seed, **settings)


def _fit(n_clusters: int, seed: int, n_rows: int | None, runtime: Runtime) -> Outcome:
    dataset = french.thinned(banded_frequency(), n_rows)
    model = frequency_model(dataset, n_clusters, seed).fit(dataset.table, dataset.table[dataset.target], runtime)
    return Outcome({"bic": model.bic_, "em_steps": len(model.history_)}, french.descriptions(model, dataset))


def _test(n_clusters: int, seed: int, n_rows: int | None, runtime: Runtime) -> Outcome:
    dataset = french.thinned(banded_frequency(), n_rows)
    return french.held_out(frequency_model(dataset, n_clusters, seed), dataset, runtime)


def _test_glm(as_factor: bool, n_rows: int | None, runtime: Runtime) -> Outcome:
    """The GLM has every feature that either part of the zero-inflated model has."""
    features = ["Density", "Power", "CarAge"] + ["Exposure"] * (not as_factor)
    model = GLMM(family="poisson", features=features, exposure="Exposure" if as_factor else None)
    return french.held_out(model, french.with_log_density(french.thinned(banded_frequency(), n_rows)), runtime)


def _summarise(results: Results) -> Findings:
    tables = french.described(results)
    figure = french.cluster_figure(tables.pop("points"), "claims", counts=True)
    return {"test": french.held_out_table(results, BASELINE), **tables, "clusters": figure}
