"""The GLMMNet paper's simulated portfolio: Friedman's function of ten features, and one group."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import require_number


class Environment(NamedTuple):
    """``ratio`` gives the mean of f, the effects' sd and the noise's sd, once it is scaled to sum to 1."""

    ratio: tuple[int, int, int]
    family: str = "gaussian"
    exponential: bool = False
    skewed: bool = False


# The paper's table lists an identity link for the fourth, but its published samples use the exponential.
ENVIRONMENTS = {
    1: Environment((4, 1, 1)),
    2: Environment((4, 1, 1), "gamma", exponential=True),
    3: Environment((4, 1, 1), skewed=True),
    4: Environment((4, 1, 2), exponential=True),
    5: Environment((8, 1, 4)),
    6: Environment((8, 1, 4), "gamma", exponential=True, skewed=True),
}
FEATURES = [f"X{i}" for i in range(1, 11)]


def simulate_friedman(
    environment: int = 1, n_train: int = 5000, n_test: int = 2500, n_levels: int = 100, seed: int | None = 0
) -> Dataset:
    """Draw one sample. Its truth is each row's ``mean``, each level's ``effects`` and the ``dispersion``."""
    require_number("environment", environment, at_least=1, below=len(ENVIRONMENTS) + 1, whole=True)
    for setting, count in (("n_train", n_train), ("n_test", n_test), ("n_levels", n_levels)):
        require_number(setting, count, at_least=1, whole=True)
    ratio, family, exponential, skewed = ENVIRONMENTS[environment]
    signal, effect_sd, noise = np.array(ratio) / sum(ratio)
    rng, n_rows = np.random.default_rng(seed), n_train + n_test

    x = rng.random((n_rows, len(FEATURES)))
    f = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]
    category = (n_levels * (rng.beta(2, 3, n_rows) if skewed else rng.random(n_rows))).astype(int)
    effects = rng.normal(0, effect_sd, n_levels)
    eta = signal * f / f.mean() + effects[category]
    mean = np.exp(eta) if exponential else eta
    y = rng.gamma(1 / noise**2, mean * noise**2) if family == "gamma" else rng.normal(mean, noise)

    table = pd.DataFrame(x, columns=FEATURES).assign(category=category, y=y)
    truth = {"mean": mean, "effects": effects, "dispersion": noise**2}
    return Dataset(
        table, "y", {"features": FEATURES, "groups": ["category"]}, family, np.arange(n_rows) >= n_train, truth
    )
