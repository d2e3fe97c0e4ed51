"""The generalised linear mixed model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from glmmnet.errors import FitWarning, require_number
from glmmnet.models.base import Training
from glmmnet.models.mixed.base import MixedEstimator
from glmmnet.tables.design import LinearDesign
from glmmnet.tables.schema import Rows


@dataclass(kw_only=True, repr=False, eq=False)
class GLMM(MixedEstimator):
    """A linear predictor plus Gaussian random effects, solved to convergence. With no groups it is a GLM.

    It takes the column roles, ``family``, ``link``, ``power`` and ``prior_sd``, and:

    max_steps: the most Newton steps.
    tolerance: stop once a step would gain fewer nats than this.

    After fitting: ``coefficients()``, ``group_sd_``, ``dispersion_``, ``elbo_`` and ``converged_``.
    """

    max_steps: int = 200
    tolerance: float = 1e-6

    def _fit(self, training: Training) -> None:
        require_number("max_steps", self.max_steps, at_least=1, whole=True)
        require_number("tolerance", self.tolerance, above=0)
        data = self._training_observations(training)
        self._design = LinearDesign.learn(self.schema_, training.rows)
        solver = self._start_solver(data, torch.from_numpy(self._design.matrix(training.rows)).to(data.y.device))

        def record(step: int) -> None:
            training.monitor.record(step, solver.figures(self.effect_groups))

        self.converged_ = solver.solve(self.tolerance, self.max_steps, after_step=record)
        if not self.converged_:
            warnings.warn(
                f"The fit had not converged after {self.max_steps} steps. Raise max_steps.", FitWarning, stacklevel=2
            )
        log_likelihood, kl = solver.elbo()
        self.elbo_ = log_likelihood - kl
        self._coefficients, self._covariance = solver.coefficients.cpu().numpy(), solver.covariance().cpu().numpy()
        self._design.warn_of_separation(self._covariance / solver.scale**2)
        self._keep(solver)

    def coefficients(self) -> pd.DataFrame:
        """estimate, std_error and p_value by term, on the link scale and in the features' own units."""
        check_is_fitted(self)
        return self._design.coefficients(self._coefficients, self._covariance)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {**super().tables(), "Coefficients": self.coefficients()}

    def _fixed_part(self, rows: Rows) -> Tensor:
        return torch.from_numpy(self._design.predictor(rows, self._coefficients))

    def _state(self) -> dict[str, Any]:
        fitted = {"coefficients": self._coefficients, "covariance": self._covariance, "design": self._design.state()}
        return {**super()._state(), **fitted, "elbo": self.elbo_, "converged": self.converged_}

    def _restore(self, state: Mapping[str, Any]) -> None:
        super()._restore(state)
        self._design = LinearDesign.from_state(self.schema_, state["design"])
        self._coefficients, self._covariance = state["coefficients"], state["covariance"]
        self.elbo_, self.converged_ = state["elbo"], state["converged"]
