"""One credibility score for each level of a group: a number that trees can split on without memorising levels.

A score is the Bühlmann-Straub estimate of how far a level's experience lies from what its features predict. For a
count it is the log of actual over expected; for an amount it is a shift in the target's normal scores.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from glmmnet.solvers.trees import binned, import_lightgbm, thread_count
from glmmnet.tables.schema import Rows

FOLDS = 10
BASELINE_TREES = 40
BASELINE = {"learning_rate": 0.2, "num_leaves": 8, "min_data_in_leaf": 50, "lambda_l2": 10.0, "verbosity": -1}


def score_groups(
    rows: Rows, y: np.ndarray, counts: bool, matrix: np.ndarray, categories: Sequence[int], seed: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each group's scores by level, and the training rows' scores (rows, groups). ``matrix`` holds the features.

    A training row's score leaves out a tenth of the rows, its own among them, so that it cannot give the target
    away. Each group is scored on what the earlier ones leave unexplained.
    """
    weights = np.ones(len(y)) if rows.weights is None else rows.weights
    actual = y * weights if counts else special.ndtri(stats.rankdata(y) / (len(y) + 1))
    expected = (_expected_counts if counts else _expected_amounts)(actual, rows, matrix, categories, seed)
    folds = np.random.default_rng(seed).permutation(len(y)) % FOLDS
    by_level, by_row = [], []
    for codes in rows.groups.T:
        residual, size = (actual / expected - 1, expected) if counts else (actual - expected, weights)
        levels, own = credibility(codes, residual, size, folds)
        expected = expected * (1 + own) if counts else expected + own
        by_level.append(np.log1p(levels) if counts else levels)
        by_row.append(np.log1p(own) if counts else own)
    return by_level, np.column_stack(by_row)


def credibility(codes: np.ndarray, residual: np.ndarray, size: np.ndarray, folds: np.ndarray) -> tuple[np.ndarray, ...]:
    """Mean residuals shrunk towards zero: each level's from all rows, and each row's from outside its fold."""
    total, volume = np.bincount(codes, size * residual), np.bincount(codes, size)
    constant = credibility_constant(codes, residual, size)
    cells = codes * FOLDS + folds
    other_total = total[codes] - np.bincount(cells, size * residual)[cells]
    other_volume = volume[codes] - np.bincount(cells, size)[cells]
    return total / (volume + constant), other_total / (other_volume + constant)


def credibility_constant(codes: np.ndarray, residual: np.ndarray, size: np.ndarray) -> float:
    """The variance within levels over that between them. Infinite where the levels differ no more than by chance."""
    volume = np.bincount(codes, size)
    means, n_levels = np.bincount(codes, size * residual) / volume, len(volume)
    if not 1 < n_levels < len(codes):
        return np.inf
    within = size @ (residual - means[codes]) ** 2 / (len(codes) - n_levels)
    excess = volume @ (means - np.average(means, weights=volume)) ** 2 - (n_levels - 1) * within
    between = excess / (volume.sum() - volume @ volume / volume.sum())
    return max(within / between, 1e-6 * size.mean()) if between > 0 else np.inf


def _expected_counts(
    claims: np.ndarray, rows: Rows, matrix: np.ndarray, categories: Sequence[int], seed: int
) -> np.ndarray:
    amounts = [np.ones(len(claims)), rows.exposure, rows.weights, rows.trials]
    volume = np.prod([column for column in amounts if column is not None], axis=0)
    flat = volume * max(claims.sum(), 0.5) / volume.sum()
    if not claims.any():
        return flat
    expected = flat * np.exp(_baseline("poisson", claims / flat, flat, _with(matrix, rows.offset), categories, seed))
    return expected * claims.sum() / expected.sum()


def _expected_amounts(
    scores: np.ndarray, rows: Rows, matrix: np.ndarray, categories: Sequence[int], seed: int
) -> np.ndarray:
    return _baseline("l2", scores, rows.weights, _with(matrix, rows.offset, rows.exposure), categories, seed)


def _with(matrix: np.ndarray, *columns: np.ndarray | None) -> np.ndarray:
    return np.column_stack([matrix, *(column for column in columns if column is not None)])


def _baseline(
    objective: str, target: np.ndarray, weights: Any, matrix: np.ndarray, categories: Sequence[int], seed: int
) -> np.ndarray:
    """A quick fit on the features alone, so that a level gets no credit for what they explain."""
    lightgbm = import_lightgbm()
    if (table := binned(matrix, categories, seed)) is None:
        return np.zeros(len(target))
    options = {"objective": objective, "deterministic": True, "force_col_wise": True, "num_threads": thread_count()}
    booster = lightgbm.train(BASELINE | options, table.set_label(target).set_weight(weights), BASELINE_TREES)
    return np.asarray(booster.predict(matrix, raw_score=True, num_threads=thread_count()))
