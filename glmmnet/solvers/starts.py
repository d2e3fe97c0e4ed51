"""Starting responsibilities for a mixture, (classes, rows), from quantiles, clusters or intervals.

EM can never separate classes that start alike, so each starts on its own part of the rows.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from glmmnet.errors import InputError

MOST_CLUSTERED_ROWS = 10_000


def from_quantiles(y: Tensor, n_classes: int) -> Tensor:
    """Equal shares of the rows, from the smallest values up. Tied rows are shared out alike, whatever their order."""
    _, codes, counts = y.unique(return_inverse=True, return_counts=True)
    high = counts.cumsum(0).to(torch.float64) * (n_classes / len(y))
    low = torch.cat([high.new_zeros(1), high[:-1]])
    classes = torch.arange(n_classes, dtype=torch.float64, device=y.device)[:, None]
    overlap = (high.minimum(classes + 1) - low.maximum(classes)).clamp(min=0)
    return (overlap / overlap.sum(0))[:, codes]


def from_clusters(points: Tensor, n_classes: int, seed: int, tries: int = 3) -> Tensor:
    """The best of ``tries`` k-means clusterings of standardised ``points``, (rows,) or (rows, columns).

    Classes are in the order of their centres' first column. With too few distinct points, quantiles stand in.
    """
    values = points.reshape(len(points), -1).double().cpu().numpy()
    spread = values.std(0)
    values = (values - values.mean(0)) / np.where(spread > 0, spread, 1)
    sample = values[np.random.default_rng(seed).permutation(len(values))[:MOST_CLUSTERED_ROWS]]
    if len(np.unique(sample, axis=0)) < n_classes:
        return from_quantiles(points.reshape(len(points), -1)[:, 0], n_classes)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        clusters = KMeans(n_classes, n_init=tries, random_state=seed).fit(sample)
    rank = clusters.cluster_centers_[:, 0].argsort().argsort()
    return _one_hot(torch.from_numpy(rank[clusters.predict(values)]).to(points.device), n_classes)


def from_intervals(y: Tensor, edges: Sequence[float]) -> Tensor:
    """One class for each of (-inf, a], (a, b] ... (z, inf), given the edges a, b ... z."""
    try:
        bounds = np.array(edges, dtype=float)
    except (TypeError, ValueError):
        bounds = np.array(np.nan)
    if bounds.ndim != 1 or not np.isfinite(bounds).all() or (np.diff(bounds) <= 0).any():
        raise InputError(f"The edges of the starting intervals must be a list of rising numbers, not {edges!r:.80}.")
    return _one_hot(torch.bucketize(y, torch.from_numpy(bounds).to(y)), len(bounds) + 1)


def within_support(shares: Tensor, possible: Tensor, blur: float = 0.0) -> Tensor:
    """Take each row away from the classes that cannot produce it; ``possible`` is (classes, rows).

    A row left with no class is shared evenly among those that can. So is the part ``blur`` of every row, which
    keeps a class that starts on tied values, or on no row at all, from starting with no spread.
    """
    even = possible.to(shares.dtype) / possible.sum(0)
    kept = shares * possible
    total = kept.sum(0)
    return (1 - blur) * torch.where(total > 0, kept / total, even) + blur * even


def _one_hot(classes: Tensor, n_classes: int) -> Tensor:
    return (classes == torch.arange(n_classes, device=classes.device)[:, None]).to(torch.float64)
