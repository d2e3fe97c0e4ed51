"""Fitting the ZIP credibility model: which of its parts the data support, and their maximum likelihood.

Candidates are compared under a weak prior, which keeps every search short and away from infinity. The prior is then
taken away from the one chosen, but for coefficients that would run to infinity. A zero part that is fitted jointly
with the effect keeps it throughout: both explain excess zeros, so on real data its likelihood often has no maximum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.models.zip.marginal import MarginalLikelihood
from glmmnet.scoring.zero_inflation import boundary_p_value
from glmmnet.solvers.few_claims import CLAIMS_A_TERM, ENOUGH_CLAIMS
from glmmnet.solvers.linear import SEPARATED_ERROR
from glmmnet.solvers.newton import Expansion, Maximum, Objective, maximise
from glmmnet.solvers.zip_regression import ZipRegression

WEAK_PRIOR_SD = 3.0
# Newton's method stops at these gains: to compare candidates, to show separation, and for the final estimates.
ROUGH, SHOWS_SEPARATION, FINE = 1e-2, 1e-3, 1e-7
# With log γ known this well the effect is beyond doubt, and the model without it need not be fitted.
CLEAR_LOG_SHAPE_ERROR = 0.2
STARTING_SHAPE = 2.0
# A large portfolio starts from the fit to one in every few policyholders, where the rough early steps are cheap.
MANY_POLICYHOLDERS, THINNING = 200_000, 8


class Candidate(NamedTuple):
    """A fitted model. Its point is the regression's coefficients, and then log γ if ``has_shape``."""

    regression: ZipRegression
    objective: Objective
    maximum: Maximum
    has_effect: bool

    @property
    def has_shape(self) -> bool:
        return len(self.maximum.point) > self.regression.n_terms

    @property
    def coefficients(self) -> Tensor:
        return self.maximum.point[: self.regression.n_terms]


class Estimates(NamedTuple):
    """The chosen model. Without inflation the ``coefficients`` are the count's alone; without an effect γ is None."""

    coefficients: Tensor
    covariance: Tensor
    separated: Tensor
    shape: float | None
    log_likelihood: float
    converged: bool


