"""Any list of our models and the rivals, on any data set or on a user's own file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError, require_number
from glmmnet.models.evaluation import evaluate, record_of
from glmmnet.models.targets import as_targets
from glmmnet.report import style
from glmmnet.scoring.metrics import METRICS
from glmmnet.studies.candidates import Settings, build_candidate, checked_candidates, fit_candidate
from glmmnet.studies.row_tests import ROW_SCORES, draw_differences, row_tests
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.studies.study_data import StudyData
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables

SIMULATED = {"_target_": "glmmnet.datasets.friedman.simulate_friedman"}
USUAL_MODELS = ("glmmnet", "entity_embedding", "glmm", "glm_ignore", "gbm_glmm", "lightgbm", "gpboost")
CAPTIONS = {
    "scores": "Each model's mean test scores, the best NLL first.",
    "diebold_mariano": "Each model's test scores less the first model's, with paired standard errors.",
    "differences": "The same differences with their 95% intervals.",
}


def compare(
    data: Mapping[str, Any] | None = None,
    models: str | Sequence[str] = USUAL_MODELS,
    family: str | None = None,
    repeats: int = 1,
    settings: Settings | None = None,
    seed: int = 0,
) -> Study:
    """Fit each model on the same training rows, and test it against the first in ``models`` on the same test rows.

    family: the target's distribution. A built-in data set brings one, and a file needs one.
    repeats: each has its own seed, for the fits and for any random split.
    settings: further arguments of the estimators, by model.
    """
    candidates, runs = checked_candidates(models, settings), []
    require_number("experiment.repeats", repeats, at_least=1, whole=True)
    if family is not None:
        make_family(family)
    for own_seed in range(seed, seed + repeats):
        source, dataset = StudyData.checked(data or SIMULATED, own_seed)
        if family is None and dataset.family is None:
            raise InputError("Say what the target is: add experiment.family=poisson for counts, or gamma for amounts.")
        runs += [
            Run({"model": name, "seed": own_seed}, partial(run_model, source, name, family, own))
            for name, own in candidates.items()
        ]
    return Study(runs, summarise, captions=CAPTIONS)


def run_model(
    source: StudyData, name: str, family: str | None, settings: Mapping[str, Any], runtime: Runtime
) -> Outcome:
    dataset = source.load()
    if family is not None and dataset.family is not None:
        dataset = replace(dataset, family=family)
    elif family is not None:
        # A data set with a family counts as built in, and a model may then leave its groups out. A user's may not.
        settings = {**build_candidate(name, dataset, source.seed, {}).arguments_for_family(family), **settings}
    model, seconds = fit_candidate(name, dataset, source.seed, settings, runtime)
    test = split_tables(dataset)[1]
    test = test[record_of(model, test, as_targets(test[dataset.target], test).iloc[:, 0], str(dataset.target)).exact]
    scores = evaluate(model, test, test[dataset.target], [name for name in METRICS if name not in ROW_SCORES])
    forecast, y = model.predict_distribution(test), as_targets(test[dataset.target], test).iloc[:, 0]
    losses = pd.DataFrame({"nll": -forecast.log_prob(y), "crps": forecast.crps(y)})
    return Outcome({**losses.mean(skipna=False), **scores, "fit_cpu_seconds": seconds}, {"losses": losses})


def summarise(results: Results) -> Findings:
    runs = results.scores.drop(columns=["seed", "run_seconds"]).groupby("model", sort=False)
    scores = runs.mean().assign(runs=runs.size()).sort_values("nll")
    reference = results.scores["model"].iloc[0]
    tests = row_tests(results.table("losses"), "seed", [(model, reference) for model in scores.index])
    if tests.empty:
        return {"scores": scores}
    return {"scores": scores, "diebold_mariano": tests, "differences": _plot_differences(tests, reference)}


def _plot_differences(tests: pd.DataFrame, reference: str) -> Figure:
    figure, panels = style.new_figure(1, len(ROW_SCORES), panel=(4.8, 1.3 + 0.3 * tests["model"].nunique()))
    for axes, name in zip(panels, ROW_SCORES, strict=True):
        draw_differences(axes, tests[tests["score"] == name])
        style.label(axes, f"Test {name.upper()} above {reference}'s", "with 95% interval; right of zero is worse")
    return figure
