"""One timed fit in a new process, so that no run warms another, and a library that crashes takes no other with it."""

from __future__ import annotations

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glmmnet.errors import FitError
from glmmnet.models.evaluation import evaluate
from glmmnet.studies.candidates import RIVALS, build_candidate
from glmmnet.studies.study_data import StudyData
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables
from glmmnet.workflows.plugins import Plugins

TEST_SCORES = ["nll", "crps", "predicted_over_actual"]
REPEAT_UNDER_SECONDS = 30
"""A fit this short is timed again, since the first one's imports would show. The second time is the warm one."""


class Timed(NamedTuple):
    """``scores`` has ``seconds``, to tune, fit and price, and for our models ``cold_seconds``, from Python's start."""

    prices: np.ndarray
    scores: dict[str, float]


def in_new_process(source: StudyData, name: str, seed: int, settings: Mapping[str, Any], runtime: Runtime) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        job, answer = Path(folder) / "job", Path(folder) / "answer"
        job.write_bytes(pickle.dumps((source, name, seed, settings, runtime, Plugins.current(), time.time())))
        program = f"import sys, {__name__} as timing; timing.serve(*sys.argv[1:])"
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        done = subprocess.run([sys.executable, "-P", "-c", program, job, answer], capture_output=True, env=environment)
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().splitlines()
            raise FitError(said[-1] if done.returncode == 1 and said else f"It crashed with status {done.returncode}.")
        return pickle.loads(answer.read_bytes())


def serve(job: str, answer: str) -> None:
    """The new process's whole life."""
    warnings.simplefilter("ignore")
    source, name, seed, settings, runtime, plugins, launched = pickle.loads(Path(job).read_bytes())
    with plugins.installed():
        Path(answer).write_bytes(pickle.dumps(_timed(source, name, seed, settings, runtime, launched)))


def _timed(
    source: StudyData, name: str, seed: int, settings: Mapping[str, Any], runtime: Runtime, launched: float
) -> Timed:
    dataset, times = source.load(), dict[str, float]()
    training, test = split_tables(dataset)
    if name in RIVALS:
        importlib.import_module(RIVALS[name][0].library)
    for _ in range(2):
        began = time.perf_counter()
        model = build_candidate(name, dataset, seed, settings).fit(training, training[dataset.target], runtime)
        prices, times["seconds"] = model.predict(test), time.perf_counter() - began
        if name not in RIVALS:
            times.setdefault("cold_seconds", time.time() - launched)
        if times["seconds"] > REPEAT_UNDER_SECONDS:
            break
    scores = evaluate(model, test, test[dataset.target], TEST_SCORES)
    return Timed(prices, scores | times)
