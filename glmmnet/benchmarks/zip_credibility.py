"""ZIPCredibility on its paper's simulation, on a million policyholders, and on a real panel."""

from __future__ import annotations

import copy
from functools import partial

import numpy as np
from sklearn.metrics import mean_poisson_deviance

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.public import bemtpl97, fremotor_panel
from glmmnet.datasets.zip_panel import simulate_zip_panel
from glmmnet.models.zip.estimator import ZIPCredibility
from glmmnet.workflows.building import split_tables


def _figures(model: ZIPCredibility, claims: np.ndarray, premiums: np.ndarray) -> dict[str, float]:
    return {"deviance": mean_poisson_deviance(claims, premiums), "shape": model.shape_}


def _fit_and_price(dataset: Dataset, posterior: str = "exact") -> Timed:
    training, test = split_tables(dataset)

    def work() -> dict[str, float]:
        model = ZIPCredibility(**dataset.roles, posterior=posterior, random_state=0)
        return _figures(model, test[dataset.target], model.fit(training, training[dataset.target]).predict(test))

    return work


def _simulated(n_policyholders: int, posterior: str = "exact") -> Timed:
    return _fit_and_price(simulate_zip_panel(n_policyholders), posterior)


def _price_a_million() -> Timed:
    """A model fitted at the paper's size takes in a million newcomers' five years each, and prices their sixth."""
    small = simulate_zip_panel(seed=1)
    fitting = split_tables(small)[0].eval("policyholder = -1 - policyholder")
    model = ZIPCredibility(**small.roles, random_state=0).fit(fitting, fitting["claims"])
    history, renewals = split_tables(simulate_zip_panel(1_000_000))

    def work() -> dict[str, float]:
        updated = copy.copy(model).update(history, history["claims"])
        return _figures(updated, renewals["claims"], updated.predict(renewals))

    return work


CASES = [
    Case("zip_simulation", {posterior: partial(_simulated, 5000, posterior) for posterior in ("exact", "variational")}),
    Case("zip_belgian", {"ZIPCredibility": lambda: _fit_and_price(bemtpl97())}),
    Case("zip_french_panel", {"ZIPCredibility": lambda: _fit_and_price(fremotor_panel())}, large=True),
    Case("zip_tenfold", {"ZIPCredibility": partial(_simulated, 50_000)}, large=True),
    Case("zip_million_priced", {"ZIPCredibility": _price_a_million}, large=True),
    Case("zip_million_fitted", {"ZIPCredibility": partial(_simulated, 1_000_000)}, large=True),
]
