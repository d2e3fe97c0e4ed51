"""Section 4.2.1 of Počuča, Miljkovic, Jevtić and McNicholas: clusters of French motor losses."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from glmmnet.datasets.clustered import banded_severity
from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import require_number
from glmmnet.models.clusters.estimator import ClusterWeightedModel
from glmmnet.models.mixed.glmm import GLMM
from glmmnet.studies.clusters import french
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

PAPER_AIC = {"CWM": [352_470, 314_560, 301_223, 287_020, 284_283], "GCWM": [111_129, 90_039, 89_476, 88_781, 88_731]}
PAPER_BIC = {"CWM": [352_661, 314_949, 301_812, 287_808, 285_268], "GCWM": [111_320, 90_428, 90_065, 89_568, 89_717]}
CAPTIONS = {
    "criteria": "Table 2. aic and bic are on the original scale, where the two models compare. The paper_scale columns "
    "leave out the Jacobians of the logarithms, as the paper does. collapsed counts clusters that have no spread.",
    "seeds": "The described GCWM of Table 2 again, from other random starts.",
    "test": french.TEST_CAPTION,
    "cluster_profiles": "Tables 3 and 4. Each cluster's size, and the losses and log densities of its policies.",
    "coefficients": "Table 12. Each cluster's regression of the log of the loss.",
    "density": "Figure 1. The population density of the policies that claimed, under each model's assumption.",
    "clusters": "Figure 2. Each policy's loss against its population density, by its likeliest cluster.",
}


def gcwm_severity(
    most_clusters: int = 5, n_clusters: int = 4, repeats: int = 5, n_rows: int | None = None, seed: int = 0
) -> Study:
    """Table 2 up to ``most_clusters``. The model of ``n_clusters`` is also described, reseeded and tested."""
    require_number("most_clusters", most_clusters, at_least=1, whole=True)
    require_number("n_clusters", n_clusters, at_least=1, below=most_clusters + 1, whole=True)
    require_number("repeats", repeats, at_least=1, whole=True)
    fits = [("GCWM", n_clusters, seed + repeat) for repeat in range(repeats)]
    fits += [(name, count, seed) for name in PAPER_AIC for count in range(1, most_clusters + 1)]
    runs = [
        Run(
            {"part": "fit", "model": name, "clusters": count, "seed": own},
            partial(_fit, name, count, own, n_rows, (name, count, own) == fits[0]),
        )
        for name, count, own in dict.fromkeys(fits)
    ]
    for name in ("GLM", *PAPER_AIC):
        labels: dict[str, str | int] = {"part": "test", "model": name, "seed": seed}
        runs.append(Run(labels, partial(_test, name, n_clusters, seed, n_rows)))
    return Study(runs, partial(_summarise, n_clusters, seed, n_rows), captions=CAPTIONS)


def severity_model(name: str, dataset: Dataset, n_clusters: int, seed: int) -> ClusterWeightedModel:
    """The CWM differs from the GCWM in taking density to be Gaussian, and so in regressing on density itself."""
    settings = {**dataset.roles, **french.GCWM, **({"lognormal": None} if name == "CWM" else {})}
    return ClusterWeightedModel(family="lognormal", n_clusters=n_clusters, random_state=seed, **settings)


def paper_scale_aic(model: ClusterWeightedModel, table: pd.DataFrame) -> float:
    """The AIC without the Jacobians of the logarithms, which the paper leaves out."""
    logged = table[["ClaimAmount", *(model.lognormal or ())]].to_numpy(float)
    return model.aic_ - 2 * float(np.log(logged).sum())


def _fit(name: str, n_clusters: int, seed: int, n_rows: int | None, describe: bool, runtime: Runtime) -> Outcome:
    dataset = french.thinned(banded_severity(), n_rows)
    model = severity_model(name, dataset, n_clusters, seed).fit(dataset.table, dataset.table[dataset.target], runtime)
    scores = {"aic": model.aic_, "bic": model.bic_, "paper_scale_aic": paper_scale_aic(model, dataset.table)}
    scores["paper_scale_bic"] = scores["paper_scale_aic"] + model.bic_ - model.aic_
    scores["collapsed"] = len(model.collapsed_)
    return Outcome(scores, french.descriptions(model, dataset) if describe else {})


def _test(name: str, n_clusters: int, seed: int, n_rows: int | None, runtime: Runtime) -> Outcome:
    dataset = french.thinned(banded_severity(), n_rows)
    if name == "GLM":
        return french.held_out(GLMM(family="lognormal", **dataset.roles), french.with_log_density(dataset), runtime)
    return french.held_out(severity_model(name, dataset, n_clusters, seed), dataset, runtime)


def _summarise(n_clusters: int, seed: int, n_rows: int | None, results: Results) -> Findings:
    fits = results.scores.query("part == 'fit'").astype({"clusters": int, "collapsed": int}).round(1)
    criteria = fits[fits["seed"] == seed].set_index(["model", "clusters"]).sort_index()
    columns = ["aic", "bic", "collapsed"]
    for kind, printed in (("aic", PAPER_AIC), ("bic", PAPER_BIC)):
        paper = {(name, count): at for name, values in printed.items() for count, at in enumerate(values, start=1)}
        criteria[f"paper_{kind}"] = criteria.index.map(paper)
        columns += [f"paper_scale_{kind}", f"paper_{kind}"]
    seeds = fits[(fits["model"] == "GCWM") & (fits["clusters"] == n_clusters)].set_index("seed")
    tables = french.described(results, n_clusters)
    return {
        "criteria": criteria[columns],
        "seeds": seeds[["paper_scale_aic", "collapsed"]],
        "test": french.held_out_table(results, "GLM"),
        "cluster_profiles": tables["cluster_profiles"],
        "coefficients": tables["coefficients"],
        "density": french.density_figure(french.thinned(banded_severity(), n_rows).table["Density"]),
        "clusters": french.cluster_figure(tables["points"], "loss", counts=False),
    }
