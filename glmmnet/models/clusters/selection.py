"""Fitting a cluster-weighted model for each number of clusters, and choosing among them by BIC."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from glmmnet.distributions.family import Family, times
from glmmnet.errors import FitWarning, InputError, listing, require_number
from glmmnet.models.clusters.columns import ClusterColumns
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.inflation import InflationTest, settle_inflation
from glmmnet.models.clusters.parameters import ClusterFit
from glmmnet.models.clusters.partitions import Partitions, fit_zero_inflated
from glmmnet.models.clusters.search import Search
from glmmnet.solvers.em import run_em

log = logging.getLogger(__name__)


class Candidate(NamedTuple):
    """A fit whose clusters rise in mean response, with its row of the selection table."""

    fit: ClusterFit
    tests: list[InflationTest]
    figures: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Selection:
    """``log_jacobian`` carries the solver's likelihoods to the original scale. The last three are for zi_poisson."""

    family: Family
    data: ClusterData
    search: Search
    log_jacobian: float
    partitions: Partitions | None
    significance: float
    droppable: list[list[int]] = field(default_factory=list)

    def choose(self, counts: Sequence[int | None]) -> tuple[Candidate, list[dict[str, Any]]]:
        """The candidate of lowest BIC among those with no degenerate cluster, if any, and every candidate's figures."""
        best, figures = None, []
        for count in counts:
            candidate = self._candidate(count)
            figures.append(candidate.figures)
            log.info("%s clusters: BIC %s.", candidate.figures["n_clusters"], f"{candidate.figures['bic']:,.1f}")
            best = min(best or candidate, candidate, key=lambda own: (own.figures["degenerate"], own.figures["bic"]))
        assert best is not None
        if passed_over := [own["n_clusters"] for own in figures if own["bic"] < best.figures["bic"]]:
            warnings.warn(
                f"With {listing(passed_over)} clusters the BIC was lower, but only because a cluster collapsed onto "
                f"tied values or a few rows, so {best.figures['n_clusters']} was chosen. See selection_; set "
                "n_clusters to keep such a fit.",
                FitWarning,
                stacklevel=2,
            )
        return best, figures

    def _candidate(self, count: int | None) -> Candidate:
        data, search = self.data, self.search
        tests: list[InflationTest] = []
        if self.partitions is not None:
            fit = fit_zero_inflated(search, data, count, self.partitions)
            fit, tests = settle_inflation(fit, data, self.significance, self.droppable)
            fit = run_em(fit, search.tolerance, search.max_steps)
        else:
            assert count is not None
            fit = search.fit(self.family, data, count)
        y, volume = data.observations.y, data.observations.volume
        order = ((fit.shares @ y) / (fit.shares @ times(torch.ones_like(y), volume.exposure))).argsort(stable=True)
        fit = replace(fit, parameters=fit.parameters.take(order), log_shares=fit.log_shares[order])
        return Candidate(fit, [tests[k] for k in order] if tests else [], self._figures(fit))

    def _figures(self, fit: ClusterFit) -> dict[str, Any]:
        log_likelihood, n_parameters = fit.log_likelihood + self.log_jacobian, fit.parameters.n_parameters(self.data)
        return {
            "n_clusters": len(fit.log_shares),
            "log_likelihood": log_likelihood,
            "n_parameters": n_parameters,
            "aic": 2 * n_parameters - 2 * log_likelihood,
            "bic": n_parameters * math.log(self.data.n_rows) - 2 * log_likelihood,
            "converged": fit.converged,
            "degenerate": fit.collapsed,
        }


def cluster_counts(n_clusters: Any, n_rows: int, setting: str = "n_clusters") -> list[int]:
    """The setting as a rising list, without the counts that exceed the rows."""
    several = isinstance(n_clusters, Sequence | np.ndarray) and not isinstance(n_clusters, str) and len(n_clusters) > 0
    counts = list(n_clusters) if several else [n_clusters]
    for count in counts:
        require_number(setting, count, at_least=1, whole=True)
    if min(counts) > n_rows:
        raise InputError(f"{setting} is {min(counts)}, but the table has only {n_rows} rows. Ask for fewer clusters.")
    return sorted({int(count) for count in counts if count <= n_rows})


def collapses(fit: ClusterFit, data: ClusterData, columns: ClusterColumns) -> list[str]:
    """For each cluster, how it has collapsed, or "" if it has not."""
    clusters, reasons = fit.parameters, []
    each = zip(clusters.too_small(data), clusters.responses.at_floor(), clusters.gaussians.at_floor(), strict=True)
    for weight, (too_small, exact, flat) in zip(clusters.weights, each, strict=True):
        names = [number.name for number, is_flat in zip(columns.continuous, flat, strict=True) if is_flat]
        names = ["the response"] * exact + names
        if too_small:
            reasons.append(f"has about {float(weight) * data.n_rows:.0f} rows, too few for its parameters")
        else:
            reasons.append(f"has no spread in {listing(names)}" if names else "")
    return reasons
