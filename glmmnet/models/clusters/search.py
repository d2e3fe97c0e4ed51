"""The best of several starts of EM, for a given number of clusters."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from glmmnet.distributions.family import Family
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.parameters import Fit, run_em
from glmmnet.models.clusters.responses import GLMResponses
from glmmnet.models.clusters.starts import (
    starting_shares,
    underfitted_band,
    with_cluster_moved,
    with_smallest_flattened,
)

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

    def begin(self, family: Family, data: ClusterData, shares: Tensor) -> Fit:
        dispersion = family.start(data.observations.y, data.observations.volume)[1].get("dispersion", 0.0)
        responses = GLMResponses.starting(family, self.variance_floor * float(dispersion), data, shares)
        return Fit.starting(data, shares, responses)

    def roughly(self, fit: Fit, data: ClusterData, steps: int) -> Fit:
        tolerance = max(ROUGH_NATS, ROUGH_NATS_A_ROW * data.n_rows, self.tolerance)
        return run_em(fit, data, tolerance, min(len(fit.trace) + steps, self.max_steps))

    def finalists(self, family: Family, data: ClusterData, n_clusters: int) -> list[Fit]:
        """Give every start a few steps, and the best of them more. The best comes first.

        For an amount, the last few starts are made from the best fit so far.
        """

        def trial(shares: Tensor, steps: int = TRIAL_STEPS) -> Fit:
            return self.roughly(self.begin(family, data, shares), data, steps)

        n_starts = self.n_starts if n_clusters > 1 else 1
        n_repairs = REPAIRS if n_starts > 2 * REPAIRS and not family.discrete else 0
        fits = [trial(starting_shares(family, data, n_clusters, i, self.seed)) for i in range(n_starts - n_repairs)]
        fits = ranked([self.roughly(fit, data, FINALIST_STEPS) for fit in ranked(fits, data)[:FINALISTS]], data)
        if n_repairs:
            band, smallest = underfitted_band(family, fits[0], data), fits[0].clusters.weights.argsort()[: REPAIRS - 1]
            fits += [trial(with_cluster_moved(fits[0], cluster, band)) for cluster in smallest.tolist()]
            fits.append(trial(with_smallest_flattened(ranked(fits, data)[0], data), FINALIST_STEPS))
        return ranked(fits, data)

    def fit(self, family: Family, data: ClusterData, n_clusters: int) -> Fit:
        """Run the best finalist to convergence on all rows. If it collapses on the way, the next takes its place."""
        sample = self.sample(data)
        finished: list[Fit] = []
        for fit in self.finalists(family, sample, n_clusters):
            if finished and fit.clusters.degenerate(sample):
                break
            if sample is not data:
                # A sample can leave a rare level's coefficient far out, so the regressions begin afresh.
                fit = self.begin(family, data, Fit.at(fit.clusters, data).shares)
            finished.append(run_em(fit, data, self.tolerance, self.max_steps))
            if not finished[-1].clusters.degenerate(data):
                break
        return ranked(finished, data)[0]


def ranked(fits: list[Fit], data: ClusterData) -> list[Fit]:
    """By likelihood, with those that have a collapsed cluster last."""
    return sorted(fits, key=lambda fit: (fit.clusters.degenerate(data), -fit.log_likelihood))