@dataclass(kw_only=True)
class ZipFitter:
    """Fits one table.

    levels: each row's policyholder, or None for no effect.
    shape: γ if it is given, or None to estimate it.
    units: a sizeable change in each coefficient.
    significance: the level of the likelihood-ratio tests that keep the inflation and the effect.

    ``p_values`` collects the tests of "inflation" and "effect" that were made.
    """

    regression: ZipRegression
    levels: Tensor | None
    shape: float | None
    units: Tensor
    significance: float
    max_steps: int
    after_step: Callable[[float], None] | None
    p_values: dict[str, float] = field(default_factory=dict)

    def poisson(self) -> Maximum:
        """The plain Poisson regression, from which the rest start."""
        plain = self.regression.without_inflation()
        return self._climb(plain.expansion, plain.start(), self.units[: plain.n_terms], 0.0, FINE)

    def fit(self, poisson: Maximum, *, jointly: bool) -> Estimates:
        """Estimate γ ``jointly`` with the coefficients, or after a regression that ignores the effect."""
        effect = jointly and self.levels is not None
        log_shape = poisson.point.new_full((int(effect and self.shape is None),), math.log(STARTING_SHAPE))
        best = self._candidate(self.regression.without_inflation(), self._under_weak_prior(poisson), log_shape, effect)
        if self.regression.zero_design is not None:
            start, log_shape = self.regression.inflate(best.coefficients), best.maximum.point[len(best.coefficients) :]
            best = self._with_inflation_if_needed(best, self._candidate(self.regression, start, log_shape, effect))
        if best.has_shape:
            best = self._with_effect_if_needed(best)
        (maximum, separated), terms = self._released(best), slice(best.regression.n_terms)
        shape = float(maximum.point[-1].exp()) if best.has_shape else self.shape if best.has_effect else None
        covariance = maximum.covariance()[terms, terms]
        estimates = Estimates(maximum.point[terms], covariance, separated, shape, maximum.value, maximum.converged)
        return estimates if jointly or self.levels is None else self._with_shape(best.regression, estimates)

    def _under_weak_prior(self, poisson: Maximum) -> Tensor:
        plain = self.regression.without_inflation()
        return self._climb(plain.expansion, poisson, poisson.units, _weak_prior(poisson.units), 1.0).point

    def _climb(
        self, objective: Objective, start: Tensor | Maximum, units: Tensor, precision: Tensor | float, tolerance: float
    ) -> Maximum:
        return maximise(
            objective,
            start,
            precision=precision,
            units=units,
            tolerance=tolerance,
            max_steps=self.max_steps,
            after_step=self.after_step,
        )

    def _candidate(self, regression: ZipRegression, coefficients: Tensor, log_shape: Tensor, effect: bool) -> Candidate:
        objective: Objective = regression.expansion
        if effect and self.levels is not None:
            objective = MarginalLikelihood(regression, self.levels)
            if self.shape is not None:
                objective = _holding(objective, after=coefficients.new_tensor([math.log(self.shape)]))
        units = torch.cat([self.units[: regression.n_terms], torch.ones_like(log_shape)])
        start = torch.cat([coefficients, log_shape])
        if effect and self.levels is not None and self.levels.max() >= MANY_POLICYHOLDERS:
            rows = self.levels % THINNING == 0
            thinned = replace(self, levels=self.levels[rows] // THINNING, after_step=None)
            start = thinned._candidate(regression.take(rows), coefficients, log_shape, effect).maximum.point
        maximum = self._climb(objective, start, units, _weak_prior(units), ROUGH)
        return Candidate(regression, objective, maximum, effect)

    def _with_inflation_if_needed(self, plain: Candidate, inflated: Candidate) -> Candidate:
        gain = max(inflated.maximum.value - plain.maximum.value, 0)
        n_terms = inflated.regression.n_terms - plain.regression.n_terms
        self.p_values["inflation"] = boundary_p_value(gain, n_terms)
        return inflated if self.p_values["inflation"] < self.significance else plain

    def _with_effect_if_needed(self, mixed: Candidate) -> Candidate:
        if mixed.maximum.covariance()[-1, -1] < CLEAR_LOG_SHAPE_ERROR**2:
            return mixed
        naive = self._candidate(mixed.regression, mixed.coefficients, mixed.coefficients[:0], effect=False)
        self.p_values["effect"] = boundary_p_value(mixed.maximum.value - naive.maximum.value, 1)
        return mixed if self.p_values["effect"] < self.significance else naive

    def _released(self, candidate: Candidate) -> tuple[Maximum, Tensor]:
        """The maximum with the weak prior left only on the coefficients that need it, and which are separated."""
        regression, objective, guarded, has_effect = candidate
        weak, terms = _weak_prior(guarded.units), slice(regression.n_terms)
        held, separated = torch.zeros(2, len(weak), dtype=torch.bool, device=weak.device)
        held[regression.n_count_terms : regression.n_terms] = has_effect
        if regression.y.sum() < min(CLAIMS_A_TERM * regression.n_count_terms, ENOUGH_CLAIMS):
            held[1 : regression.n_count_terms], weak[1 : regression.n_count_terms] = True, 1.0
        while True:  # Each pass holds one more coefficient, so it ends.
            free = self._climb(objective, guarded, guarded.units, weak * (held | separated), SHOWS_SEPARATION)
            if not (_unbounded(free) & ~separated)[terms].any():
                free = self._climb(objective, free, guarded.units, free.precision, FINE)
            if not (newly := _unbounded(free) & ~separated)[terms].any():
                return free, separated[terms]
            separated |= newly

    def _with_shape(self, regression: ZipRegression, naive: Estimates) -> Estimates:
        """The second of the paper's two stages: γ, with the coefficients held."""
        assert self.levels is not None
        objective = _holding(MarginalLikelihood(regression, self.levels), before=naive.coefficients)
        start = naive.coefficients.new_tensor([math.log(self.shape or STARTING_SHAPE)])
        if self.shape is not None:
            return naive._replace(shape=self.shape, log_likelihood=float(objective(start).value))
        guarded = self._climb(objective, start, torch.ones_like(start), WEAK_PRIOR_SD**-2, ROUGH)
        self.p_values["effect"] = boundary_p_value(guarded.value - naive.log_likelihood, 1)
        if not self.p_values["effect"] < self.significance:
            return naive
        free = self._climb(objective, guarded, guarded.units, 0.0, FINE)
        converged = naive.converged and free.converged
        return naive._replace(shape=float(free.point.exp()), log_likelihood=free.value, converged=converged)


def _weak_prior(units: Tensor) -> Tensor:
    """Precisions for all but the count's intercept, whose size depends on the exposure's unit."""
    precision = (WEAK_PRIOR_SD * units) ** -2
    precision[0] = 0
    return precision


def _unbounded(maximum: Maximum) -> Tensor:
    return maximum.covariance().diag() > (SEPARATED_ERROR * maximum.units).square()


def _holding(objective: Objective, before: Tensor | None = None, after: Tensor | None = None) -> Objective:
    """The objective with its first or last parameters held at the given values."""

    def held(point: Tensor) -> Expansion:
        value, gradient, information = objective(torch.cat([p for p in (before, point, after) if p is not None]))
        free = slice(len(point)) if before is None else slice(len(before), len(before) + len(point))
        return Expansion(value, gradient[free], information[free, free])

    return held
