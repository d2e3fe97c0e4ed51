"""The plots for choosing a Pareto threshold, on the training rows of any data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glmmnet.datasets.french_severities import fremtpl2_average_claims
from glmmnet.errors import InputError
from glmmnet.report import tails
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import build_dataset, split_tables

LISTED_THRESHOLDS = 20
CAPTIONS = {
    "hill_estimates": "Some points of the Hill plot: the tail index above each threshold, with its standard error.",
    "tail_plots": "Figure 2 of the boosted mixture paper, on these losses. Above a good threshold the left plot is "
    "straight and the right one is level.",
}


def tail_plots(data: Mapping[str, Any] | None = None, threshold: float | None = None, seed: int = 0) -> Study:
    """data: any ``data=``; by default the French claims of the boosted mixture paper.

    threshold: a candidate, to mark on the plots.
    """
    dataset = fremtpl2_average_claims() if data is None else build_dataset(data, seed)
    if not isinstance(dataset.target, str):
        raise InputError("Tail plots take one target. Name it with data.target=...")
    losses = split_tables(dataset)[0][dataset.target]
    run = Run({"target": dataset.target}, partial(_estimate, tails.hill_estimates(losses)))
    return Study([run], partial(_summarise, figure=tails.tail_plots(losses, threshold)), captions=CAPTIONS)


def _estimate(estimates: pd.DataFrame, runtime: Runtime) -> Outcome:
    usable = estimates[estimates["exceedances"] >= tails.LEAST_EXCEEDANCES]
    wanted = np.geomspace(0.5, usable["survival"].min(), LISTED_THRESHOLDS)
    listed = usable.iloc[np.unique(np.searchsorted(-usable["survival"], -wanted).clip(max=len(usable) - 1))]
    return Outcome({"thresholds": len(estimates)}, {"hill": listed.reset_index()})


def _summarise(results: Results, figure: Figure) -> Findings:
    return {"hill_estimates": results.table("hill").drop(columns="target"), "tail_plots": figure}
