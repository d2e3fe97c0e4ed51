"""GPBoost: boosted trees plus Gaussian random effects."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from glmmnet.errors import InputError, require_number
from glmmnet.solvers.boosting.trees import thread_count
from glmmnet.studies.rivals.base import Rival, Task, tree_matrix
from glmmnet.tables.schema import Rows

ABSENT = "gpboost is not installed. Add it with: pip install 'glmmnet[peers]'."
PATIENCE = 20
_LIKELIHOODS = {"tweedie": "tweedie_fixed_p", "bernoulli": "bernoulli_logit"}


@dataclass(kw_only=True, repr=False, eq=False)
class GPBoostRival(Rival):
    """At most ``trees`` trees, stopped early on the held-out rows. The effects' uncertainty is integrated over."""

    trees: int = 500
    max_depth: int = 3
    learning_rate: float = 0.1

    families: ClassVar[tuple[str, ...]] = tuple(
        name for name in Rival.families if name not in ("inverse_gaussian", "binomial")
    )

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        try:
            import gpboost
        except ImportError:
            raise InputError(ABSENT) from None
        if not self.schema_.groups:
            raise InputError("GPBoost needs a group. Name one under groups, or compare with lightgbm instead.")
        self._start, options = self._constant(task), self._options(seed)
        effects = gpboost.GPModel(group_data=task.rows.groups, seed=seed, **self._likelihood(task))

        def table(some: Task, **more: Any) -> Any:
            matrix, categories = tree_matrix(some.rows)
            start = self._start + some.offset
            return gpboost.Dataset(matrix, some.y, init_score=start, categorical_feature=categories, **more)

        training, stopping = table(task), {}
        if held_out is not None:
            effects.set_prediction_data(group_data_pred=held_out.rows.groups)
            stopping = {"valid_sets": [table(held_out, reference=training)], "early_stopping_rounds": PATIENCE}
        trees = self._model.best_iteration if held_out is None else self.trees
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using categorical_feature|Overriding the parameters|categorical_column")
            self._model: Any = gpboost.train(options, training, trees, effects, verbose_eval=False, **stopping)

    def _likelihood(self, task: Task) -> dict[str, Any]:
        family = self._fitted_family
        return {
            "likelihood": _LIKELIHOODS.get(family.name, family.name),
            "likelihood_additional_param": family.variance_power if family.name == "tweedie" else None,
            "weights": None if (task.weights == 1).all() else task.weights,
            "num_parallel_threads": thread_count(),
        }

    def _options(self, seed: int) -> dict[str, Any]:
        require_number("trees", self.trees, at_least=1, whole=True)
        require_number("max_depth", self.max_depth, at_least=1, below=17, whole=True)
        require_number("learning_rate", self.learning_rate, above=0)
        return {
            "learning_rate": self.learning_rate,
            # Without it, a step's length depends on the dispersion, and one rate cannot suit all data.
            "line_search_step_length": True,
            "max_depth": self.max_depth,
            "num_leaves": 2**self.max_depth,
            "seed": seed,
            "num_threads": thread_count(),
            "verbose": -1,
        }

    def _estimate(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        parts = self._model.predict(
            tree_matrix(rows)[0], group_data_pred=rows.groups, predict_var=True, pred_latent=True
        )
        eta = self._start + parts["fixed_effect"] + parts["random_effect_mean"]
        return eta, np.maximum(parts["random_effect_cov"], 0)
