"""A likelihood at every row's predictors: the mean's, and then one for each of the family's shapes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import times
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.quadrature import gauss_hermite
from glmmnet.nn.ranks import summed
from glmmnet.solvers.newton import by_differences

STRETCH_ROWS = 2**19
SHAPE_NODES = 7
FARTHEST_SDS = 3.0


class Predictors(NamedTuple):
    """Each predictor is N(value, variance) in each row, or one number for all. ``scale`` is the mean's natural size."""

    likelihood: Likelihood
    values: list[Tensor]
    variances: list[Tensor | None]
    scale: float

    @property
    def shapes(self) -> dict[str, Tensor]:
        return self.likelihood.family.constrain(self.values[1:])

    def take(self, rows: Tensor | slice) -> Predictors:
        values = [value[rows] if value.dim() else value for value in self.values]
        variances = [None if variance is None else variance[rows] for variance in self.variances]
        return Predictors(self.likelihood.take(rows), values, variances, self.scale)

    def _stretches(self) -> Iterator[Predictors]:
        """A few rows at a time, so that their memory is reused."""
        return (self.take(slice(at, at + STRETCH_ROWS)) for at in range(0, max(len(self.values[0]), 1), STRETCH_ROWS))

    def moved(self, numbers: Sequence[int], moves: Tensor | Sequence[Tensor]) -> Predictors:
        values = list(self.values)
        for number, move in zip(numbers, moves, strict=True):
            values[number] = values[number] + move * (1 if number else self.scale)
        return self._replace(values=values)

    def _expected(self, method: Callable[..., Tensor]) -> Tensor:
        """One of the likelihood's methods, averaged over the effects in any shape's predictor."""
        for number, variance in enumerate(self.variances):
            if number and variance is not None:
                given = self._replace(variances=[*self.variances[:number], None, *self.variances[number + 1 :]])
                nodes, weights = gauss_hermite(SHAPE_NODES, variance)
                values = [given.moved([number], [node * variance.sqrt()])._expected(method) for node in nodes]
                return torch.tensordot(weights, torch.stack(values), dims=1)
        return method(self.likelihood, self.values[0], self.variances[0], self.shapes)

    def total(self, whole: bool) -> Tensor:
        """The sum of this rank's rows' expected log-likelihoods, or if not ``whole`` of their kernels."""
        method = Likelihood.log_prob if whole else Likelihood.kernel
        return torch.stack([some._expected(method).sum() for some in self._stretches()]).sum()

    def expansion(self, stage: tuple[int, ...]) -> tuple[Tensor, dict[int, Tensor], dict[tuple[int, int], Tensor]]:
        """``total``, which is whole if a shape moves, with each row's slopes and curvatures in these predictors."""
        parts = [some._expansion(stage) for some in self._stretches()]
        slopes, curvature = (
            parts[0][at]
            if len(parts) == 1
            else {key: torch.cat([part[at][key] for part in parts]) for key in parts[0][at]}
            for at in (1, 2)
        )
        return torch.stack([part[0] for part in parts]).sum(), slopes, curvature

    def _expansion(self, stage: tuple[int, ...]) -> tuple:
        slopes, curvature = dict[int, Tensor](), dict[tuple[int, int], Tensor]()
        if stage != (0,):
            rows = lambda moves: self.moved(stage, moves)._expected(Likelihood.log_prob)  # noqa: E731
            value, gradient, information = by_differences(rows, len(stage), self.values[0])
            units = {number: 1 if number else self.scale for number in stage}
            for i, a in enumerate(stage):
                slopes[a] = gradient[:, i] / units[a]
                curvature |= {(a, b): information[:, i, j] / units[a] / units[b] for j, b in enumerate(stage)}
        if 0 in stage:
            mixed = any(variance is not None for variance in self.variances[1:])
            kernel, slopes[0], curvature[0, 0] = (
                self._expected(lambda *at: torch.stack(Likelihood.derivatives(*at)))
                if mixed
                else self.likelihood.derivatives(self.values[0], self.variances[0], self.shapes)
            )
        return (kernel if stage == (0,) else value).sum(), slopes, curvature

    def slopes(self, stage: tuple[int, ...]) -> dict[int, Tensor]:
        """``expansion``'s slopes alone."""
        if stage != (0,):
            return self.expansion(stage)[1]
        with torch.enable_grad():
            eta = self.values[0].detach().requires_grad_()
            return {0: torch.autograd.grad(self._replace(values=[eta, *self.values[1:]]).total(whole=False), eta)[0]}

    def expected_curvature(self) -> Tensor:
        """Fisher's information in each row's mean predictor."""
        family, data = self.likelihood.family, self.likelihood.data
        information = (1 / family.noise(self.values[0], self.shapes, data.volume).square()).nan_to_num(0, 0)
        return times(times(information, family.informative(data.y)), self.likelihood.shares)

    def pearson(self) -> Tensor:
        """The sum of squared Pearson residuals, and how many there are.

        Each is from effects that leave its row out. Otherwise a huge claim would raise its level's effect, shrink its
        own residual, and so earn the level yet more credibility.
        """
        family, data, eta, variance = self.likelihood.family, self.likelihood.data, self.values[0], self.variances[0]
        allowance: Tensor | float = 1.0
        if variance is not None:
            _, slope, curvature = self.likelihood.derivatives(eta, variance, self.shapes)
            variance = variance / (1 - variance * curvature).clamp(0.1, 1)
            # The one-step formula overshoots where the likelihood is not concave, or the location is near its bound.
            most = FARTHEST_SDS * variance.sqrt()
            most = most if family.link.relative else most.minimum(eta.abs() / 4)
            eta, power = eta - (variance * slope).clamp(-most, most), family.variance_power * family.multiplicative
            allowance = (power * (power - 1) * variance / 2).exp() + variance * self.expected_curvature()
            eta = eta + variance / 2 if family.multiplicative else eta
        squares = family.pearson_squares(data.y, eta, self.shapes, data.volume) / allowance
        return torch.stack([squares.sum(), times(torch.ones_like(squares), family.informative(data.y)).sum()])

    def positive(self, curvature: Tensor) -> Tensor:
        """The mean's curvature, or its expected value where the likelihood is not concave in every row."""
        if not summed((curvature.min() < -1e-9 * curvature.max()).long()):
            return curvature.clamp(min=0)
        expected = self.expected_curvature()
        # Averaging with the observed curvature keeps steps short where an outlying row bends the likelihood sharply.
        return expected.maximum((expected + curvature) / 2) if expected.any() else curvature.abs()
