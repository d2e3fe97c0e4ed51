"""What GLMM and GAMM share: Newton steps on all the rows, to convergence."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted

from glmmnet.distributions.family import Volume
from glmmnet.errors import FitWarning, require_number
from glmmnet.models.base import no_tables
from glmmnet.models.mixed.base import MixedEstimator
from glmmnet.models.mixed.rating_tables import rating_tables
from glmmnet.models.parts import PartPlan
from glmmnet.models.targets import UNNAMED
from glmmnet.nn.ranks import Rank, current_rank
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.scale_errors import added_covariance
from glmmnet.solvers.table_terms import sizes_of
from glmmnet.state import Stored
from glmmnet.tables.schema import Rows
from glmmnet.tariff.arithmetic import rebased
from glmmnet.tariff.tariff import Tariff
from glmmnet.training.distributed import across_ranks
from glmmnet.training.monitor import Monitor


@dataclass(kw_only=True, repr=False, eq=False)
class SolvedEstimator(MixedEstimator):
    """max_steps: the most Newton steps.
    tolerance: stop once a step would gain less than this in log-likelihood.
    """

    max_steps: int = 200
    tolerance: float = 1e-6

    elbo_, converged_ = Stored[float](), Stored[bool]()
    _volumes = Stored[dict[str, np.ndarray]](absent={})

    def tariff(self, base: Mapping[str, Any] | None = None) -> Tariff:
        check_is_fitted(self)
        if self._mean.effects.sloped or not self._is_product:
            zeros = "its chance of zero, or its dispersion, moves the price too"
            reason = zeros if self.family_.multiplicative else f"its link is the {self.family_.link.name}, not the log"
            raise no_tables(self, "its levels have slopes" if self._mean.effects.sloped else reason)
        tables, layouts, amounts = {}, {}, self.schema_.amounts
        for name, layout, table in rating_tables(self.schema_, self._mean, self._volumes):
            layouts[name], tables[name] = layout, table
        exposure, offsets = (
            [amounts[at] for at in own if at in amounts] for own in (("exposure", "trials"), ["offset"])
        )
        notes = [
            f"A new level of {name} gets one factor here. The model itself would price it from its coordinates."
            for name in self.spatial_range_
        ]
        target = self.schema_.targets[0].replace(UNNAMED, "the target")
        return rebased(Tariff(self._base_rate(), tables, layouts, target, exposure, offsets, notes=notes), base)

    def _base_rate(self) -> float:
        """The price at the intercept, for one unit of exposure."""
        intercept = torch.tensor(self._mean.linear.coefficients[0])
        return float(self.family_.mean(self.family_.parameters(intercept, self._shapes, Volume())))

    def _count_volumes(self, rows: Rows) -> None:
        schema, sizes = self.schema_, sizes_of(rows)
        levels = zip([*schema.categories, *schema.groups], [*rows.categories.T, *rows.groups.T], strict=True)
        self._volumes = {own.name: np.bincount(codes, sizes, len(own)) for own, codes in levels}
        for own, values in zip(schema.numeric, rows.numeric.T, strict=True):
            self._volumes[own.name] = np.bincount(np.isnan(values), sizes, 2)

    def _update(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        super()._update(table, rows, targets)
        self._volumes = dict(self._volumes)
        for group, codes in zip(self.schema_.groups, rows.groups.T, strict=True):
            if (known := self._volumes.get(group.name)) is not None:
                added = np.bincount(codes, sizes_of(rows), len(group))
                self._volumes[group.name] = added + np.pad(known, (0, len(group) - len(known)))

    def _solve(self, solver: MixedSolver, mean: PartPlan, monitor: Monitor, least_tolerance: float = 0.0) -> None:
        require_number("max_steps", self.max_steps, at_least=1, whole=True)
        require_number("tolerance", self.tolerance, above=0)
        named = dict(zip(mean.effects.names, mean.effects.plain.groups, strict=True)) | mean.effects.sloped
        limits = max(self.tolerance, least_tolerance), self.max_steps
        if not self.spreads or monitor.runtime.ranks() == 1:
            self.converged_ = _solve_rows(monitor, solver, named, *limits)[0]
            return

        def share(rank: Rank) -> tuple[Any, ...]:
            return solver.with_rows(torch.arange(len(solver.offsets[0]))[rank.rows].to(monitor.device)), named, *limits

        self.converged_, learned = across_ranks(monitor, _solve_rows, share)
        solver.restore(learned)

    def _finish(self, solver: MixedSolver, mean: PartPlan, shapes: Mapping[str, PartPlan]) -> None:
        if not self.converged_:
            said = f"The fit had not converged after {self.max_steps} steps. Raise max_steps."
            warnings.warn(said, FitWarning, stacklevel=2)
        log_likelihood, kl = solver.elbo()
        self.elbo_ = log_likelihood - kl
        own, added = solver.covariances(), added_covariance(solver)
        self._keep(solver, mean, shapes, [part + added[at, at] for part, at in zip(own, solver.spans, strict=True)])


def _solve_rows(
    monitor: Monitor, solver: MixedSolver, groups: Mapping[str, Any], tolerance: float, max_steps: int
) -> tuple[bool, dict[str, Any]]:
    """One rank's part. Returns whether it converged, and what it learned besides the ``groups``' effects."""
    steps = itertools.count(len(monitor.records) + 1)
    solver = solver if current_rank().size == 1 else solver.with_rows(slice(None), monitor.device)

    def record(_: int) -> None:
        monitor.record(
            next(steps), solver.figures() | {f"group_sd/{name}": own.prior_sd() for name, own in groups.items()}
        )

    return solver.solve(tolerance, max_steps, after_step=record), solver.learned()
