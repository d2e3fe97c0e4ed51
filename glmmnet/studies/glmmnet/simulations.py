"""Section 3 of the GLMMNet paper: every candidate in six simulated environments."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.friedman import ENVIRONMENTS
from glmmnet.errors import InputError, require_number
from glmmnet.models.base import Estimator
from glmmnet.models.evaluation import evaluate
from glmmnet.studies.candidates import PAPER_NAMES, Settings, checked_candidates, fit_candidate
from glmmnet.studies.glmmnet.samples import Drawn, Published, published_samples, published_scores, true_distribution
from glmmnet.studies.glmmnet.summary import CAPTIONS, SCORES, summarise_simulations
from glmmnet.studies.study import Outcome, Run, Study
from glmmnet.training.runtime import Runtime

GRID_POINTS = 60


def glmmnet_simulations(
    environments: int | Sequence[int] = tuple(ENVIRONMENTS),
    models: str | Sequence[str] = tuple(PAPER_NAMES),
    repeats: int = 50,
    n_train: int | None = None,
    n_test: int | None = None,
    samples_dir: str | None = None,
    settings: Settings | None = None,
    seed: int = 0,
) -> Study:
    """Every model sees the same samples, of 5,000 training and 2,500 test rows by default.

    samples_dir: a folder of the paper's own samples, to use in place of fresh ones; see docs/studies.md.
    settings: further arguments of the estimators, by model.
    """
    candidates = checked_candidates(models, settings)
    require_number("experiment.repeats", repeats, at_least=1, whole=True)
    numbers = list(environments) if isinstance(environments, Sequence) and environments else [environments]
    for number in numbers:
        require_number("Each of experiment.environments", number, at_least=1, below=len(ENVIRONMENTS) + 1, whole=True)
    if samples_dir is not None and (n_train, n_test) != (None, None):
        raise InputError("The published samples have their own sizes. Leave out experiment.n_train and n_test.")
    sizes = 5000 if n_train is None else n_train, 2500 if n_test is None else n_test
    for name, size in zip(("experiment.n_train", "experiment.n_test"), sizes, strict=True):
        require_number(name, size, at_least=1, whole=True)

    folder = None if samples_dir is None else Path(samples_dir).expanduser()
    samples: dict[tuple[int, int], Drawn | Published] = {}
    for number in dict.fromkeys(numbers):
        samples |= _samples(number, repeats, sizes, folder, seed)  # type: ignore[arg-type]
    # Repeats come first, so a study that is stopped early has whole repeats to show.
    runs = [
        Run(
            {"environment": number, "repeat": repeat, "model": name},
            partial(run_candidate, sample, name, own, _seed(seed, number, repeat), repeat == min(samples)[0]),
        )
        for (repeat, number), sample in sorted(samples.items())
        for name, own in candidates.items()
    ]
    published = None if folder is None else published_scores(folder)
    return Study(runs, partial(summarise_simulations, published=published), captions=CAPTIONS)


def _samples(
    environment: int, repeats: int, sizes: tuple[int, int], folder: Path | None, seed: int
) -> dict[tuple[int, int], Drawn | Published]:
    """One environment's samples, by repeat and environment."""
    if folder is not None:
        return {(sample.run, environment): sample for sample in published_samples(folder, environment, repeats)}
    numbers = range(1, repeats + 1)
    return {(repeat, environment): Drawn(environment, _seed(seed, environment, repeat), *sizes) for repeat in numbers}


def _seed(*keys: int) -> int:
    return int(np.random.SeedSequence(keys).generate_state(1)[0])


def run_candidate(
    sample: Drawn | Published, name: str, settings: Mapping[str, Any], seed: int, detailed: bool, runtime: Runtime
) -> Outcome:
    """Fit one model to one sample and score it. A ``detailed`` run also keeps what the figures need."""
    began, dataset = time.process_time(), sample.load()
    model, fit_seconds = fit_candidate(name, dataset, seed, settings, runtime)
    held = np.flatnonzero(np.asarray(dataset.test))
    test = dataset.table.iloc[held]
    scores = evaluate(model, test, test["y"], SCORES)
    scores["crps_ratio"] = scores["crps"] / true_distribution(dataset, held).crps(test["y"]).mean()
    tables = {"densities": _densities(model, dataset, held)} if detailed else {}
    if (effects := _effects(model, dataset, sample.environment)) is not None:
        scores["effects_correlation"] = effects["mean"].corr(effects["true"])
        scores["effects_coverage"] = effects["true"].between(effects["lower"], effects["upper"]).mean()
        tables |= {"effects": effects} if detailed else {}
    return Outcome(scores | {"fit_cpu_seconds": fit_seconds, "cpu_seconds": time.process_time() - began}, tables)


def _densities(model: Estimator, dataset: Dataset, held: np.ndarray) -> pd.DataFrame:
    """The predicted and true density of y over a category's test rows, for the lowest, middle and highest ones."""
    test = dataset.table.iloc[held]
    categories, grid = test["category"].to_numpy(), np.linspace(test["y"].min(), test["y"].max(), GRID_POINTS)
    ranked = pd.Series(dataset.truth["mean"][held]).groupby(categories).mean().sort_values().index
    places = np.unique(np.clip([0, 1, 2, len(ranked) // 2 - 1, len(ranked) // 2], 0, len(ranked) - 1))
    parts = []
    for category in dict.fromkeys([*ranked[places], *ranked[-3:]]):
        rows = np.repeat(held[categories == category], GRID_POINTS)
        forecasts = {
            "predicted": model.predict_distribution(dataset.table.iloc[rows]),
            "true": true_distribution(dataset, rows),
        }
        densities = {
            name: np.exp(forecast.log_prob(np.resize(grid, len(rows)))).reshape(-1, GRID_POINTS).mean(0)
            for name, forecast in forecasts.items()
        }
        parts.append(pd.DataFrame({"category": category, "y": grid, **densities}))
    return pd.concat(parts)


def _effects(model: Estimator, dataset: Dataset, environment: int) -> pd.DataFrame | None:
    """The fitted effects beside the true ones, where those are known and on the model's own scale."""
    link = "log" if ENVIRONMENTS[environment].exponential else "identity"
    fitted_link = getattr(getattr(getattr(model, "family_", None), "link", None), "name", None)
    if not model.effect_groups or "effects" not in dataset.truth or fitted_link != link:
        return None
    effects = model.random_effects()
    return effects.assign(true=dataset.truth["effects"][effects.index.to_numpy(int)]).reset_index()
