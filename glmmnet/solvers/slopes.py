"""A group whose levels each have an intercept and slopes, as a solver sees it. It serves in a hierarchy's place."""

from __future__ import annotations

import copy

import torch
from torch import Tensor

from glmmnet.nn.ranks import summed
from glmmnet.nn.sloped_effects import SlopedEffects
from glmmnet.solvers.designs import Cells, Design
from glmmnet.solvers.hierarchy import SMALLEST_SD
from glmmnet.solvers.newton import LONGEST_STEP


def _power(matrices: Tensor, exponent: float, least: float, most: float = torch.inf) -> Tensor:
    """A symmetric matrix to a power, with its eigenvalues first held within bounds."""
    sizes, axes = torch.linalg.eigh(matrices)
    return axes * sizes.clamp(least, most)[..., None, :] ** exponent @ axes.mT


class Slopes:
    """``columns`` is (rows, k): ones, then each standardised feature that has a slope.

    The solver moves the ``means``, and a ``spread`` that holds log D and the lower part of L, where a level's
    covariance is L D Lᵀ. Any such vector gives a valid covariance.
    """

    predictor, exact, has_field = 0, True, False

    def __init__(self, group: SlopedEffects, codes: Tensor, columns: Tensor) -> None:
        self.group, self.groups, self.cells, self.columns = group, [group], Cells(codes, len(group.mean)), columns
        self.size, self.width = group.mean.numel(), columns.shape[1]
        self.absorbed = columns.new_zeros(0)
        self._past: tuple[Tensor, Tensor] | None = None

    def take(self, rows: Tensor | slice, device: torch.device) -> Slopes:
        other = copy.copy(self)
        other.cells, other.columns = self.cells.take(rows, device), self.columns[rows].to(device)
        return other

    def remember(self) -> None:
        """Make each level's posterior its prior, so that new rows add to what the old ones showed."""
        self._past = self.group.mean, self.group.covariance

    def _prior(self) -> tuple[Tensor | float, Tensor]:
        mean, covariance = self._past or (0.0, self.group.prior_covariance)
        return mean, torch.linalg.inv(covariance)

    @property
    def means(self) -> Tensor:
        return self.group.mean.flatten()

    @property
    def spread(self) -> Tensor:
        return self._packed(self.group.covariance)

    def _packed(self, covariance: Tensor) -> Tensor:
        root = torch.linalg.cholesky(covariance)
        diagonal = root.diagonal(dim1=1, dim2=2)
        return ((root / diagonal[:, None]).tril(-1) + (2 * diagonal.log()).diag_embed()).flatten()

    def _root(self, spread: Tensor) -> Tensor:
        packed = spread.view(-1, self.width, self.width)
        diagonal = (packed.diagonal(dim1=1, dim2=2) / 2).exp()
        return packed.tril(-1) * diagonal[:, None] + diagonal.diag_embed()

    def place(self, means: Tensor, spread: Tensor) -> None:
        root = self._root(spread)
        self.group.mean, self.group.covariance = means.view(-1, self.width).clone(), root @ root.mT

    def values(self, means: Tensor) -> Tensor:
        return (self.cells.values(means.view(-1, self.width)) * self.columns).sum(1)

    def row_variance(self, spread: Tensor) -> Tensor:
        return (self.cells.values(self._root(spread)) * self.columns[:, :, None]).sum(1).square().sum(1)

    def sums(self, by_row: Tensor) -> Tensor:
        return summed(self.cells.sums(self.columns * by_row[:, None])).flatten()

    def cross(self, design: Design, weights: Tensor) -> Tensor:
        blocks = [self.cells.cross(design, weights * column) for column in self.columns.T]
        return summed(torch.stack(blocks, 1)).flatten(0, 1)

    def kl(self, means: Tensor, spread: Tensor) -> Tensor:
        (centre, precision), root = self._prior(), self._root(spread)
        gaps = (means.view(-1, self.width) - centre)[:, :, None]
        squares = (precision * (root @ root.mT + gaps @ gaps.mT)).sum((1, 2))
        return (squares - self.width - precision.logdet() - 2 * root.diagonal(dim1=1, dim2=2).log().sum(1)).sum() / 2

    penalty = kl

    def _information(self, curvature: Tensor) -> Tensor:
        each = [self.cells.sums(self.columns * (column * curvature)[:, None]) for column in self.columns.T]
        information = summed(torch.stack(each, 1))
        return _power(information, 1, 0) if summed((curvature < 0).sum()) else information

    def aim(self, slope: Tensor, curvature: Tensor, scale: float, relative: bool) -> tuple[Tensor, Tensor, float]:
        """As a hierarchy's: the gradient in the means, the spread that suits the curvature, and the prior's gain."""
        pull, information = self.sums(slope).view(-1, self.width, 1), self._information(curvature)
        gain = 0.0 if self._past else self._learn(pull + information @ self.group.mean[:, :, None], information, scale)
        centre, precision = self._prior()
        gradient = (pull - precision @ (self.group.mean - centre)[:, :, None])[:, :, 0]
        damping = relative * (gradient.abs() / LONGEST_STEP - (information + precision).diagonal(dim1=1, dim2=2))
        self._precision = precision + damping.clamp(min=0).diag_embed()
        return gradient.flatten(), self._packed(torch.linalg.inv(information + precision)), gain

    def _learn(self, evidence: Tensor, information: Tensor, scale: float) -> float:
        """MacKay's fixed point for a covariance, on each level's local Gaussian likelihood. Returns the nats gained."""
        prior, identity, values = self.group.prior_covariance, torch.eye(self.width).to(evidence), list[float]()
        for _ in range(20):
            root = torch.linalg.cholesky(prior)
            posterior = torch.linalg.inv(identity + root.T @ information @ root)
            means = posterior @ (root.T @ evidence)
            values.append(float((means * (root.T @ evidence)).sum() + posterior.logdet().sum()) / 2)
            if len(values) > 1 and abs(values[-1] - values[-2]) < 1e-9:
                break
            whitening = _power((identity - posterior).sum(0), -0.5, 1e-12)
            change = _power(whitening @ (means @ means.mT).sum(0) @ whitening, 1, 0.5, 2)
            prior = _power(root @ change @ root.T, 1, (10 * SMALLEST_SD * scale) ** 2)
        self.group.prior_covariance = prior
        return abs(values[-1] - values[0])

    def factorise(self, curvature: Tensor) -> None:
        self._inverse = torch.linalg.inv(self._information(curvature) + self._precision)

    def solve(self, right: Tensor) -> Tensor:
        return (self._inverse @ right.reshape(len(self._inverse), self.width, right[0].numel())).view_as(right)

    def prior_times(self, means: Tensor) -> Tensor:
        return (self._precision @ means.view(-1, self.width, 1)).flatten()

    def allow_for(self, errors: Tensor) -> None:
        """The covariance stays that of maximum likelihood."""

    def keep_errors(self, errors: Tensor) -> None:
        """Its intervals allow for the mean intercept and slopes by themselves."""
