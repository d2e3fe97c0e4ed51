"""What the cluster-weighted paper's two studies of French motor policies share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import require_number
from glmmnet.models.base import Estimator
from glmmnet.models.clusters.estimator import ClusterWeightedModel
from glmmnet.report.style import GREY, ORANGE, label, new_figure
from glmmnet.studies.study import Outcome, Results
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables

GCWM: Mapping[str, Any] = {"modelled": ["Density"], "lognormal": ["Density"]}
"""Both studies model the distribution of population density alone."""
DRAWN_ROWS = 20_000
TEST_CAPTION = (
    "Scores on a held-out fifth of the policies, which the paper does not give. excess_nll is the negative "
    "log-likelihood of the response less the first row's, with the standard error of that paired difference."
)


def thinned(dataset: Dataset, n_rows: int | None) -> Dataset:
    """About ``n_rows`` evenly spaced rows, or all of them."""
    if n_rows is None or dataset.test is None:
        return dataset
    require_number("n_rows", n_rows, at_least=100, whole=True)
    every = slice(None, None, max(len(dataset.table) // n_rows, 1))
    return replace(dataset, table=dataset.table.iloc[every], test=dataset.test[every])


def with_log_density(dataset: Dataset) -> Dataset:
    """For a single regression, which should see density as the clusters' regressions do."""
    return replace(dataset, table=dataset.table.assign(Density=np.log(dataset.table["Density"].astype(float))))


def held_out(model: Estimator, dataset: Dataset, runtime: Runtime) -> Outcome:
    """Fit on the training rows. The table holds each test row's negative log-likelihood of the response."""
    train, test = split_tables(dataset)
    forecast = model.fit(train, train[dataset.target], runtime).predict_distribution(test)
    outcome = test[dataset.target].to_numpy(float)
    losses = -forecast.log_prob(outcome)
    scores = {"test_nll": losses.mean(), "test_rmse": np.sqrt(np.mean((forecast.mean() - outcome) ** 2))}
    return Outcome(scores, {"losses": pd.DataFrame({"loss": losses})})


def held_out_table(results: Results, baseline: str) -> pd.DataFrame:
    """Each model's test scores, and its NLL less the baseline's with the standard error of that paired difference."""
    losses = {name: rows["loss"].to_numpy() for name, rows in results.table("losses").groupby("model", sort=False)}
    table = results.scores.query("part == 'test'").set_index("model")[["test_nll", "test_rmse"]]
    excess = pd.DataFrame(losses).sub(losses[baseline], axis=0)
    return table.assign(excess_nll=excess.mean(), standard_error=excess.sem())


def descriptions(model: ClusterWeightedModel, dataset: Dataset) -> dict[str, pd.DataFrame]:
    """The model's own tables, and some rows with their clusters for a figure."""
    tables = {title.lower().replace(" ", "_"): table.reset_index() for title, table in model.tables().items()}
    some = thinned(dataset, DRAWN_ROWS).table
    points = {"density": some["Density"].to_numpy(float), "response": some[dataset.target].to_numpy(float)}
    return tables | {"points": pd.DataFrame(points).assign(cluster=model.predict_cluster(some, points["response"]))}


def described(results: Results, n_clusters: int) -> dict[str, pd.DataFrame]:
    """The ``descriptions`` of the fit with this many clusters."""
    found = [
        out.tables for labels, out in results.finished if "points" in out.tables and labels["clusters"] == n_clusters
    ]
    return dict(found[0])


def density_figure(density: pd.Series) -> Figure:
    """The paper's Figure 1: population density under a Gaussian, and its logarithm under one."""
    figure, panels = new_figure(1, 2)
    values = density.to_numpy(float)
    views = (("Gaussian, as in the CWM", "", values), ("Log-normal, as in the GCWM", "log of ", np.log(values)))
    for axes, (title, scale, shown) in zip(panels, views, strict=True):
        grid = np.linspace(shown.min(), shown.max(), 200)
        axes.hist(shown, 40, density=True, color=GREY, alpha=0.5, label="observed")
        axes.plot(grid, stats.norm.pdf(grid, shown.mean(), shown.std()), color=ORANGE, label="fitted")
        label(axes, title, f"{scale}inhabitants per km²", "probability density")
    return figure


def cluster_figure(points: pd.DataFrame, response: str, *, counts: bool) -> Figure:
    """The paper's Figures 2 and 3. Counts are spread a little, so that they do not hide each other."""
    figure, (axes,) = new_figure(panel=(7.5, 4.2))
    spread = np.random.default_rng(0)
    for cluster, rows in points.groupby("cluster"):
        height = rows["response"] + (spread.uniform(-0.35, 0.35, len(rows)) if counts else 0)
        axes.scatter(rows["density"], height, s=4, alpha=0.6, linewidths=0, label=f"cluster {cluster}")
    axes.set_xscale("log")
    if counts:
        axes.set_yticks(range(int(points["response"].max()) + 1))
    else:
        axes.set_yscale("log")
    label(axes, "Policies by cluster", "inhabitants per km²", response)
    axes.legend(frameon=False, markerscale=3, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
