"""The premiums that the zero-inflated credibility paper compares, and ours beside them, on one panel."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics

from glmmnet.datasets.dataset import Dataset
from glmmnet.models.zip.estimator import ZIPCredibility
from glmmnet.studies.study import Outcome
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables

NAIVE_POISSON, POISSON_GAMMA, NAIVE_ZIP = "naive Poisson", "Poisson-gamma", "naive ZIP"
VARIATIONAL, MCMC, EXACT, JOINT, KNOWN = "variational", "MCMC", "exact", "exact, joint", "known effects"
SCORE_FUNCTION = "variational, score function"


def compare_premiums(dataset: Dataset, n_draws: int, seed: int, runtime: Runtime) -> pd.DataFrame:
    """One row a premium: its errors on the test year, its γ and γ_q, and the seconds to fit and price.

    All but the joint one take the paper's two stages. As there, the Poisson-gamma premium borrows the variational γ_q.
    """
    training, test = split_tables(dataset)
    rows, premiums = [], {}

    def price(name: str, **settings: Any) -> ZIPCredibility:
        began = time.perf_counter()
        model = ZIPCredibility(**dataset.roles | settings, random_state=seed)
        model.fit(training, training[dataset.target], runtime)
        premiums[name] = model.predict_mcmc(test, n_draws, seed) if name == MCMC else model.predict(test)
        shapes = {"shape": model.shape_ if model.effect_groups else None, "variational_shape": model.variational_shape_}
        rows.append({"premium": name, **shapes, "seconds": time.perf_counter() - began})
        return model

    price(NAIVE_POISSON, groups=None, inflation=False)
    price(NAIVE_ZIP, groups=None)
    borrowed = price(VARIATIONAL, joint=False, posterior="variational").variational_shape_
    assert borrowed is not None
    price(SCORE_FUNCTION, joint=False, posterior="variational", optimiser="score_function")
    price(POISSON_GAMMA, joint=False, inflation=False, prior_sd=borrowed**-0.5)
    price(MCMC, joint=False)
    price(EXACT, joint=False)
    price(JOINT)
    if "effects" in dataset.truth:
        premiums[KNOWN] = premiums[NAIVE_ZIP] * dataset.truth["effects"][test[dataset.roles["groups"][0]]]
        rows.append({"premium": KNOWN})
    errors = pd.DataFrame([_errors(test[dataset.target], premium) for premium in premiums.values()])
    table = pd.DataFrame(rows)
    return pd.concat([table[["premium"]], errors, table.drop(columns="premium").astype(float)], axis=1)


def _errors(claims: pd.Series, premiums: np.ndarray) -> dict[str, float]:
    return {
        "mse": metrics.mean_squared_error(claims, premiums),
        "mae": metrics.mean_absolute_error(claims, premiums),
        "deviance": metrics.mean_poisson_deviance(claims, premiums),
    }


def as_outcome(table: pd.DataFrame) -> Outcome:
    figures = table.set_index("premium").stack().dropna()
    return Outcome({f"{premium}/{figure}": value for (premium, figure), value in figures.items()}, {"premiums": table})


def beside_paper(table: pd.DataFrame, paper: Mapping[str, tuple[float, float, float]]) -> pd.DataFrame:
    """A table by premium, with the paper's two errors and its time. What it labels RMSE is a mean squared error."""
    columns = ["paper_mse", "paper_mae", "paper_seconds"]
    return table.join(pd.DataFrame.from_dict(dict(paper), orient="index", columns=columns))
