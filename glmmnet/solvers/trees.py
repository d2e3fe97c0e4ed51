"""Growing trees on any loss with LightGBM, for several members of an ensemble at once.

Each member holds out its own rows, which it sees with no weight. All are outputs of one booster, so they share one
binned table and stop together, on the loss over all of their held-out rows.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from glmmnet.errors import InputError

Objective = Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]
"""From scores (members, outputs, rows): the loss on held-out rows, and every row's gradient and curvature."""

LONGEST_STEP = 3.0
"""How far one leaf may move a predictor, before the learning rate."""
FIRST_GAIN = 5.0
"""The nats that a part's first trees must gain on held-out rows. Chance alone often gives a few."""


class TreeSettings(NamedTuple):
    learning_rate: float
    max_depth: int
    min_leaf: float
    leaf_penalty: float
    random_splits: bool


def thread_count() -> int:
    # On macOS, LightGBM's OpenMP library can crash beside torch's unless it keeps to one thread.
    return 1 if sys.platform == "darwin" else torch.get_num_threads()


def import_lightgbm() -> Any:
    """LightGBM, on first use. Its wheels count on an OpenMP library that macOS and slim Linux images lack."""
    try:
        import lightgbm
    except OSError as error:
        mend = "brew install libomp" if sys.platform == "darwin" else "apt-get install libgomp1"
        raise InputError(f"This model needs LightGBM, which could not load OpenMP ({error}). Try: {mend}") from error
    return lightgbm


def binned(matrix: np.ndarray, categories: Sequence[int], seed: int) -> Any | None:
    """LightGBM's table of the features, under positional names, or None if none of them can be split."""
    lightgbm = import_lightgbm()
    if not matrix.shape[1]:
        return None
    options = {"verbosity": -1, "num_threads": thread_count(), "feature_pre_filter": False, "data_random_seed": seed}
    table = lightgbm.Dataset(matrix, np.zeros(len(matrix)), categorical_feature=list(categories), params=options)
    table.construct()
    return table if any(table.feature_num_bin(j) > 1 for j in range(matrix.shape[1])) else None


class Grower:
    """One booster in training. ``held_out`` is (members, rows), and ``scores`` is (members, outputs, rows).

    ``more`` has further options, under LightGBM's names.
    """

    def __init__(
        self,
        table: Any,
        held_out: Tensor,
        outputs: int,
        settings: TreeSettings,
        seed: int,
        more: Mapping[str, Any] | None = None,
    ) -> None:
        self._table = table
        self._options = {
            "objective": "none",
            "metric": "None",
            "num_class": len(held_out) * outputs,
            "learning_rate": settings.learning_rate,
            "max_depth": settings.max_depth,
            "num_leaves": 2**settings.max_depth,
            "min_data_in_leaf": 1,
            "min_sum_hessian_in_leaf": settings.min_leaf,
            "lambda_l2": settings.leaf_penalty,
            "max_delta_step": LONGEST_STEP,
            "extra_trees": settings.random_splits,
            "extra_seed": seed,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": thread_count(),
            "verbosity": -1,
            **(more or {}),
        }
        self.scores = held_out.new_zeros((len(held_out), outputs, held_out.shape[1]), dtype=torch.float64)
        self._fitted = (~held_out).float().cpu()[:, None]
        self._derivatives = torch.empty(2, *self.scores.shape, dtype=torch.float32)
        self._clear()

    def _clear(self) -> None:
        self.booster = import_lightgbm().Booster(self._options, self._table)

    @property
    def rounds(self) -> int:
        return self.booster.current_iteration()

    def grow(self, objective: Objective, max_rounds: int, patience: int) -> bool:
        """Add rounds of trees until ``patience`` of them have not lowered the held-out loss, and keep the best.

        Returns whether any were kept.
        """
        loss, gradient, curvature = objective(self.scores)
        first = lowest = float(loss)
        before, best_rounds, idle = self.rounds, self.rounds, 0
        for _ in range(max_rounds):
            self._add_round(gradient, curvature)
            loss, gradient, curvature = objective(self.scores)
            if loss < lowest:
                lowest, best_rounds, idle = float(loss), self.rounds, 0
            elif (idle := idle + 1) == patience:
                break
        # LightGBM cannot roll back a first round that found no split.
        if not best_rounds or (not before and idle == patience and first - lowest < FIRST_GAIN):
            self._clear()
        for _ in range(self.rounds - best_rounds):
            self.booster.rollback_one_iter()
        self._read_scores()
        return self.rounds > before

    def follow(self, gradient: Tensor, curvature: Tensor, rounds: int) -> bool:
        """Add rounds on the quadratic loss that has these derivatives now, which costs far less than a likelihood.

        Returns whether any tree found a split.
        """
        before, second = self.rounds, (curvature * self._fitted).flatten(0, 1).numpy()
        at_zero = ((gradient - curvature * self.scores.float()) * self._fitted).flatten(0, 1).numpy()
        first, grown = np.empty_like(second), False

        def derivatives(scores: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
            np.add(np.multiply(second, scores.T, out=first, casting="same_kind"), at_zero, out=first)
            return first.T.squeeze(), second.T.squeeze()

        for _ in range(rounds):
            grown |= not self.booster.update(fobj=derivatives)
        self._read_scores()
        return grown and self.rounds > before

    def _add_round(self, gradient: Tensor, curvature: Tensor) -> None:
        self._derivatives[0], self._derivatives[1] = gradient, curvature
        first, second = (values.flatten(0, 1).numpy().T.squeeze() for values in self._derivatives.mul_(self._fitted))
        self.booster.update(fobj=lambda *_: (first, second))
        self._read_scores()

    def _read_scores(self) -> None:
        # A custom metric is LightGBM's one public view of its running scores.
        def read(scores: np.ndarray, _: Any) -> tuple[str, float, bool]:
            self.scores.copy_(torch.from_numpy(scores.T).view_as(self.scores))
            return "scores", 0.0, False

        self.booster.eval_train(read)
