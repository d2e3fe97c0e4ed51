"""The zero-inflated cluster-weighted model: Bernoulli and Poisson partitions as the start of a second EM."""

from __future__ import annotations

import math
from dataclasses import replace

import torch
from torch import Tensor

from glmmnet.distributions.bernoulli import Bernoulli
from glmmnet.distributions.family import Volume
from glmmnet.distributions.poisson import Poisson
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.parameters import ClusterFit, fit_at, starting_fit
from glmmnet.models.clusters.search import FINALIST_STEPS, Search
from glmmnet.models.clusters.starts import blurred
from glmmnet.models.clusters.zip_responses import ZipResponses, zip_regression

PARTITIONS = ("both", "bernoulli", "poisson")
LEAST_CELL = 0.1
"""A cell of the intersection starts a spare cluster if it has this share of an average cluster's rows."""
STEPS_BETWEEN_DROPS = 6


def fit_zero_inflated(search: Search, data: ClusterData, n_clusters: int, partition: str) -> ClusterFit:
    """A model in which every cluster is inflated, near enough to convergence for the tests of inflation."""
    sample = search.sample(data)
    fit = _begin(sample, blurred(_cells(search, sample, n_clusters, partition)))
    while len(fit.log_shares) > n_clusters:
        fit = _without_least_needed(search.roughly([fit], sample, STEPS_BETWEEN_DROPS)[0], sample)
    if sample is not data:
        fit = _begin(data, fit_at(search.roughly([fit], sample, FINALIST_STEPS)[0].parameters, data).shares)
    return search.roughly([fit], data, search.max_steps)[0]


def _begin(data: ClusterData, shares: Tensor) -> ClusterFit:
    return starting_fit(data, shares, ZipResponses.starting(data, shares))


def _cells(search: Search, data: ClusterData, n_clusters: int, partition: str) -> Tensor:
    """Each row's membership of the larger cells of the partition, (cells, rows). There are at least ``n_clusters``."""
    # A partition is only a start for the second EM, so it gets fewer starts of its own.
    search = replace(search, n_starts=math.ceil(search.n_starts / 3))
    cell = torch.zeros(data.n_rows, dtype=torch.long, device=data.design.device)
    for family, seen in ((Bernoulli(), _claimed_or_not(data)), (Poisson(), data)):
        if partition in ("both", family.name):
            cell = cell * n_clusters + search.finalists(family, seen, n_clusters)[0].log_shares.argmax(0)
    sizes, order = cell.bincount(minlength=n_clusters).sort(descending=True, stable=True)
    count = max(int((sizes >= LEAST_CELL * data.n_rows / n_clusters).sum()), n_clusters)
    return (cell == order[:count, None]).to(data.design.dtype)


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
