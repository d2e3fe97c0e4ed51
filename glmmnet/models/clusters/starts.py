"""Varied starting responsibilities for a cluster-weighted model."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from glmmnet.distributions.family import Family
from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.parameters import ClusterFit, fit_at
from glmmnet.models.clusters.responses import GLMResponses
from glmmnet.solvers.starts import from_clusters

BLUR = 0.02
"""This part of every row is shared evenly, so that no cluster starts with no spread or without some level."""
NARROWEST_LOG_WIDTH = -3.0
BAND_SHARES = (0.02, 0.05, 0.1, 0.2, 0.4)
BAND_TAKEN = 0.8
# Amounts bunch at flat-rate settlements, which only bands find. A count says little about its own row's cluster.
FOR_AMOUNTS = ("both", "bands", "covariates", "bands", "bands", "random", "bands", "bands")
FOR_COUNTS = ("covariates", "both", "random", "bands")


def starting_shares(family: Family, data: ClusterData, n_clusters: int, number: int, seed: int) -> Tensor:
    """Responsibilities for the start of this ``number``, (clusters, rows). The kinds of start take turns."""
    kinds = FOR_COUNTS if family.discrete else FOR_AMOUNTS
    kind, generator = kinds[number % len(kinds)], torch.Generator().manual_seed(seed + number)
    response, covariates = _response_column(family, data), data.numbers.values
    points = covariates if kind == "covariates" else torch.cat([response, covariates])
    if kind == "random" or not len(points):
        shares = (3 * torch.randn(n_clusters, data.n_rows, generator=generator).to(points)).softmax(0)
    elif kind == "bands":
        column = int(torch.randint(len(points), (), generator=generator)) if family.discrete else 0
        shares = _bands(points[column], n_clusters, generator)
    else:
        shares = from_clusters(points.T, n_clusters, seed + number, tries=3 if number == 0 else 1)
    return blurred(shares)


def underfitted_band(family: Family, fit: ClusterFit, data: ClusterData) -> Tensor:
    """Which rows lie in the run of predictive quantiles that is most crowded, beyond what the fit expects."""
    chances = fit.parameters.covariate_log_prob(data).softmax(0)
    responses = fit.parameters.responses
    assert isinstance(responses, GLMResponses)
    cdf = family.cdf(data.observations.y, responses.glms.parameters(data.design, data.observations))
    quantiles, order = (chances * cdf).sum(0).sort()
    best, band = -math.inf, torch.zeros_like(quantiles)
    for share in BAND_SHARES:
        count = max(int(share * data.n_rows), 1)
        expected = (quantiles[count:] - quantiles[:-count]).clamp(1e-12, 1 - 1e-12)
        width, first = expected.min(0)
        # The gain in log-likelihood, per row, from giving the band its observed share.
        gain = float(share * (share / width).log() + (1 - share) * ((1 - share) / (1 - width)).log())
        if gain > best:
            best, band = gain, torch.zeros_like(quantiles).index_fill_(0, order[first : first + count + 1], 1)
    return band


def with_cluster_moved(fit: ClusterFit, cluster: int, band: Tensor) -> Tensor:
    """Responsibilities in which one cluster gives its rows to the others, and takes most of those in the band."""
    log_shares = fit.log_shares.clone()
    log_shares[cluster] = -math.inf
    shares = log_shares.softmax(0) * (1 - BAND_TAKEN * band)
    shares[cluster] = BAND_TAKEN * band
    return blurred(shares, BLUR / 10)


def with_smallest_flattened(fit: ClusterFit, data: ClusterData) -> Tensor:
    """Responsibilities once the smallest cluster's slopes are zero, and its intercept is its median predictor.

    A narrow cluster can spend a rare level's coefficient on a few stray rows, and EM never lets them go.
    """
    responses, smallest = fit.parameters.responses, int(fit.parameters.weights.argmin())
    assert isinstance(responses, GLMResponses)
    coefficients = responses.glms.coefficients.clone()
    predictors, order = (data.design @ coefficients[smallest]).sort()
    passed = fit.shares[smallest, order].cumsum(0)
    coefficients[smallest] = 0
    coefficients[smallest, 0] = predictors[torch.searchsorted(passed, passed[-1] / 2)]
    flattened = responses._replace(glms=responses.glms._replace(coefficients=coefficients))
    return fit_at(fit.parameters._replace(responses=flattened), data).shares


def blurred(shares: Tensor, blur: float = BLUR) -> Tensor:
    return (1 - blur) * shares + blur / len(shares)


def _response_column(family: Family, data: ClusterData) -> Tensor:
    """The response on a scale that suits distances, (1, rows). A split by a yes or no is one that EM never leaves."""
    y = data.observations.y[None]
    if family.name == "bernoulli":
        return y[:0]
    return y if family.lower < 0 else y.log1p() if family.discrete else y.log()


def _bands(values: Tensor, n_clusters: int, generator: torch.Generator) -> Tensor:
    """One wide bell and others of random widths, each about a row drawn at random."""
    z = (values - values.mean()) / values.std(correction=0).clamp(min=1e-100)
    centres = z[torch.randint(len(z), (n_clusters, 1), generator=generator).to(z.device)]
    log_widths = NARROWEST_LOG_WIDTH * torch.rand(n_clusters, 1, generator=generator).to(z)
    log_widths[0] = 0
    return (-((z - centres) / log_widths.exp()).square() / 2 - log_widths).softmax(0)
