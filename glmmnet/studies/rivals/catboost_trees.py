"""CatBoost, which takes categories and groups as they are, and exposure as its baseline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmmnet.solvers.trees import thread_count
from glmmnet.studies.rivals.base import FOLDS, Estimate, Rival, Task, families_without
from glmmnet.tables.schema import Rows

DEPTHS = (4, 6)
MOST_TREES, PATIENCE = 3000, 50
NEARLY_GAMMA = 1.99
"""CatBoost has no gamma loss, and its Tweedie's power must stay below 2."""


@dataclass(kw_only=True, repr=False, eq=False)
class CatBoostRival(Rival):
    """The held-out rows choose a depth of 4 or 6 and stop the trees, whose number then grows with the rows."""

    learning_rate: float = 0.08

    library: ClassVar[str] = "catboost"
    families: ClassVar[tuple[str, ...]] = families_without("inverse_gaussian", "bernoulli", "binomial")

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        import catboost

        family = self._fitted_family
        self._start = self._constant(task)
        # Its Tweedie loss steps by the gradient's size, so amounts are put in units of their mean.
        unit = self._start if family.variance_power > 1 else 0.0

        def pool(some: Task) -> catboost.Pool:
            table, levels = _frame(some.rows)
            columns = {"weight": some.weights / task.weights.mean(), "baseline": self._start - unit + some.offset}
            return catboost.Pool(table, some.y / np.exp(unit), cat_features=levels, **columns)

        tweedie = f"Tweedie:variance_power={min(family.variance_power, NEARLY_GAMMA)}"
        options = {
            "loss_function": {0.0: "RMSE", 1.0: "Poisson"}.get(family.variance_power, tweedie),
            "learning_rate": self.learning_rate,
            "random_seed": seed,
            "thread_count": thread_count(),
            "verbose": False,
            "allow_writing_files": False,
        }
        if held_out is None:
            trees, depth = round(self._model.tree_count_ * FOLDS / (FOLDS - 1)), self._model.get_param("depth")
            self._model: Any = catboost.CatBoostRegressor(trees, depth=depth, **options).fit(pool(task))
            return
        seen, unseen, tried = pool(task), pool(held_out), []
        for depth in DEPTHS:
            self._model = catboost.CatBoostRegressor(MOST_TREES, depth=depth, **options)
            self._model.fit(seen, eval_set=unseen, early_stopping_rounds=PATIENCE)
            tried.append((self._loss(held_out, self._estimate(held_out.rows)), self._model))
        self._model = min(tried, key=lambda trial: trial[0])[1]

    def _estimate(self, rows: Rows) -> Estimate:
        return Estimate(self._start + self._model.predict(_frame(rows)[0], prediction_type="RawFormulaVal"))


def _frame(rows: Rows) -> tuple[pd.DataFrame, list[str]]:
    """The features and groups, and the names of those that are levels."""
    levels = pd.DataFrame(np.c_[rows.categories, rows.groups]).add_prefix("level")
    return pd.concat([pd.DataFrame(rows.numeric).add_prefix("number"), levels], axis=1), list(levels.columns)
