"""A claim-count portfolio of any size, with crossed groups."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import InputError, require_number

BASE_RATE, EFFECT_SD = 0.2, 0.4


def simulate_portfolio(
    n_rows: int = 50_000, n_levels: Sequence[int] = (1_000,), n_features: int = 8, seed: int | None = 0
) -> Dataset:
    """Poisson counts whose log rate is non-linear in the first four features. The last fifth are the test rows."""
    require_number("n_rows", n_rows, at_least=5, whole=True)
    require_number("n_features", n_features, at_least=4, whole=True)
    if not isinstance(n_levels, Sequence):
        raise InputError(f"n_levels must list each group's number of levels, such as [1000], not {n_levels!r}.")
    rng = np.random.default_rng(seed)
    features = {f"x{i}": rng.standard_normal(n_rows, dtype=np.float32) for i in range(1, n_features + 1)}
    x1, x2, x3, x4, *_ = features.values()
    log_rate, groups = 0.3 * np.sin(2 * x1) + 0.2 * np.abs(x2) + 0.3 * np.tanh(x3 * x4), {}
    for position, count in enumerate(n_levels, start=1):
        require_number("Each of n_levels", count, at_least=1, whole=True)
        groups[f"group{position}"] = codes = rng.integers(count, size=n_rows, dtype=np.int32)
        log_rate = log_rate + rng.normal(0, EFFECT_SD, count)[codes]
    exposure = rng.uniform(0.2, 1, n_rows)
    mean = BASE_RATE * exposure * np.exp(log_rate)
    table = pd.DataFrame({**features, **groups, "exposure": exposure, "claims": rng.poisson(mean)})
    roles = {"features": list(features), "groups": list(groups), "exposure": "exposure"}
    return Dataset(table, "claims", roles, "poisson", np.arange(n_rows) >= 0.8 * n_rows, {"mean": mean})
