"""What GLMM and GAMM share: Newton steps on all the rows, to convergence."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from glmmnet.errors import FitWarning, require_number
from glmmnet.models.mixed.base import MixedEstimator
from glmmnet.models.parts import PartPlan
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.scale_errors import added_covariance
from glmmnet.state import Stored
from glmmnet.training.monitor import Monitor


@dataclass(kw_only=True, repr=False, eq=False)
class SolvedEstimator(MixedEstimator):
    """max_steps: the most Newton steps.
    tolerance: stop once a step would gain less than this in log-likelihood.
    """

    max_steps: int = 200
    tolerance: float = 1e-6

    elbo_, converged_ = Stored[float](), Stored[bool]()

    def _solve(self, solver: MixedSolver, mean: PartPlan, monitor: Monitor, least_tolerance: float = 0.0) -> None:
        require_number("max_steps", self.max_steps, at_least=1, whole=True)
        require_number("tolerance", self.tolerance, above=0)
        steps = itertools.count(len(monitor.records) + 1)

        def record(_: int) -> None:
            sds = {f"group_sd/{name}": mean.effects.sd(name) for name in mean.priors}
            monitor.record(next(steps), solver.figures() | sds)

        self.converged_ = solver.solve(max(self.tolerance, least_tolerance), self.max_steps, after_step=record)

    def _finish(self, solver: MixedSolver, mean: PartPlan, shapes: Mapping[str, PartPlan]) -> None:
        if not self.converged_:
            said = f"The fit had not converged after {self.max_steps} steps. Raise max_steps."
            warnings.warn(said, FitWarning, stacklevel=2)
        log_likelihood, kl = solver.elbo()
        self.elbo_ = log_likelihood - kl
        own, added = solver.covariances(), added_covariance(solver)
        self._keep(solver, mean, shapes, [part + added[at, at] for part, at in zip(own, solver.spans, strict=True)])
