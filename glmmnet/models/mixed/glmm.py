"""The generalised linear mixed model."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import pandas as pd
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from glmmnet.errors import FitWarning, require_number
from glmmnet.models.base import Training
from glmmnet.models.mixed.base import MixedEstimator
from glmmnet.solvers.linear import LinearFit, LinearTerm
from glmmnet.state import Stored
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

    _linear, elbo_, converged_ = Stored[LinearFit](), Stored[float](), Stored[bool]()

    def _fit(self, training: Training) -> None:
        require_number("max_steps", self.max_steps, at_least=1, whole=True)
        require_number("tolerance", self.tolerance, above=0)
        data = self._training_observations(training)
        term = LinearTerm.learn(self.schema_, training.rows)
        solver = self._start_solver(data, term.on(training.rows).take(slice(None), data.y.device))

        def record(step: int) -> None:
            sds = {f"group_sd/{name}": sd for name, sd in self.group_sd_.items()}
            training.monitor.record(step, solver.figures() | sds)

        self.converged_ = solver.solve(self.tolerance, self.max_steps, after_step=record)
        if not self.converged_:
            warnings.warn(
                f"The fit had not converged after {self.max_steps} steps. Raise max_steps.", FitWarning, stacklevel=2
            )
        log_likelihood, kl = solver.elbo()
        self.elbo_ = log_likelihood - kl
        estimate, covariance = solver.coefficients[solver.spans[0]].cpu().numpy(), solver.covariances()[0].cpu().numpy()
        self._linear = LinearFit(term, estimate, covariance)
        term.warn_of_separation(covariance / solver.scale**2)
        self._keep(solver)

    def coefficients(self) -> pd.DataFrame:
        """estimate, std_error and p_value by term, on the link scale and in the features' own units."""
        check_is_fitted(self)
        return self._linear.table()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {**super().tables(), "Coefficients": self.coefficients()}

    def _fixed_part(self, rows: Rows) -> Tensor:
        return self._linear.predictor(rows)
