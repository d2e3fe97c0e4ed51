"""Whether each cluster needs zero inflation, and which features it needs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.parameters import ClusterFit, fit_at
from glmmnet.models.clusters.zip_responses import ZipResponses, zip_regression
from glmmnet.scoring.zero_inflation import boundary_p_value
from glmmnet.solvers.newton import Maximum

# Rows with less than this share of a cluster are left out of its tests, which they could not sway.
LEAST_SHARE = 1e-4
TOLERANCE = 0.01


class InflationTest(NamedTuple):
    """One cluster's likelihood-ratio test of a Poisson against the whole zero part, and the BIC of each."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    inflated: bool
    poisson_bic: float
    inflated_bic: float


def settle_inflation(
    fit: ClusterFit, data: ClusterData, level: float, features: list[list[int]]
) -> tuple[ClusterFit, list[InflationTest]]:
    """Make a Poisson of each cluster whose test is not significant at ``level``, and prune every cluster.

    Terms are numbered through the count's design and then the zero's. ``features`` lists those of each feature that
    BIC may drop.
    """
    coefficients, kept, tests = [], [], []
    n_count, n_zero = data.design.shape[1], data.zero_design.shape[1]
    count_terms, all_terms = list(range(n_count)), list(range(n_count + n_zero))
    for share, start in zip(fit.shares, fit.parameters.responses.coefficients, strict=True):
        rows = (share >= min(LEAST_SHARE, float(share.max()))).nonzero()[:, 0]
        cluster = _Cluster(data.take(rows), share[rows])
        poisson, inflated = cluster.fit(count_terms, None), cluster.fit(all_terms, start)
        statistic = max(2 * (inflated.value - poisson.value), 0.0)
        p_value = boundary_p_value(statistic / 2, n_zero)
        bics = cluster.bic(poisson), cluster.bic(inflated)
        tests.append(InflationTest(statistic, n_zero, p_value, p_value <= level, *bics))
        whole = (all_terms, inflated) if p_value <= level else (count_terms, poisson)
        terms, chosen = cluster.pruned(*whole, features)
        coefficients.append(chosen.point)
        kept.append(terms)
    settled = fit.parameters._replace(responses=ZipResponses.of(data, coefficients, kept))
    return fit_at(settled, data), tests


class _Cluster(NamedTuple):
    """One cluster's rows, each counting for its share."""

    data: ClusterData
    share: Tensor

    def fit(self, terms: list[int], start: Tensor | None) -> Maximum:
        design = self.data.design
        count = [term for term in terms if term < design.shape[1]]
        regression = zip_regression(self.data, [term - design.shape[1] for term in terms[len(count) :]])
        if len(count) < design.shape[1]:
            regression = replace(regression, count_design=design[:, count])
        return regression.fit(self.share, start, tolerance=TOLERANCE)

    def bic(self, maximum: Maximum) -> float:
        return len(maximum.point) * math.log1p(float(self.share.sum())) - 2 * maximum.value

    def pruned(self, terms: list[int], best: Maximum, features: list[list[int]]) -> tuple[list[int], Maximum]:
        """Backward elimination: drop one feature at a time, for as long as that lowers the BIC."""
        left = [feature for feature in features if feature[0] in terms]
        while left:
            # Wald's statistic orders the features, so that the first refit usually settles the round.
            for feature in sorted(left, key=lambda columns: self._wald_worth(terms, best, columns)):
                fewer = [term for term in terms if term not in feature]
                trial = self.fit(fewer, None)
                if self.bic(trial) < self.bic(best):
                    terms, best = fewer, trial
                    left.remove(feature)
                    break
            else:
                break
        return terms, best

    def _wald_worth(self, terms: list[int], maximum: Maximum, feature: list[int]) -> float:
        at = [terms.index(term) for term in feature]
        estimate = maximum.point[at]
        statistic = estimate @ torch.linalg.pinv(maximum.covariance()[at][:, at], hermitian=True) @ estimate
        return float(statistic) - len(at) * math.log1p(float(self.share.sum()))
