"""The generalised linear mixed model."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from glmmnet.errors import FitWarning
from glmmnet.models.base import Training
from glmmnet.models.manual import manual_page
from glmmnet.models.mixed.solved import SolvedEstimator
from glmmnet.solvers.few_claims import guarding_precision


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class GLMM(SolvedEstimator):
    """A linear predictor plus random effects, solved to convergence. With no groups it is a GLM.

    After fitting: ``coefficients()``, ``random_effects()``, ``group_sd_``, ``dispersion_``, ``elbo_`` and
    ``converged_``.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMM(family="poisson", groups=["group1"], exposure="exposure")
    >>> model = model.fit(policies, policies["claims"])
    >>> model.coefficients().columns.tolist()
    ['estimate', 'std_error', 'p_value']
    """

    dispersion: Literal["ml", "pearson", "auto"] = "ml"

    curved = False

    def _fit(self, training: Training) -> None:
        rows, data = training.rows, self._training_observations(training)
        mean = self._mean_plan(rows, data, self._own_features())
        solver, shapes = self._start_solver(rows, data, mean)
        solver = solver.with_rows(slice(None), training.monitor.device)
        self._solve(solver, mean, training.monitor)
        self._finish(solver, mean, shapes)
        self._count_volumes(rows)
        mean.linear.warn_of_separation(self._mean.linear.covariance / solver.scale**2)
        if guarding_precision(self.family_, data, len(mean.linear)).any():
            warnings.warn(
                "There are too few claims for so many terms, so a prior holds the coefficients towards zero. Give "
                "more rows, or fewer features.",
                FitWarning,
                stacklevel=2,
            )

    def _mean_coefficients(self) -> pd.DataFrame:
        return self._mean.linear.table()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {**super().tables(), "Coefficients": self.coefficients()}
