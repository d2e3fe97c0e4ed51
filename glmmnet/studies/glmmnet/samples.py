"""The samples of the GLMMNet paper's simulation study: drawn afresh, or the authors' own from a folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.friedman import ENVIRONMENTS, FEATURES, simulate_friedman
from glmmnet.distributions.components import GaussianPredictor
from glmmnet.distributions.family import Volume
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError, listing
from glmmnet.studies.study_data import content_digest
from glmmnet.tables.checks import refuse_rows
from glmmnet.tables.reading import read_table

SAMPLE_COLUMNS = [*FEATURES, "category", "y", "y_true", "run", "split"]
PUBLISHED_SCORES = {"MAE": "mae", "RMSE": "rmse", "RMSE_avg": "category_rmse", "CRPS": "crps"}


@dataclass(frozen=True)
class Drawn:
    """A sample from our simulator."""

    environment: int
    seed: int
    n_train: int
    n_test: int

    def load(self) -> Dataset:
        return simulate_friedman(self.environment, self.n_train, self.n_test, seed=self.seed)


@dataclass(frozen=True)
class Published:
    """One run of the authors' samples. ``digest`` ties a finished run to the rows on which it was made."""

    environment: int
    run: int
    path: str
    digest: str

    def load(self) -> Dataset:
        table = _read_samples(Path(self.path))
        table, (ratio, family, _, _) = table[table["run"] == self.run], ENVIRONMENTS[self.environment]
        truth = {"mean": table["y_true"].to_numpy(), "dispersion": (ratio[2] / sum(ratio)) ** 2}
        roles, test = {"features": FEATURES, "groups": ["category"]}, (table["split"] == "test").to_numpy(bool)
        return Dataset(table[[*FEATURES, "category", "y"]], "y", roles, family, test, truth)


def published_samples(folder: Path, environment: int, most: int) -> list[Published]:
    """The first ``most`` runs in the folder's experiment_N.parquet or experiment_N.csv."""
    paths = [folder / f"experiment_{environment}{ending}" for ending in (".parquet", ".csv")]
    path = next((path for path in paths if path.exists()), None)
    if path is None:
        raise InputError(
            f"{folder} has no {paths[0].name} or {paths[1].name}. Check experiment.samples_dir, or leave "
            f"{environment} out of experiment.environments."
        )
    runs = list(_read_samples(path).groupby("run"))[:most]
    return [Published(environment, int(run), str(path.resolve()), content_digest(rows)) for run, rows in runs]


def published_scores(folder: Path) -> pd.DataFrame | None:
    """The folder's published_scores.csv under our names for the scores, or None if there is none."""
    if not (path := folder / "published_scores.csv").exists():
        return None
    table = _with_columns(path, ["experiment", "run", "model", *PUBLISHED_SCORES])
    return table.rename(columns={"experiment": "environment", "run": "repeat", "model": "paper", **PUBLISHED_SCORES})


def true_distribution(dataset: Dataset, rows: np.ndarray) -> PredictiveDistribution:
    """The distribution from which the given rows were drawn."""
    family, mean = make_family(str(dataset.family)), torch.from_numpy(dataset.truth["mean"][rows])
    shapes = {"dispersion": mean.new_tensor(dataset.truth["dispersion"])}
    part = GaussianPredictor(family, family.link.forward(mean), torch.zeros_like(mean), shapes, Volume())
    return PredictiveDistribution([part])


def _read_samples(path: Path) -> pd.DataFrame:
    table = _with_columns(path, SAMPLE_COLUMNS)
    refuse_rows(~table["split"].isin(["train", "test"]), table["split"], "must be train or test", f"Correct {path}.")
    refuse_rows(table["run"].isna(), table["run"], "cannot be blank", f"Correct {path}.")
    return table


def _with_columns(path: Path, needed: list[str]) -> pd.DataFrame:
    table = read_table(path)
    if missing := [name for name in needed if name not in table.columns]:
        raise InputError(f"{path} has no column {listing(missing)}. It needs: {listing(needed)}.")
    return table[needed]
