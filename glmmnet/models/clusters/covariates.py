"""Each cluster's distribution of the covariates: a multivariate Gaussian, and a multinomial for each category."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor

LEAST_CHANCE = 1e-12
"""A level absent from a cluster keeps this chance, so that every row has some cluster."""
LEAST_SIZE = 1e-100


class Numbers(NamedTuple):
    """Continuous covariates, each measured in its least standard deviation, so that the floor on a covariance is I.

    values: (columns, rows), 0 where blank.
    patterns, pattern: the distinct sets of blank columns, (patterns, columns), and which one each row has.
    linked: (columns, columns), whether two columns may be correlated within a cluster.
    rounded: (columns,), whether the floor is that of rounding, which a real cluster may reach.
    """

    values: Tensor
    patterns: Tensor
    pattern: Tensor
    linked: Tensor
    rounded: Tensor

    @classmethod
    def of(cls, values: Tensor, linked: Tensor, rounded: Tensor) -> Numbers:
        """From values that are NaN where blank."""
        blank = values.isnan().T
        patterns, pattern = blank[:1], blank.new_zeros(len(blank), dtype=torch.long)
        if blank.any():
            patterns, pattern = blank.unique(dim=0, return_inverse=True)
        return cls(values.nan_to_num(0), patterns, pattern, linked, rounded)

    def take(self, rows: Tensor) -> Numbers:
        return self._replace(values=self.values[:, rows], pattern=self.pattern[rows])


class Gaussians(NamedTuple):
    """``mean`` is (clusters, columns) and ``covariance`` (clusters, columns, columns). Blanks are integrated out."""

    mean: Tensor
    covariance: Tensor

    @classmethod
    def pooled(cls, numbers: Numbers, n_clusters: int) -> Gaussians:
        """Every cluster with the spread of the whole table, whose columns are centred."""
        variance = numbers.values.square().mean(1).clamp(min=1).repeat(n_clusters, 1)
        return cls(torch.zeros_like(variance), variance.diag_embed())

    def _blank_covariance(self, patterns: Tensor) -> Tensor:
        """Each pattern's covariance of its blanks given the rest, (clusters, patterns, columns, columns).

        The columns that are not blank hold the identity, so that one batched inverse serves every pattern.
        """
        both = patterns[:, :, None] & patterns[:, None, :]
        identity = torch.eye(patterns.shape[1]).to(self.covariance)
        return torch.where(both, self.covariance.inverse()[:, None], identity).inverse()

    def deviations(self, numbers: Numbers) -> Tensor:
        """Each row's distance from each mean, (clusters, columns, rows). A blank takes its expected value."""
        deviation = numbers.values - self.mean[:, :, None]
        if numbers.patterns.any():
            blank = numbers.patterns[numbers.pattern].T
            pull = self.covariance.inverse() @ deviation.masked_fill_(blank, 0)
            spread = self._blank_covariance(numbers.patterns)
            for column, rows in enumerate(blank):
                deviation[:, column, rows] = -(spread[:, numbers.pattern[rows], column] * pull[:, :, rows].mT).sum(2)
        return deviation

    def whitened(self, numbers: Numbers) -> Tensor:
        """The deviations, turned so that within its cluster each is standard normal."""
        return torch.linalg.cholesky(self.covariance).inverse() @ self.deviations(numbers)

    def log_prob(self, numbers: Numbers) -> Tensor:
        """(clusters, rows)."""
        log_volume = (2 * math.pi * self.covariance).logdet()[:, None]
        if numbers.patterns.any():
            unseen = self._blank_covariance(numbers.patterns).logdet()
            unseen = unseen + math.log(2 * math.pi) * numbers.patterns.sum(1).to(unseen)
            log_volume = (log_volume - unseen)[:, numbers.pattern]
        return (self.whitened(numbers).square_().sum(1) + log_volume) / -2

    def refitted(self, numbers: Numbers, shares: Tensor) -> Gaussians:
        """The M-step. Raising each eigenvalue to 1 gives the exact maximum under the floor."""
        weights = shares / shares.sum(1, keepdim=True).clamp(min=LEAST_SIZE)
        deviation = self.deviations(numbers)
        weighted = deviation * weights[:, None, :]
        shift = weighted.sum(2)
        scatter = weighted @ deviation.mT - shift[:, :, None] * shift[:, None, :]
        if numbers.patterns.any():
            by_pattern = weights.new_zeros(len(weights), len(numbers.patterns)).index_add_(1, numbers.pattern, weights)
            spread = self._blank_covariance(numbers.patterns) * numbers.patterns[:, :, None]
            scatter = scatter + torch.einsum("kp,kpij->kij", by_pattern, spread)
        sizes, axes = torch.linalg.eigh(scatter * numbers.linked)
        return Gaussians(self.mean + shift, (axes * sizes.clamp(min=1)[:, None, :]) @ axes.mT)

    def at_floor(self) -> Tensor:
        """(clusters, columns): whether the column is part of a direction that the floor holds open."""
        sizes, axes = torch.linalg.eigh(self.covariance)
        loading = (axes.square() * (sizes < 1 + 1e-6)[:, None, :]).sum(2)
        return loading > 0.5 / max(self.mean.shape[1], 1)


def level_chances(codes: Tensor, n_levels: int, shares: Tensor) -> Tensor:
    """The M-step of one category: (clusters, levels). A row whose code is negative is not counted."""
    counts = shares.new_zeros(len(shares), 1 + n_levels).index_add_(1, codes + 1, shares)[:, 1:] + LEAST_SIZE
    return (counts / counts.sum(1, keepdim=True)).clamp(min=LEAST_CHANCE)


def level_log_prob(codes: Tensor, chances: Tensor) -> Tensor:
    """(clusters, rows). A level never seen, whose code is -1, says nothing about the cluster."""
    return torch.nn.functional.pad(chances.log(), (1, 0)).gather(1, (codes + 1).expand(len(chances), -1))
