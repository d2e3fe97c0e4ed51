"""A study's data, tied to its content, so that a changed file is never served an earlier file's results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import InputError
from glmmnet.models.targets import as_targets
from glmmnet.tables.checks import refuse_rows
from glmmnet.workflows.building import build_dataset


def content_digest(table: pd.DataFrame) -> str:
    """Changes when any header, type or cell does, or the order of the rows."""
    return joblib.hash((table.dtypes.astype(str).to_dict(), pd.util.hash_pandas_object(table, index=False).to_numpy()))


@dataclass(frozen=True)
class StudyData:
    """Small enough to send to another process, which loads the rows for itself."""

    config: Mapping[str, Any]
    seed: int
    digest: str

    @classmethod
    def checked(cls, config: Mapping[str, Any], seed: int) -> tuple[StudyData, Dataset]:
        """The source and its rows, once they are known to have one target, filled in, and some test rows."""
        if "_target_" not in config:
            raise InputError("The data.* settings need a source. Add data=file, or name a built-in data set.")
        dataset = build_dataset(config, seed)
        if not isinstance(dataset.target, str):
            raise InputError(f"A comparison takes one target. Choose it, as in data.target={dataset.target[0]}.")
        if dataset.test is None or not dataset.test.any():
            raise InputError("A comparison needs test rows. Give data.test_path, or a data.split other than none.")
        if "censoring" not in dataset.roles:
            target = as_targets(dataset.table[dataset.target], dataset.table).iloc[:, 0]
            refuse_rows(target.isna(), target, "is the target, so it cannot be blank", "Fill or remove those rows.")
        return cls(config, seed, _digest(dataset)), dataset

    def load(self) -> Dataset:
        dataset = build_dataset(self.config, self.seed)
        if _digest(dataset) != self.digest:
            raise InputError("The data changed while the study was running. Run the command again.")
        return dataset


def _digest(dataset: Dataset) -> str:
    return joblib.hash((content_digest(dataset.table), np.asarray(dataset.test)))
