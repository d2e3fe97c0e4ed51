"""A user's own files as a data set."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.tables.reading import read_table
from glmmnet.tables.roles import ROLE_NAMES, Bounds, name_list


def file_dataset(
    path: str,
    target: str | list[str],
    test_path: str | None = None,
    features: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    exposure: str | None = None,
    weights: str | None = None,
    offset: str | None = None,
    trials: str | None = None,
    censoring: Bounds | None = None,
    truncation: Bounds | None = None,
    categories: Sequence[str] | None = None,
    sheet: str | None = None,
) -> Dataset:
    """The rows of ``path``, then any of ``test_path``, which are marked as the test rows."""
    given = (features, groups, exposure, weights, offset, trials, censoring, truncation)
    roles = {role: value for role, value in zip(ROLE_NAMES, given, strict=True) if value is not None}
    labels = name_list("groups", groups) + name_list("categories", categories)
    tables = [read_table(file, labels=labels, sheet=sheet) for file in (path, test_path) if file is not None]
    table = pd.concat(tables, ignore_index=True).astype(dict.fromkeys(name_list("categories", categories), "category"))
    return Dataset(table, target, roles, test=None if test_path is None else np.arange(len(table)) >= len(tables[0]))
