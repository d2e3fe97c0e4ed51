"""A task is a built-in data set with a family and a fixed split. Prices are judged by that family's deviance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import torch

from glmmnet.datasets.dataset import Dataset
from glmmnet.distributions.family import tweedie_deviance
from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError, require_choice
from glmmnet.studies.study_data import StudyData
from glmmnet.tables.roles import name_list
from glmmnet.workflows.building import group_config, split_tables
from glmmnet.workflows.config_files import group_options


def checked_tasks(tasks: str | Sequence[str], seed: int) -> Iterator[tuple[str, StudyData, Dataset]]:
    for task in name_list("experiment.tasks", tasks):
        require_choice("A name in experiment.tasks", task, [name for name in group_options("data") if name != "file"])
        source, dataset = StudyData.checked(group_config("data", task), seed)
        if dataset.family is None:
            raise InputError(f"{task} names no family, so it has no deviance. Use experiment=compare for it.")
        yield task, source, dataset


def row_losses(dataset: Dataset, prices: np.ndarray) -> pd.DataFrame:
    """Each test row's deviance, weight and policyholder. It is the task's deviance, whatever the model's family."""
    test = split_tables(dataset)[1]
    y = test[dataset.target].to_numpy(float)
    weights = test[dataset.roles["weights"]].to_numpy(float) if "weights" in dataset.roles else np.ones(len(y))
    power = make_family(str(dataset.family)).variance_power
    deviance = tweedie_deviance(torch.tensor(y), torch.tensor(prices), power).numpy()
    holders = np.arange(len(y)) if dataset.policyholder is None else pd.factorize(test[dataset.policyholder])[0]
    return pd.DataFrame({"deviance": deviance, "weight": weights, "policyholder": holders})
