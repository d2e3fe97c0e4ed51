"""GLMMNet and GLMM beside the league's rivals, each fitting and then pricing the test rows."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import mean_tweedie_deviance

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.datasets.portfolio import simulate_portfolio
from glmmnet.datasets.public import bemtpl97, fremotor_panel
from glmmnet.studies.candidates import build_candidate
from glmmnet.workflows.building import split_tables


def contender(load: Callable[[], Dataset], name: str, **settings: Any) -> Timed:
    """Each repeat takes the next seed, and the deviance is the mean over the repeats so far."""
    data, seeds, deviances = load(), itertools.count(), list[float]()
    train, test = split_tables(data)

    def work() -> dict[str, float]:
        prices = build_candidate(name, data, next(seeds), settings).fit(train, train[data.target]).predict(test)
        deviances.append(mean_tweedie_deviance(test[data.target], prices, power=int(data.family == "poisson")))
        return {"test_deviance": float(np.mean(deviances))}

    return work


def case(name: str, load: Callable[[], Dataset], *models: str, large: bool = False) -> Case:
    return Case(name, {model: partial(contender, load, model) for model in models}, large)


_CROSSED = partial(simulate_portfolio, n_rows=100_000, n_levels=(16_000, 1_000, 100), n_features=5)
_TENFOLD = partial(simulate_friedman, n_train=50_000, n_test=25_000, n_levels=1_000)
CASES = [
    case("belgian", bemtpl97, "glmmnet", "lightgbm", "gpboost", "catboost", large=True),
    case("french", fremotor_panel, "glmmnet", "lightgbm", "gpboost", "catboost", large=True),
    case("linear_belgian", bemtpl97, "glmm", "gpboost_linear"),
    case("linear_french", fremotor_panel, "glmm", "gpboost_linear"),
    case("linear_crossed", _CROSSED, "glmm", "gpboost_linear"),
    case("paper_sample", simulate_friedman, "glmmnet", "glmmnet_paper"),
    case("paper_tenfold", _TENFOLD, "glmmnet", "entity_embedding", "glmm"),
]
