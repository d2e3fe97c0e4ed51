"""The league's runs: each model on each task, timed in a process of its own."""

from __future__ import annotations

import hashlib
import importlib.metadata
import logging
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import glmmnet
from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.league import TASKS
from glmmnet.errors import require_number
from glmmnet.models.evaluation import evaluate
from glmmnet.studies.candidates import RIVALS, Settings, build_candidate, checked_candidates
from glmmnet.studies.league.standings import CAPTIONS, summarise
from glmmnet.studies.league.tasks import checked_tasks, row_losses
from glmmnet.studies.league.timing import TEST_SCORES, Timed, in_new_process
from glmmnet.studies.study import Outcome, Run, Study
from glmmnet.studies.study_data import StudyData
from glmmnet.tables.roles import name_list
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables

log = logging.getLogger(__name__)

_NOT_MODELS = ("benchmarks", "conf", "datasets", "report", "studies", "workflows")


def league(
    models: str | Sequence[str] = ("blend", "glmmboost", "glmmnet", "gamm", "glmm"),
    rivals: str | Sequence[str] = ("lightgbm", "gpboost", "catboost", "glum", "t_boost"),
    tasks: str | Sequence[str] = TASKS,
    repeats: int = 1,
    settings: Settings | None = None,
    seed: int = 0,
) -> Study:
    """Fit and score each model and each rival on each task's fixed split.

    models: any ``model=`` names.
    tasks: any built-in ``data=`` names that have a family.
    repeats: the seeds over which each of our models is averaged. A rival runs once. The first seed is timed.
    settings: further arguments of the estimators, by model.
    """
    require_number("experiment.repeats", repeats, at_least=1, whole=True)
    names = [*name_list("experiment.models", models), *name_list("experiment.rivals", rivals)]
    candidates, ours, runs = checked_candidates(names, settings), _source_digest(), []
    for task, source, dataset in checked_tasks(tasks, seed):
        for name, own in candidates.items():
            rival = RIVALS[name][0] if name in RIVALS else None
            if rival is not None and rival.needs_group and not dataset.roles.get("groups"):
                continue
            # A finished run is known by all that could change it, so a change to our code reruns only our models.
            given = build_candidate(name, dataset, seed, own).get_params(deep=False)
            arguments = sorted((key, value) for key, value in given.items() if value is not None)
            version = f"{ours if rival is None else _library_version(rival.library)} {arguments}"
            for each in range(seed, seed + (repeats if rival is None else 1)):
                work = partial(play if each == seed else replay, source, name, each, own, version)
                runs.append(Run({"task": task, "model": name, "seed": each}, work))
    return Study(runs, summarise, timed=True, captions=CAPTIONS)


def play(
    source: StudyData, name: str, seed: int, settings: Mapping[str, Any], version: str, runtime: Runtime
) -> Outcome:
    """One model's scores on one task, with each test row's deviance. ``version`` only identifies the run."""
    return _outcome(source.load(), in_new_process(source, name, seed, settings, runtime))


def replay(
    source: StudyData, name: str, seed: int, settings: Mapping[str, Any], version: str, runtime: Runtime
) -> Outcome:
    """A further seed, which is not timed."""
    training, test = split_tables(dataset := source.load())
    model = build_candidate(name, dataset, seed, settings).fit(training, training[dataset.target], runtime)
    return _outcome(dataset, Timed(model.predict(test), evaluate(model, test, test[dataset.target], TEST_SCORES)))


def _outcome(dataset: Dataset, found: Timed) -> Outcome:
    rows = row_losses(dataset, found.prices)
    return Outcome({"deviance": np.average(rows["deviance"], weights=rows["weight"]), **found.scores}, {"rows": rows})


def _source_digest() -> str:
    package, digest = Path(glmmnet.__file__).parent, hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in _NOT_MODELS:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _library_version(module: str) -> str:
    return importlib.metadata.version({"sklearn": "scikit-learn"}.get(module, module))
