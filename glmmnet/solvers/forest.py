"""The finished trees of one boosted part."""

from __future__ import annotations

import hashlib

import numpy as np
import torch
from torch import Tensor

from glmmnet.solvers.tree_text import checked_text
from glmmnet.solvers.trees import import_lightgbm, thread_count
from glmmnet.state import LongText

ROWS_AT_A_TIME = 2**16
TEXT_AT_A_TIME = 2**19
"""Rows go through this much of the trees at a time, so that a large forest is read from the processor's cache."""


class Forest:
    """Trees that add to the predictors of ``classes``: ``scale`` times the average over ``members``."""

    def __init__(
        self, trees: str, n_features: int, members: int, classes: list[int], scale: float, sha256: str | None = None
    ) -> None:
        lightgbm = import_lightgbm()
        # A changed digit leaves well-formed trees that give wrong prices, which only the digest can show.
        if sha256 not in (None, _digest(trees)):
            raise ValueError("its trees have changed since they were saved")
        self.n_features, self.members, self.classes, self.scale = n_features, members, classes, scale
        self.trees = LongText(checked_text(trees, n_features, members * len(classes)))
        self.sha256, self._booster = _digest(self.trees), lightgbm.Booster(model_str=self.trees)

    @property
    def rounds(self) -> int:
        """How many trees each member has for each class."""
        return self._booster.current_iteration()

    def predict(self, matrix: np.ndarray) -> Tensor:
        """(classes, rows). LightGBM knows nothing of the predictor that the trees started from; the caller adds it."""
        chunks, step = [], max(self.rounds * TEXT_AT_A_TIME // len(self.trees), 1)
        for start in range(0, len(matrix), ROWS_AT_A_TIME):
            some = matrix[start : start + ROWS_AT_A_TIME]
            scores = sum(self._scores(some, first, step) for first in range(0, self.rounds, step))
            chunks.append(np.reshape(scores, (len(some), self.members, -1)).mean(1))
        return self.scale * torch.from_numpy(np.concatenate(chunks)).T

    def _scores(self, matrix: np.ndarray, first: int, rounds: int) -> np.ndarray:
        return np.asarray(self._booster.predict(matrix, first, rounds, raw_score=True, num_threads=thread_count()))

    def importance(self) -> np.ndarray:
        """Each feature's share of the fall in training loss."""
        gains = np.asarray(self._booster.feature_importance("gain"))
        return gains / gains.sum() if gains.any() else gains


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
