"""The finished trees of one boosted part."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from glmmnet.solvers.tree_text import checked_text
from glmmnet.solvers.trees import thread_count

ROWS_AT_A_TIME = 2**16


class Forest:
    """Trees that add to the predictors of ``classes``: ``scale`` times the average over ``members``."""

    def __init__(self, text: str, n_features: int, members: int, classes: list[int], scale: float) -> None:
        import lightgbm

        self.members, self.classes, self.scale = members, classes, scale
        self.text = checked_text(text, n_features, members * len(classes))
        self._booster: Any = lightgbm.Booster(model_str=self.text)

    @property
    def rounds(self) -> int:
        """How many trees each member has for each class."""
        return self._booster.current_iteration()

    def predict(self, matrix: np.ndarray) -> Tensor:
        """(classes, rows). LightGBM knows nothing of the predictor that the trees started from; the caller adds it."""
        chunks = []
        for start in range(0, len(matrix), ROWS_AT_A_TIME):
            some = matrix[start : start + ROWS_AT_A_TIME]
            scores = self._booster.predict(some, raw_score=True, num_threads=thread_count())
            chunks.append(scores.reshape(len(some), self.members, -1).mean(1))
        return self.scale * torch.from_numpy(np.concatenate(chunks)).T

    def importance(self) -> np.ndarray:
        """Each feature's share of the fall in training loss."""
        gains = self._booster.feature_importance("gain")
        return gains / gains.sum() if gains.any() else gains
