"""scikit-learn's GLM, as in the GLMMNet paper's studies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.linear_model import LogisticRegression, TweedieRegressor

from glmmnet.errors import InputError
from glmmnet.solvers.linear import LinearTerm
from glmmnet.studies.rivals.base import Estimate, Task
from glmmnet.studies.rivals.encoded import EncodedRival
from glmmnet.tables.schema import Rows

RIDGE_IN_ROWS = 0.01
"""A ridge worth this many rows makes a full set of indicators identifiable, and prices an unseen level at the mean."""
MOST_DENSE_TERMS = 1000


@dataclass(kw_only=True, repr=False, eq=False)
class LinearRival(EncodedRival):
    """scikit-learn's GLM, all but unpenalised."""

    library: ClassVar[str] = "sklearn"
    encodings: ClassVar[tuple[str, ...]] = ("ignore", "one_hot", "glmm")

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        self._design = LinearTerm.learn(self.schema_, task.rows)
        codes = task.rows.numeric[:, len(self.schema_.numeric) :]
        self._centre, self._spread = codes.mean(0), np.where(np.ptp(codes, axis=0) > 0, codes.std(0), 1)
        matrix, link = self._matrix(task.rows), self._fitted_family.link.name
        solver = "newton-cholesky" if matrix.shape[1] <= MOST_DENSE_TERMS else "lbfgs"
        options = {"solver": solver, "max_iter": 1000, "tol": 1e-7}
        if link == "logit":
            self._model, self._start, self._unit = _logistic(matrix, task, options), 0.0, 1.0
            return
        # scikit-learn takes no offset, and its tolerance has the target's units. Both are moved into the target.
        self._start, self._unit, power = self._constant(task), 1.0, self._fitted_family.variance_power
        if link == "log":
            base = np.exp(self._start + task.offset)
            y, weights = task.y / base, task.weights * base ** (2 - power)
        else:
            self._unit = float(np.std(task.y - task.offset)) or 1.0
            y, weights = (task.y - task.offset - self._start) / self._unit, task.weights
        self._model = TweedieRegressor(power=power, link=link, alpha=RIDGE_IN_ROWS / len(y), **options)
        self._model.fit(matrix, y, weights / weights.mean())

    def _matrix(self, rows: Rows) -> Any:
        codes = (rows.numeric[:, len(self.schema_.numeric) :] - self._centre) / self._spread
        return self._with_indicators(np.column_stack([self._design.matrix(rows), codes]), rows)

    def _estimate(self, rows: Rows) -> Estimate:
        linear = self._matrix(rows) @ self._model.coef_.ravel() + self._model.intercept_
        return Estimate(self._start + self._unit * linear)


def _logistic(matrix: Any, task: Task, options: dict[str, Any]) -> LogisticRegression:
    """Each row enters twice, weighted by its successes and by its failures."""
    if task.offset.any():
        raise InputError("scikit-learn's logistic regression takes no offset. Compare with glmm instead.")
    twice = np.tile(np.arange(len(task.y)), 2)
    weights = np.concatenate([task.weights * task.y, task.weights * (1 - task.y)])
    return LogisticRegression(C=1 / RIDGE_IN_ROWS, **options).fit(
        matrix[twice], np.repeat([1, 0], len(task.y)), weights
    )
