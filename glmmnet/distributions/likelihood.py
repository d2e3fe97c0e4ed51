"""A family with the rows that it is fitted to. Solvers see a response only through this."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from glmmnet.distributions.censoring import log_interval
from glmmnet.distributions.components import take_rows
from glmmnet.distributions.family import Family, Shapes, times
from glmmnet.distributions.observations import Observations
from glmmnet.distributions.quadrature import gaussian_expectation

SLIGHT_SD = 1e-3
"""A curvature is taken from a predictor with this share of its natural scale as its sd, where it has none."""


@dataclass(frozen=True)
class Likelihood:
    """Each row counts for its ``shares``, such as its responsibility under one class of a mixture.

    A predictor is N(``eta``, ``variance``) with its offset included, (..., rows); a variance of None is none. A shape
    may be one value, or one for each row.
    """

    family: Family
    data: Observations
    shares: Tensor | None = None

    def take(self, rows: Tensor | slice) -> Likelihood:
        shares = self.shares if self.shares is None or not self.shares.dim() else self.shares[..., rows]
        return Likelihood(self.family, self.data.take(rows), shares)

    def weighted(self, shares: Tensor | None) -> Likelihood:
        return replace(self, shares=shares)

    def kernel(self, eta: Tensor, variance: Tensor | None, shapes: Shapes) -> Tensor:
        """Each row's expected log-likelihood, up to terms that do not involve the predictor."""
        return self._with_bounds(self.family.expected_kernel, eta, variance, shapes)

    def log_prob(self, eta: Tensor, variance: Tensor | None, shapes: Shapes) -> Tensor:
        """Each row's expected log-likelihood."""
        return self._with_bounds(self.family.expected_log_prob, eta, variance, shapes)

    def derivatives(self, eta: Tensor, variance: Tensor | None, shapes: Shapes) -> tuple[Tensor, Tensor, Tensor]:
        """Each row's kernel, its slope in the predictor, and its curvature, which is minus the second derivative."""
        with torch.enable_grad():
            eta = eta.detach().requires_grad_()
            if variance is None and self.data.bounds is None:
                kernel = self.kernel(eta, None, shapes)
                (slope,) = torch.autograd.grad(kernel.sum(), eta, create_graph=True)
                return kernel.detach(), slope.detach(), -torch.autograd.grad(slope.sum(), eta)[0]
            # The derivative of a Gaussian expectation in its variance is half the expected second derivative. That
            # also serves distribution functions, which can be differentiated only once.
            spread = torch.full_like(eta, (SLIGHT_SD * self.scale) ** 2) if variance is None else variance.detach()
            kernel = self.kernel(eta, spread.requires_grad_(), shapes)
            slope, half = torch.autograd.grad(kernel.sum(), (eta, spread))
        return self.kernel(eta.detach(), None, shapes) if variance is None else kernel.detach(), slope, half.mul_(-2)

    @cached_property
    def scale(self) -> float:
        """A natural size for differences in the predictor: 1 on a relative link, or else the target's spread there."""
        family, y, volume = self.family, self.data.y, self.data.volume
        if family.link.relative or not family.has_location:
            return 1.0
        eta, shapes = family.start(y, volume)
        noise = family.noise(eta.expand_as(y), shapes, volume).square().mean().sqrt()
        return float(noise.minimum(eta) if family.needs_positive_predictor else noise)

    def _with_bounds(
        self, exact: Callable[..., Tensor], eta: Tensor, variance: Tensor | None, shapes: Shapes
    ) -> Tensor:
        value, bounds = exact(self.data.y, eta, variance, shapes, self.data.volume), self.data.bounds
        if bounds is not None:
            censored, truncated = bounds.censored.nonzero()[:, 0], bounds.truncated.nonzero()[:, 0]
            if len(censored):
                seen = self._log_chance(bounds.low, bounds.high, censored, eta, variance, shapes)
                value = value.index_copy(-1, censored, seen)
            if len(truncated):
                recorded = self._log_chance(bounds.floor, bounds.ceiling, truncated, eta, variance, shapes)
                value = value.index_add(-1, truncated, recorded, alpha=-1)
        return times(value, self.shares)

    def _log_chance(
        self, low: Tensor, high: Tensor, rows: Tensor, eta: Tensor, variance: Tensor | None, shapes: Shapes
    ) -> Tensor:
        own, volume = take_rows(shapes, rows), self.data.volume.take(rows)

        def at(predictor: Tensor) -> Tensor:
            return log_interval(self.family, low[rows], high[rows], self.family.parameters(predictor, own, volume))

        return at(eta[..., rows]) if variance is None else gaussian_expectation(at, eta[..., rows], variance[..., rows])
