"""GLMMNet and GLMM beside GPBoost and CatBoost, each fitting and then pricing the test rows."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import mean_tweedie_deviance

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.benchmarks.peers import catboost_prices, gpboost_prices
from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.datasets.portfolio import simulate_portfolio
from glmmnet.datasets.public import bemtpl97, fremotor_panel
from glmmnet.workflows.building import named_estimator, split_tables


def ours(name: str, data: Dataset, train: pd.DataFrame, test: pd.DataFrame, seed: int = 0) -> np.ndarray:
    return named_estimator(name, data, seed).fit(train, train[data.target]).predict(test)


def contender(load: Callable[[], Dataset], price: Callable[..., np.ndarray]) -> Timed:
    """Each repeat takes the next seed, and the deviance is the mean over the repeats so far."""
    data, seeds, deviances = load(), itertools.count(), list[float]()
    train, test = split_tables(data)

    def work() -> dict[str, float]:
        prices = price(data, train, test, seed=next(seeds))
        deviances.append(mean_tweedie_deviance(test[data.target], prices, power=int(data.family == "poisson")))
        return {"test_deviance": float(np.mean(deviances))}

    return work


def case(name: str, load: Callable[[], Dataset], *models: str, **peers: Any) -> Case:
    pricers = {model: partial(ours, model) for model in models} | peers
    return Case(name, {label: partial(contender, load, price) for label, price in pricers.items()})


_TREES = {"gpboost_trees": partial(gpboost_prices, trees=True), "catboost": catboost_prices}
_CROSSED = partial(simulate_portfolio, n_rows=100_000, n_levels=(16_000, 1_000, 100), n_features=5)
_TENFOLD = partial(simulate_friedman, n_train=50_000, n_test=25_000, n_levels=1_000)
CASES = [
    case("belgian", bemtpl97, "glmmnet", **_TREES),
    case("french", fremotor_panel, "glmmnet", **_TREES),
    case("linear_belgian", bemtpl97, "glmm", gpboost_linear=gpboost_prices),
    case("linear_french", fremotor_panel, "glmm", gpboost_linear=gpboost_prices),
    case("linear_crossed", _CROSSED, "glmm", gpboost_linear=gpboost_prices),
    case("paper_sample", simulate_friedman, "glmmnet", "glmmnet_paper"),
    case("paper_tenfold", _TENFOLD, "glmmnet", "entity_embedding", "glmm"),
]
