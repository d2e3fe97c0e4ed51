"""The cluster-weighted paper's data: its two simulations, and its banding of the French motor policies.

The paper does not give the simulations' covariates or noise. Log density follows its Table 6; the rest is our choice.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special, stats

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.public import fremtpl, fremtpl_severity
from glmmnet.errors import require_choice, require_number

FEATURES = ["DriverAge", "CarAge", "Density"]
# A row for each cluster; a column for driver age, car age and log density.
MEANS = np.array([[52.0, 11.0, 3.38], [34.0, 5.0, 7.86], [43.0, 8.0, 5.23]])
SDS = np.array([[5.0, 1.5, 0.60], [5.0, 1.5, 1.03], [5.0, 1.5, 0.65]])
CLOSENESS = {"normal": 1.0, "close": 0.25}
"""How much of the gaps between the clusters' mean ages is kept."""

# The paper's Table 8 as printed: for each of its five models, each cluster's intercept and three slopes.
SEVERITY_COEFFICIENTS = np.array(
    [
        [[1028, 0.03, 3.5, -380], [1600, -0.01, 1.5, -250], [40000, -6, -305, 1100]],
        [[1350, 0.04, 4.5, -500], [2080, 0.04, 2.0, -325], [52000, -8, 450, 14300]],
        [[720, 0.02, 2.5, -266], [1100, 0.00, 1.1, -17511], [28000, -4.2, 245, 7700]],
        [[1650, 0.05, 5.3, -570], [2400, -0.01, 2.3, -375], [60000, -9, -457, 16500]],
        [[500, 0.02, 2.0, -190], [800, 0.00, 0.8, -120], [20000, -3, -150, 5500]],
    ]
)
SEVERITY_NOISE = 100.0

# Intercepts and slopes of each cluster's log claim rate and log odds of a structural zero.
COUNT_COEFFICIENTS = np.array([[-0.5, -0.02, 0.02, 0.45], [-1.0, -0.03, 0.05, 0.35], [-1.5, 0.01, -0.05, 0.40]])
ZERO_COEFFICIENTS = np.array([[-2.0, 0.04, -0.10, 0.15], [2.0, -0.05, 0.15, -0.25], [0.5, -0.03, 0.10, -0.20]])


def simulate_cluster_severity(model: int = 1, cluster_rows: int = 1000, seed: int | None = 0) -> Dataset:
    """Section 5.1: three Gaussian regressions. Its truth is each row's ``cluster`` and the ``coefficients``."""
    require_number("model", model, at_least=1, below=len(SEVERITY_COEFFICIENTS) + 1, whole=True)
    rng, coefficients = np.random.default_rng(seed), SEVERITY_COEFFICIENTS[model - 1]
    cluster, x = _covariates(rng, MEANS, cluster_rows)
    loss = rng.normal(_predictors(coefficients, x)[np.arange(len(x)), cluster], SEVERITY_NOISE)
    truth = {"cluster": cluster, "coefficients": coefficients}
    return Dataset(_table(x).assign(Loss=loss), "Loss", {"features": FEATURES}, "gaussian", truth=truth)


def simulate_cluster_counts(condition: str = "normal", cluster_rows: int = 1000, seed: int | None = 0) -> Dataset:
    """Section 5.2: three zero-inflated Poisson regressions.

    Its truth is each row's ``cluster``, and the ``likeliest`` one under the true model given covariates and claims.
    """
    require_choice("condition", condition, CLOSENESS)
    rng, kept = np.random.default_rng(seed), np.array([CLOSENESS[condition]] * 2 + [1])
    means = MEANS.mean(0) + kept * (MEANS - MEANS.mean(0))
    cluster, x = _covariates(rng, means, cluster_rows)
    rate, inflation = np.exp(_predictors(COUNT_COEFFICIENTS, x)), special.expit(_predictors(ZERO_COEFFICIENTS, x))
    own = np.arange(len(x)), cluster
    claims = rng.poisson(rate[own]) * (rng.random(len(x)) >= inflation[own])
    chance = inflation * (claims == 0)[:, None] + (1 - inflation) * stats.poisson.pmf(claims[:, None], rate)
    joint = chance * stats.norm.pdf(x[:, None, :], means, SDS).prod(2)
    truth = {"cluster": cluster, "likeliest": joint.argmax(1)}
    return Dataset(_table(x).assign(ClaimNb=claims), "ClaimNb", {"features": FEATURES}, "zi_poisson", truth=truth)


def _covariates(rng: np.random.Generator, means: np.ndarray, cluster_rows: int) -> tuple[np.ndarray, np.ndarray]:
    require_number("cluster_rows", cluster_rows, at_least=1, whole=True)
    cluster = rng.permutation(np.repeat(np.arange(len(means)), cluster_rows))
    return cluster, rng.normal(means[cluster], SDS[cluster])


def _predictors(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Every cluster's predictor for every row, (rows, clusters)."""
    return coefficients[:, 0] + x @ coefficients[:, 1:].T


def _table(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x, columns=FEATURES).assign(Density=np.exp(x[:, 2]))


def banded_severity() -> Dataset:
    """``fremtpl_severity`` with the features and bands of section 4.2.1."""
    dataset = fremtpl_severity()
    roles = {"features": ["Density", "CarAge", "DriverAge", "Region", "Power", "Gas"]}
    return replace(dataset, table=_banded(dataset.table), roles=roles)


def banded_frequency() -> Dataset:
    """``fremtpl`` with the features and bands of section 4.2.2, where exposure is a regressor and not a factor."""
    dataset = fremtpl()
    return replace(dataset, table=_banded(dataset.table), roles={"features": ["Density", "Exposure", "Power"]})


def _banded(table: pd.DataFrame) -> pd.DataFrame:
    def bands(name: str, starts: list[int]) -> pd.Series:
        labels = [f"{low:02}-{high - 1:02}" for low, high in pairwise(starts)]
        return pd.cut(table[name].astype(float), [*starts, np.inf], right=False, labels=[*labels, f"{starts[-1]}+"])

    power = np.select([table["Power"].isin(list("def")), table["Power"].isin(list("gh"))], ["d-f", "g-h"], "other")
    ages = {"CarAge": bands("CarAge", [0, 1, 5, 10, 15]), "DriverAge": bands("DriverAge", [18, 23, 27, 43, 75])}
    return table.assign(**ages, Power=pd.Categorical(power))
