"""The two simulated mixtures of Hou, Li and Gao (2022): zero-inflated counts, and three Gaussians."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special, stats

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import require_number

GAUSSIAN_MEANS = np.array([-5.0, 0.0, 5.0])


def simulate_boosting_zip(n_train: int = 8000, n_test: int = 2000, seed: int | None = 0) -> Dataset:
    """Counts whose chance of a structural zero and whose rate both bend with the features.

    The truth is each row's ``zero_logit``, ``log_rate``, ``mean`` and the ``log_prob`` of its count.
    """
    rng, test = _start(n_train, n_test, seed)
    n = len(test)
    x1, x2, x3 = rng.normal(0, 0.5, n), rng.random(n), rng.gamma(2, 1 / 0.5, n)
    x4, x5 = rng.binomial(1, 0.5, n), rng.binomial(1, 0.2, n)
    zero_logit = 0.3 - 2 * x2**2 + x2 + 0.2 * x5
    # This gives the paper's tables, its mean of 0.21 and its 83% of zeros; its equation 4.3 as printed does not.
    log_rate = np.log(0.5) - x1**2 + 0.2 * np.log(x3) - 0.2 * x4 + 0.2 * x1 * x4
    zero, rate = special.expit(zero_logit), np.exp(log_rate)
    y = np.where(rng.random(n) < zero, 0, rng.poisson(rate))

    log_prob = np.log(zero * (y == 0) + (1 - zero) * stats.poisson.pmf(y, rate))
    truth = {"zero_logit": zero_logit, "log_rate": log_rate, "mean": (1 - zero) * rate, "log_prob": log_prob}
    features = {"x1": x1, "x2": x2, "x3": x3, "x4": x4, "x5": x5}
    return Dataset(pd.DataFrame(features | {"y": y}), "y", {"features": list(features)}, "zi_poisson", test, truth)


def simulate_boosting_gaussians(n_train: int = 10_000, n_test: int = 2000, seed: int | None = 0) -> Dataset:
    """Unit Gaussians at -5, 0 and 5, mixed by x1, x2 and x3. The feature x4 plays no part.

    The truth is each row's ``mixing`` probabilities, its ``mean`` and the ``log_prob`` of its value.
    """
    rng, test = _start(n_train, n_test, seed)
    n = len(test)
    x1, x2, x3, x4 = rng.normal(2, 1, n), rng.exponential(1 / 2, n), rng.binomial(1, 0.5, n), rng.gamma(0.5, 2, n)
    logits = [x1 + np.log(x2), 1 - 0.5 * x1 - x1 * x2 + 2 * x3, 2 * np.sin(x1) + np.log(x2) + x1 * x3]
    mixing = special.softmax(np.column_stack(logits), axis=1)
    y = rng.normal(rng.multinomial(1, mixing) @ GAUSSIAN_MEANS)

    log_prob = special.logsumexp(stats.norm.logpdf(y[:, None], GAUSSIAN_MEANS), b=mixing, axis=1)
    truth = {"mixing": mixing, "mean": mixing @ GAUSSIAN_MEANS, "log_prob": log_prob}
    features = {"x1": x1, "x2": x2, "x3": x3, "x4": x4}
    return Dataset(pd.DataFrame(features | {"y": y}), "y", {"features": list(features)}, "gaussian", test, truth)


def _start(n_train: int, n_test: int, seed: int | None) -> tuple[np.random.Generator, np.ndarray]:
    require_number("n_train", n_train, at_least=1, whole=True)
    require_number("n_test", n_test, at_least=1, whole=True)
    return np.random.default_rng(seed), np.arange(n_train + n_test) >= n_train
