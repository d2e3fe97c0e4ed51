"""The best of several starts of EM, for a given number of clusters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from glmmnet.distributions.family import Family
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.parameters import ClusterFit, fit_at, starting_fit
from glmmnet.models.clusters.responses import GLMResponses
from glmmnet.models.clusters.starts import (
    starting_shares,
    underfitted_band,
    with_cluster_moved,
    with_smallest_flattened,
)
from glmmnet.solvers.em import contest, ranked, run_em

SAMPLE_ROWS = 20_000
"""Starts compete on this many rows; the winner goes on to all of them."""
TRIAL_STEPS = 25
FINALISTS = 3
REPAIRS = 3
FINALIST_STEPS = 100
ROUGH_NATS = 0.5
ROUGH_NATS_A_ROW = 1e-5


@dataclass(frozen=True, kw_only=True)
class Search:
    """The settings of a search. ``variance_floor`` is a share of the whole table's dispersion."""

    n_starts: int
    seed: int
    tolerance: float
    max_steps: int
    variance_floor: float

    def sample(self, data: ClusterData) -> ClusterData:
        if data.n_rows <= SAMPLE_ROWS:
            return data
        rows = torch.randperm(data.n_rows, generator=torch.Generator().manual_seed(self.seed))[:SAMPLE_ROWS]
        return data.take(rows.sort().values.to(data.design.device))

    def begin(self, family: Family, data: ClusterData, shares: Tensor) -> ClusterFit:
        dispersion = family.start(data.observations.y, data.observations.volume)[1].get("dispersion", 0.0)
        responses = GLMResponses.starting(family, self.variance_floor * float(dispersion), data, shares)
        return starting_fit(data, shares, responses)

    def roughly(self, fits: Iterable[ClusterFit], data: ClusterData, steps: int) -> list[ClusterFit]:
        """Each fit after some more steps at a loose tolerance, the best first."""
        return contest(fits, max(ROUGH_NATS, ROUGH_NATS_A_ROW * data.n_rows, self.tolerance), steps, self.max_steps)

    def finalists(self, family: Family, data: ClusterData, n_clusters: int) -> list[ClusterFit]:
        """Give every start a few steps, and the best of them more. The best comes first.

        For an amount, the last few starts are made from the best fit so far.
        """

        def trials(starts: Iterable[Tensor], steps: int = TRIAL_STEPS) -> list[ClusterFit]:
            return self.roughly((self.begin(family, data, shares) for shares in starts), data, steps)

        n_starts = self.n_starts if n_clusters > 1 else 1
        n_repairs = REPAIRS if n_starts > 2 * REPAIRS and not family.discrete else 0
        fits = trials(starting_shares(family, data, n_clusters, i, self.seed) for i in range(n_starts - n_repairs))
        fits = self.roughly(fits[:FINALISTS], data, FINALIST_STEPS)
        if n_repairs:
            best, band = fits[0], underfitted_band(family, fits[0], data)
            smallest = best.parameters.weights.argsort()[: REPAIRS - 1].tolist()
            fits += trials(with_cluster_moved(best, cluster, band) for cluster in smallest)
            fits += trials([with_smallest_flattened(ranked(fits)[0], data)], FINALIST_STEPS)
        return ranked(fits)

    def fit(self, family: Family, data: ClusterData, n_clusters: int) -> ClusterFit:
        """Run the best finalist to convergence on all rows. If it collapses on the way, the next takes its place."""
        sample = self.sample(data)
        finished: list[ClusterFit] = []
        for fit in self.finalists(family, sample, n_clusters):
            if finished and fit.collapsed:
                break
            if sample is not data:
                # A sample can leave a rare level's coefficient far out, so the regressions begin afresh.
                fit = self.begin(family, data, fit_at(fit.parameters, data).shares)
            finished.append(run_em(fit, self.tolerance, self.max_steps))
            if not finished[-1].collapsed:
                break
        return ranked(finished)[0]
