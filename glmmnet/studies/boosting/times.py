"""The running times of Table 2 of the boosted mixture paper, on one thread and on several."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import joblib
import pandas as pd
import torch

from glmmnet.datasets.mixtures import simulate_boosting_gaussians
from glmmnet.errors import require_number
from glmmnet.studies.boosting.runs import fit_and_score
from glmmnet.studies.repeats import over_repeats, run_counts
from glmmnet.studies.study import Outcome, Run
from glmmnet.training.runtime import Runtime

PAPER_SECONDS = pd.DataFrame(
    [[650, 381], [1054, 597], [1054, 597]],
    ["boosted_mixing", "boosted_both", "algorithm_2"],
    ["paper_serial", "paper_parallel"],
)
CAPTION = (
    "Table 2's times: the median seconds of a fit on one thread and on several. They need a machine with nothing else "
    "to do. The paper's are in R on its own machine, and its other fits take under 10 seconds."
)


def timed_runs(name: str, n_train: int, settings: Mapping[str, Any], seed: int, threads: int | None) -> list[Run]:
    """One model's serial fit and its parallel one. ``threads`` is by default one for each core."""
    threads = joblib.cpu_count() if threads is None else threads
    require_number("experiment.threads", threads, at_least=1, whole=True)
    return [
        Run({"model": name, "seed": seed, "computing": way}, partial(_time, n_train, settings, seed, count))
        for way, count in (("serial", 1), ("parallel", threads))
    ]


def _time(n_train: int, settings: Mapping[str, Any], seed: int, threads: int, runtime: Runtime) -> Outcome:
    # LightGBM is imported here, so that its import is not timed. It takes its number of threads from torch.
    import lightgbm  # noqa: F401

    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        fitted = fit_and_score(simulate_boosting_gaussians(n_train, seed=seed), settings, seed, runtime)
    finally:
        torch.set_num_threads(before)
    return Outcome({"seconds": fitted.scores["fit_seconds"], "threads": threads})


def time_table(scores: pd.DataFrame) -> pd.DataFrame:
    """From the ``planned_scores`` of ``timed_runs``."""
    medians = over_repeats(scores, ["model", "computing"], ["seconds", "threads"], "median")
    serial, parallel = (medians.xs(way, level="computing") for way in ("serial", "parallel"))
    table = pd.DataFrame({"serial": serial["seconds"], "parallel": parallel["seconds"], "threads": parallel["threads"]})
    return table.join(PAPER_SECONDS).join(run_counts(scores, "model")).rename_axis("model")
