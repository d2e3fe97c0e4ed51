"""The zero-inflated cluster-weighted model: Bernoulli and Poisson partitions as the start of a second EM."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from glmmnet.distributions.family import Volume
from glmmnet.distributions.poisson import Poisson
from glmmnet.distributions.registry import make_family
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.parameters import ClusterFit, fit_at, starting_fit
from glmmnet.models.clusters.search import FINALIST_STEPS, Search
from glmmnet.models.clusters.starts import blurred, starting_shares
from glmmnet.models.clusters.zip_responses import ZipResponses, zip_regression

PARTITIONS = {"both": ("bernoulli", "poisson"), "bernoulli": ("bernoulli",), "poisson": ("poisson",)}
LEAST_CELL = 0.1
"""A cell of the intersection is sizeable if it has this share of an average cluster's rows."""
STEPS_BETWEEN_DROPS = 6


class Partitions:
    """The Bernoulli and Poisson models of one sample of the rows, each fitted once for each number of clusters.

    ``counts`` has, for each partition in use, the numbers from which BIC chooses. With none it follows the model's.
    """

    def __init__(self, search: Search, data: ClusterData, counts: Mapping[str, Sequence[int]]) -> None:
        # A partition is only a start for the second EM, so it gets fewer starts of its own.
        self.search = replace(search, n_starts=math.ceil(search.n_starts / 3))
        self.sample, self.counts = search.sample(data), counts
        self._fits: dict[tuple[str, int], ClusterFit] = {}

    def cells(self, n_clusters: int | None) -> Tensor:
        """Each row's membership of the sizeable cells, (cells, rows). There are at least ``n_clusters``, if given."""
        cell = torch.zeros(self.sample.n_rows, dtype=torch.long, device=self.sample.design.device)
        finest = 1
        for name in self.counts:
            count = self._chosen(name, n_clusters)
            cell, finest = cell * count + self._fit(name, count).log_shares.argmax(0), max(finest, count)
        least = n_clusters or 1
        for _ in range(least - len(cell.unique())):
            cell = self._with_largest_split(cell)
        sizes, order = cell.bincount(minlength=least).sort(descending=True, stable=True)
        count = max(int((sizes >= LEAST_CELL * self.sample.n_rows / (n_clusters or finest)).sum()), least)
        return (cell == order[:count, None]).to(self.sample.design.dtype)

    def records(self, n_clusters: int) -> list[dict[str, Any]]:
        """The partitions that were tried for a model of this many clusters, each with its BIC less the chosen one's."""
        return [
            {
                "partition": name,
                "n_clusters": count,
                "excess_bic": self._bic(name, count) - self._bic(name, self._chosen(name, n_clusters)),
                "degenerate": self._fit(name, count).collapsed,
                "chosen": count == self._chosen(name, n_clusters),
            }
            for name, counts in self.counts.items()
            for count in counts or [n_clusters]
        ]

    def _chosen(self, name: str, n_clusters: int | None) -> int:
        counts = self.counts[name] or [n_clusters or 1]
        return min(counts, key=lambda count: (self._fit(name, count).collapsed, self._bic(name, count)))

    def _fit(self, name: str, count: int) -> ClusterFit:
        if (name, count) not in self._fits:
            seen = _claimed_or_not(self.sample) if name == "bernoulli" else self.sample
            self._fits[name, count] = self.search.finalists(make_family(name), seen, count)[0]
        return self._fits[name, count]

    def _bic(self, name: str, count: int) -> float:
        fit = self._fit(name, count)
        return fit.parameters.n_parameters(self.sample) * math.log(self.sample.n_rows) - 2 * fit.log_likelihood

    def _with_largest_split(self, cell: Tensor) -> Tensor:
        """Empty cells would start alike, and EM could never tell them apart."""
        rows = (cell == cell.bincount().argmax()).nonzero()[:, 0]
        halves = starting_shares(Poisson(), self.sample.take(rows), 2, 0, self.search.seed).argmax(0)
        return cell.index_fill(0, rows[halves == 1], int(cell.max()) + 1)


def fit_zero_inflated(search: Search, data: ClusterData, n_clusters: int | None, partitions: Partitions) -> ClusterFit:
    """A model in which every cluster is inflated, near enough to convergence for the tests of inflation.

    With no ``n_clusters``, every sizeable cell stays a cluster.
    """
    sample = partitions.sample
    fit = _begin(sample, blurred(partitions.cells(n_clusters)))
    while n_clusters and len(fit.log_shares) > n_clusters:
        fit = _without_least_needed(search.roughly([fit], sample, STEPS_BETWEEN_DROPS)[0], sample)
    if sample is not data:
        fit = _begin(data, fit_at(search.roughly([fit], sample, FINALIST_STEPS)[0].parameters, data).shares)
    return search.roughly([fit], data, search.max_steps)[0]


def _begin(data: ClusterData, shares: Tensor) -> ClusterFit:
    return starting_fit(data, shares, ZipResponses.starting(data, shares))


def _claimed_or_not(data: ClusterData) -> ClusterData:
    """The Bernoulli model's rows. Odds of a claim are nearly proportional to exposure, so its log is an offset."""
    counts = zip_regression(data, [])
    observations = data.observations._replace(y=(counts.y > 0).to(counts.y), volume=Volume(), offset=counts.offset)
    return data._replace(design=data.zero_design, observations=observations)


def _without_least_needed(fit: ClusterFit, data: ClusterData) -> ClusterFit:
    """Drop the cluster whose rows the others explain best."""
    numbers = torch.arange(len(fit.log_shares), device=data.design.device)
    smaller = (fit_at(fit.parameters.take(numbers[numbers != dropped]), data) for dropped in numbers)
    return max(smaller, key=lambda rest: rest.log_likelihood)
