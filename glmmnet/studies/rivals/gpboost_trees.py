"""GPBoost: Gaussian random effects beside boosted trees, or beside a linear predictor."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from glmmnet.errors import require_number
from glmmnet.solvers.linear import LinearTerm
from glmmnet.solvers.trees import thread_count
from glmmnet.studies.rivals.base import Estimate, Rival, Task, families_without, tree_matrix
from glmmnet.tables.schema import Rows

LEAVES, ROUNDS = (4, 16), (30, 120)
ROWS_A_LEAF = 100
_LIKELIHOODS = {"tweedie": "tweedie_fixed_p", "bernoulli": "bernoulli_logit"}


@dataclass(kw_only=True, repr=False, eq=False)
class GPBoostModel(Rival):
    """The effects' uncertainty is integrated over."""

    library: ClassVar[str] = "gpboost"
    needs_group: ClassVar[bool] = True
    families: ClassVar[tuple[str, ...]] = families_without("inverse_gaussian", "binomial")

    def _effects(self, task: Task, seed: int) -> Any:
        import gpboost

        family = self._fitted_family
        return gpboost.GPModel(
            group_data=task.rows.groups,
            likelihood=_LIKELIHOODS.get(family.name, family.name),
            likelihood_additional_param=family.variance_power if family.name == "tweedie" else None,
            weights=None if (task.weights == 1).all() else task.weights,
            num_parallel_threads=thread_count(),
            seed=seed,
        )


@dataclass(kw_only=True, repr=False, eq=False)
class GPBoostLinearRival(GPBoostModel):
    """GPBoost's GLMM, which has nothing to tune."""

    def _tunes(self) -> bool:
        return False

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        self._design, self._offset = LinearTerm.learn(self.schema_, task.rows), task.offset
        self._model = self._effects(task, seed)
        self._model.fit(task.y, X=self._design.matrix(task.rows), offset=task.offset)

    def _estimate(self, rows: Rows) -> Estimate:
        new = {"X_pred": self._design.matrix(rows), "group_data_pred": rows.groups, "offset_pred": np.zeros(len(rows))}
        found = self._model.predict(**new, offset=self._offset, predict_var=True, predict_response=False)
        return Estimate(found["mu"], np.maximum(found["var"], 0))


@dataclass(kw_only=True, repr=False, eq=False)
class GPBoostRival(GPBoostModel):
    """The held-out rows choose 4 or 16 leaves and 30 or 120 rounds, unless ``max_depth`` or ``trees`` is given."""

    trees: int | None = None
    max_depth: int | None = None
    learning_rate: float = 0.1

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        self._start = self._constant(task)
        if held_out is None:
            self._model = self._booster(task, *self._chosen, seed)
            return
        tried = []
        for setting in self._grid():
            self._model = self._booster(task, *setting, seed)
            tried.append((self._loss(held_out, self._estimate(held_out.rows)), setting, self._model))
        self._chosen: tuple[int, int] = min(tried, key=lambda trial: trial[0])[1]
        self._model = next(model for _, setting, model in tried if setting == self._chosen)

    def _grid(self) -> list[tuple[int, int]]:
        """The numbers of leaves and of rounds to try."""
        if self.trees is not None:
            require_number("trees", self.trees, at_least=1, whole=True)
        if self.max_depth is not None:
            require_number("max_depth", self.max_depth, at_least=1, below=17, whole=True)
        require_number("learning_rate", self.learning_rate, above=0)
        sizes = LEAVES if self.max_depth is None else [2**self.max_depth]
        return [(leaves, rounds) for leaves in sizes for rounds in ([self.trees] if self.trees else ROUNDS)]

    def _booster(self, task: Task, leaves: int, rounds: int, seed: int) -> Any:
        import gpboost

        options = {
            "learning_rate": self.learning_rate,
            # Without it, a step's length depends on the dispersion, and one rate cannot suit all data.
            "line_search_step_length": True,
            "num_leaves": leaves,
            "max_depth": self.max_depth or -1,
            "min_data_in_leaf": min(ROWS_A_LEAF, max(len(task.y) // 50, 1)),
            "seed": seed,
            "num_threads": thread_count(),
            "verbose": -1,
        }
        matrix, categories = tree_matrix(task.rows)
        table = gpboost.Dataset(matrix, task.y, init_score=self._start + task.offset, categorical_feature=categories)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using categorical_feature|Overriding the parameters|categorical_column")
            return gpboost.train(options, table, rounds, self._effects(task, seed), verbose_eval=False)

    def _estimate(self, rows: Rows) -> Estimate:
        matrix = tree_matrix(rows)[0]
        parts = self._model.predict(matrix, group_data_pred=rows.groups, predict_var=True, pred_latent=True)
        eta = self._start + parts["fixed_effect"] + parts["random_effect_mean"]
        return Estimate(eta, np.maximum(parts["random_effect_cov"], 0))
