"""The likelihood of a ZIP panel with each policyholder's gamma effect integrated out, and its derivatives.

The gradient is the posterior mean of the score given θ. The information is the posterior mean of the information
given θ, less the posterior covariance of that score (Louis's identity).
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from glmmnet.models.zip.quadrature import Kernel, Span, normalised, padded_rows
from glmmnet.solvers.designs import weighted_gram
from glmmnet.solvers.newton import Expansion
from glmmnet.solvers.zip_regression import ZipRegression


class Sums(NamedTuple):
    """Sums over policyholders. The prior's shape enters its log density as γ s, where s = log θ - θ."""

    value: Tensor
    gradient: Tensor
    information: Tensor
    s_mean: Tensor
    s_variance: Tensor
    s_covariance: Tensor
    """With the coefficients' score."""

    def plus(self, other: Sums) -> Sums:
        return Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class MarginalLikelihood:
    """A function of the regression's coefficients followed by log γ. ``levels`` gives each row's policyholder."""

    def __init__(self, regression: ZipRegression, levels: Tensor) -> None:
        self.regression, self.levels = regression, levels
        self.n_rows = levels.bincount()
        self.claims = self._by_level(regression.y)
        self.order = levels.argsort(stable=True)

    def _by_level(self, values: Tensor) -> Tensor:
        return values.new_zeros(len(self.n_rows), *values.shape[1:]).index_add_(0, self.levels, values)

    def __call__(self, point: Tensor) -> Expansion:
        regression, gamma, n_levels = self.regression, point[-1].exp(), len(self.n_rows)
        log_rate, log_odds = regression.predictors(point[:-1])
        if regression.zero_design is None:
            sums = self._conjugate_sums(gamma, log_rate.exp())
        else:
            sums = self._inflated_sums(gamma, log_rate.exp(), log_odds)
        claimed = regression.y > 0
        value = sums.value + n_levels * (gamma * gamma.log() - gamma.lgamma())
        value += regression.y @ log_rate - regression.log_factorials.sum() + logsigmoid(-log_odds[claimed]).sum()
        slope = gamma * (n_levels * (gamma.log() + 1 - gamma.digamma()) + sums.s_mean)
        curvature = gamma.square() * (n_levels * (gamma.polygamma(1) - 1 / gamma) - sums.s_variance) - slope
        information = _symmetric(sums.information, -gamma * sums.s_covariance[:, None], curvature.view(1, 1))
        return Expansion(value, torch.cat([sums.gradient, slope[None]]), information)

    def _conjugate_sums(self, gamma: Tensor, rate: Tensor) -> Sums:
        """With no inflation the posterior is Gamma(a, b), and all is in closed form."""
        design = self.regression.count_design
        a, b = gamma + self.claims, gamma + self._by_level(rate)
        fitted, loadings = rate * (a / b)[self.levels], self._by_level(rate[:, None] * design)
        return Sums(
            value=(a.lgamma() - a * b.log()).sum(),
            gradient=(self.regression.y - fitted) @ design,
            information=weighted_gram(design, fitted) - weighted_gram(loadings, a / b.square()),
            s_mean=(a.digamma() - b.log() - a / b).sum(),
            s_variance=(a.polygamma(1) - 2 / b + a / b.square()).sum(),
            s_covariance=((a - b) / b.square()) @ loadings,
        )

    def _inflated_sums(self, gamma: Tensor, rate: Tensor, log_odds: Tensor) -> Sums:
        total = Sums(*rate.new_zeros(len(Sums._fields)))
        for levels, places, real in padded_rows(self.n_rows.cumsum(0) - self.n_rows, self.n_rows):
            rows = self.order[places]
            rates, zero = rate[rows] * real, real & (self.regression.y[rows] == 0)
            kernel = Kernel(
                gamma + self.claims[levels],
                gamma + (rates * ~zero).sum(1),
                rates * zero,
                log_odds[rows].masked_fill(~zero, -torch.inf),
            )
            span, inflation = kernel.span(), log_odds[rows].sigmoid() * real
            for some, size in kernel.batches(span.sizes(kernel.shape)):
                batch = _Batch(rows[some], self.regression.y[rows[some]] * real[some], rates[some], inflation[some])
                total = total.plus(self._batch_sums(batch, kernel.take(some), span.take(some), size))
        return total

    def _batch_sums(self, batch: _Batch, kernel: Kernel, span: Span, size: int) -> Sums:
        log_theta, log_stretch = span.nodes(size)
        claim_free, zero_chance = kernel.zero_chances(log_theta.exp())
        nodes = normalised(log_theta, kernel.log_density(log_theta, zero_chance) + log_stretch)
        theta, weight = nodes.theta[:, None, :], nodes.weight[:, None, :]
        at_risk = claim_free.div_(zero_chance)

        # Posterior means of θ⁰, θ¹ and θ² times the chance of being at risk, and times its variance.
        powers = torch.cat([weight, weight * theta, weight * theta.square()], 1).mT
        risk, risk_theta, _ = (at_risk @ powers).unbind(2)
        risk_variance, risk_variance_theta, risk_variance_theta2 = (
            torch.addcmul(at_risk, at_risk, at_risk, value=-1) @ powers
        ).unbind(2)
        _, y, rate, inflation = batch
        s = log_theta[:, None, :] - theta
        s_mean = (weight * s).sum(2, keepdim=True)

        # Each score less its mean, times the root of the node's weight, so that covariances are inner products.
        root = weight.sqrt()
        count_spread = torch.addcmul(risk_theta[..., None], at_risk, theta, value=-1).mul_(root).mul_(rate[..., None])
        zero_spread, s_spread = (risk[..., None] - at_risk).mul_(root), (s - s_mean) * root
        count_design, zero_design = self._designs(batch.rows)
        count, zero = _Part(count_design, count_spread), _Part(zero_design, zero_spread)
        return Sums(
            value=nodes.log_integral.sum(),
            gradient=torch.cat([count.total(y - rate * risk_theta), zero.total(1 - risk - inflation)]),
            information=_symmetric(
                count.information(count, rate * (risk_theta - rate * risk_variance_theta2)),
                count.information(zero, -rate * risk_variance_theta),
                zero.information(zero, inflation * (1 - inflation) - risk_variance),
            ),
            s_mean=s_mean.sum(),
            s_variance=s_spread.square().sum(),
            s_covariance=torch.cat([part.total(part.spread @ s_spread.mT) for part in (count, zero)]),
        )

    def _designs(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        count, zero = self.regression.count_design, self.regression.zero_design
        assert zero is not None
        gathered = torch.embedding(count, rows)
        return gathered, gathered if zero is count else torch.embedding(zero, rows)


class _Batch(NamedTuple):
    """Each is (policyholders, rows), and all but the row numbers are 0 in the padding."""

    rows: Tensor
    y: Tensor
    rate: Tensor
    inflation: Tensor


class _Part(NamedTuple):
    """One predictor's ``design``, (policyholders, rows, terms), and its score's ``spread`` over the nodes."""

    design: Tensor
    spread: Tensor

    def total(self, by_row: Tensor) -> Tensor:
        return by_row.flatten() @ self.design.flatten(0, 1)

    def information(self, other: _Part, given_theta: Tensor) -> Tensor:
        """The block between two parts' coefficients, from each row's mean information given θ."""
        _, n_rows, n_nodes = self.spread.shape
        if n_rows < n_nodes:
            weighted = (given_theta.diag_embed() - self.spread @ other.spread.mT) @ other.design
        else:
            # This order never forms a rows × rows matrix, so the cost stays linear in a long history.
            weighted = given_theta[..., None] * other.design - self.spread @ (other.spread.mT @ other.design)
        return self.design.flatten(0, 1).T @ weighted.flatten(0, 1)


def _symmetric(first: Tensor, between: Tensor, second: Tensor) -> Tensor:
    return torch.cat([torch.cat([first, between], 1), torch.cat([between.T, second], 1)])
