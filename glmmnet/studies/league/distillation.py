"""What a model loses when it is distilled into a tariff, on the league's tasks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from glmmnet.datasets.league import TASKS
from glmmnet.models.mixed.distil import distil
from glmmnet.scoring.paired import diebold_mariano
from glmmnet.studies.candidates import build_candidate, checked_candidates
from glmmnet.studies.league.tasks import checked_tasks, row_losses
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.studies.study_data import StudyData
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables

CAPTIONS = {
    "deviances": "Test deviance of the model, of a GAMM fitted to the claims, and of the tariff distilled from the "
    "model. The excess is the tariff's over the worse of the other two, in per cent, with its paired standard error."
}


def distillation(model: str = "glmmnet", tasks: str | Sequence[str] = TASKS, seed: int = 0) -> Study:
    """model: the ``model=`` name of the one to distil."""
    checked_candidates([model], None)
    runs = [Run({"task": task}, partial(_run, source, model, seed)) for task, source, _ in checked_tasks(tasks, seed)]
    return Study(runs, _summarise, captions=CAPTIONS)


def _run(source: StudyData, name: str, seed: int, runtime: Runtime) -> Outcome:
    training, test = split_tables(dataset := source.load())
    model, direct = (
        build_candidate(own, dataset, seed, {}).fit(training, training[dataset.target], runtime)
        for own in (name, "gamm")
    )
    simple = distil(model, training)
    prices = {"model": model.predict(test), "gamm": direct.predict(test), "tariff": simple.tariff().predict(test)}
    losses = {own: row_losses(dataset, values) for own, values in prices.items()}
    means = {own: np.average(rows["deviance"], weights=rows["weight"]) for own, rows in losses.items()}
    worse, rows = max(("model", "gamm"), key=means.__getitem__), losses["tariff"]
    gap, error, _ = diebold_mariano(rows["deviance"], losses[worse]["deviance"], rows["weight"], rows["policyholder"])
    excess = {"excess_percent": 100 * gap / means[worse], "std_error": 100 * error / means[worse]}
    return Outcome(means | excess | {"fidelity": cast(float, simple.fidelity_)})


def _summarise(results: Results) -> Findings:
    return {"deviances": results.scores.drop(columns="run_seconds")}
