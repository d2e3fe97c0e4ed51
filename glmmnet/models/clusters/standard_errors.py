"""The covariance of each cluster's coefficients, allowing for the doubt about which cluster a row is in.

Louis's identity: the observed information is what it would be with the clusters known, less the variance of the score
over a row's clusters. The weights, covariates and dispersions take part, with the information of their squared scores.
"""

from __future__ import annotations

import itertools

import torch
from torch import Tensor

from glmmnet.models.clusters.data import ClusterData
from glmmnet.models.clusters.parameters import ClusterFit, Clusters
from glmmnet.solvers.standard_errors import covariance_root

ELEMENTS_AT_A_TIME = 2**21
LEAST_OBSERVED_SHARE = 1e-4


@torch.no_grad()
def coefficient_covariances(fit: ClusterFit, data: ClusterData) -> list[Tensor]:
    """One (coefficients, coefficients) matrix a cluster."""
    squares, products = _score_sums(fit, data)
    regressions = fit.parameters.responses.information(data, fit.shares)
    whiteners, known = [], []
    for regression, square in zip(regressions, squares, strict=True):
        blocks = regression, square[len(regression) :, len(regression) :]
        whiteners.append(torch.block_diag(*(covariance_root(block, signed=False) for block in blocks)))
        known.append(len(regression))
    whitener = torch.block_diag(*whiteners)
    missing = whitener.T @ (torch.block_diag(*squares) - products) @ whitener
    # Where the model fits badly the estimate of what is lost can pass the whole; its size is then still a guide.
    root = whitener @ covariance_root(torch.eye(len(missing)).to(missing) - missing, LEAST_OBSERVED_SHARE, signed=False)
    firsts = itertools.accumulate(map(len, squares[:-1]), initial=0)
    parts = [root[first : first + count] for first, count in zip(firsts, known, strict=True)]
    return [part @ part.T for part in parts]


def _score_sums(fit: ClusterFit, data: ClusterData) -> tuple[list[Tensor], Tensor]:
    """Σ share × score scoreᵀ for each cluster, and Σ g gᵀ, where g joins every cluster's share × score."""
    numbers = torch.arange(data.n_rows, device=data.design.device)
    clusters = range(len(fit.log_shares))
    widths = [_scores(fit.parameters, data.take(numbers[:1]), k).shape[1] for k in clusters]
    squares = [data.design.new_zeros(width, width) for width in widths]
    products = data.design.new_zeros(sum(widths), sum(widths))
    for rows in numbers.split(max(ELEMENTS_AT_A_TIME // sum(widths), 1)):
        some, weighted = data.take(rows), []
        for k in clusters:
            scores = _scores(fit.parameters, some, k)
            weighted.append(fit.log_shares[k, rows, None].exp() * scores)
            squares[k] += weighted[k].T @ scores
        joined = torch.cat(weighted, 1)
        products += joined.T @ joined
    return squares, products


def _scores(clusters: Clusters, data: ClusterData, k: int) -> Tensor:
    """Each row's gradient, were it in cluster k: the coefficients first, then the cluster's other parameters."""
    z = clusters.take(torch.tensor([k])).gaussians.whitened(data.numbers)[0].T
    first, second = data.numbers.linked.triu().nonzero().T
    columns = [clusters.responses.scores(data, k), z.new_ones(len(z), 1), z]
    columns.append(z[:, first] * z[:, second] - (first == second).to(z))
    for codes, chances in zip(data.codes, clusters.chances, strict=True):
        levels = torch.arange(1, chances.shape[1], device=codes.device)
        columns.append(((codes[:, None] == levels).to(z) - chances[k, 1:]) * (codes[:, None] >= 0))
    return torch.cat(columns, 1)
