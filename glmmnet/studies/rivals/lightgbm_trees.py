"""LightGBM: at the GLMMNet paper's fixed settings, and tuned."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from glmmnet.errors import require_number
from glmmnet.solvers.trees import thread_count
from glmmnet.studies.rivals.base import Estimate, Task, families_without, tree_matrix
from glmmnet.studies.rivals.encoded import EncodedRival
from glmmnet.tables.schema import Rows

MOST_TREES, PATIENCE = 5000, 50
LEAVES = (4, 16)
REGULARISED = {
    "min_data_in_leaf": 50,
    "feature_fraction": 0.8,
    "bagging_fraction": 0.8,
    "bagging_freq": 1,
    "lambda_l2": 5,
    "poisson_max_delta_step": 0.1,
}


@dataclass(kw_only=True, repr=False, eq=False)
class BoostedRival(EncodedRival):
    """LightGBM on the family's deviance. The defaults are the GLMMNet paper's; ``trees=None`` stops early."""

    trees: int | None = 100
    max_depth: int | None = 2
    learning_rate: float = 0.1

    library: ClassVar[str] = "lightgbm"
    encodings: ClassVar[tuple[str, ...]] = ("ignore", "one_hot", "glmm", "embedded", "credibility", "category")
    families: ClassVar[tuple[str, ...]] = families_without("inverse_gaussian")

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        self._start = self._constant(task)
        trees = self.trees or (self._models[0].best_iteration if held_out is None else None)
        self._models: list[Any] = [self._booster(task, held_out, trees, self._options(seed))]

    def _booster(self, task: Task, held_out: Task | None, trees: int | None, options: dict[str, Any]) -> Any:
        """That many trees, or as many as the held-out rows favour."""
        import lightgbm

        def table(some: Task) -> lightgbm.Dataset:
            matrix, categories = self._matrix(some.rows)
            columns = {"weight": some.weights / task.weights.mean(), "init_score": self._start + some.offset}
            return lightgbm.Dataset(matrix, some.y, categorical_feature=categories, **columns)

        if trees is None and held_out is not None:
            stop = lightgbm.early_stopping(PATIENCE, verbose=False)
            return lightgbm.train(options, table(task), MOST_TREES, [table(held_out)], callbacks=[stop])
        return lightgbm.train(options, table(task), trees or MOST_TREES)

    def _options(self, seed: int) -> dict[str, Any]:
        if self.trees is not None:
            require_number("trees", self.trees, at_least=1, whole=True)
        if self.max_depth is not None:
            require_number("max_depth", self.max_depth, at_least=1, below=17, whole=True)
        require_number("learning_rate", self.learning_rate, above=0)
        family = self._fitted_family
        objective = {0: "l2", 1: "poisson", 2: "gamma"}.get(family.variance_power, "tweedie")  # type: ignore[call-overload]
        return {
            "objective": "cross_entropy" if family.link.name == "logit" else objective,
            "tweedie_variance_power": family.variance_power if objective == "tweedie" else 1.5,
            "learning_rate": self.learning_rate,
            **({} if self.max_depth is None else {"max_depth": self.max_depth, "num_leaves": 2**self.max_depth}),
            "feature_pre_filter": False,
            "seed": seed,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": thread_count(),
            "verbosity": -1,
        }

    def _matrix(self, rows: Rows) -> tuple[Any, list[int]]:
        matrix, categories = tree_matrix(rows, rows.groups) if self.encoding == "category" else tree_matrix(rows)
        return self._with_indicators(matrix, rows), categories

    def _predictors(self, models: list[Any], rows: Rows) -> np.ndarray:
        """(models, rows)."""
        matrix = self._matrix(rows)[0]
        return self._start + np.stack(
            [one.predict(matrix, raw_score=True, num_threads=thread_count()) for one in models]
        )

    def _estimate(self, rows: Rows) -> Estimate:
        """Several models' prices are averaged."""
        average = self._mean(self._predictors(self._models, rows)).mean(0)
        return Estimate(self._fitted_family.link.forward(torch.from_numpy(average)).numpy())


@dataclass(kw_only=True, repr=False, eq=False)
class LightGBMRival(BoostedRival):
    """Five regularised models, each stopped early on the fold that it leaves out.

    The folds' loss chooses 4 or 16 leaves, unless ``max_depth`` is given.
    """

    encoding: str = "credibility"
    trees: int | None = None
    max_depth: int | None = None
    learning_rate: float = 0.05

    def _train(self, task: Task, seed: int) -> tuple[np.ndarray, Estimate]:
        self._start, folds, tried = self._constant(task), task.folds(seed), []
        for shape in [{"num_leaves": leaves} for leaves in LEAVES] if self.max_depth is None else [{}]:
            options, models, unseen = self._options(seed) | REGULARISED | shape, [], Estimate(np.empty(len(folds)))
            for fold in np.unique(folds):
                held_out = task.take(held := folds == fold)
                models.append(self._booster(task.take(~held), held_out, self.trees, options))
                unseen.eta[held] = self._predictors(models[-1:], held_out.rows)[0]
            tried.append((self._loss(task, unseen), models, unseen))
        _, self._models, unseen = min(tried, key=lambda trial: trial[0])
        return folds >= 0, unseen
