"""scikit-learn's GLM and LightGBM's trees, under each of the usual ways to encode a group."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LogisticRegression, TweedieRegressor

from glmmnet.errors import InputError, require_choice, require_number
from glmmnet.models.base import Training
from glmmnet.models.entity_embedding import EntityEmbeddingNet
from glmmnet.models.glmm_encoder import GLMMEncoder
from glmmnet.solvers.boosting.trees import thread_count
from glmmnet.studies.rivals.base import Rival, Task, tree_matrix
from glmmnet.tables.columns import UNSEEN
from glmmnet.tables.design import LinearDesign
from glmmnet.tables.roles import ROLE_NAMES
from glmmnet.tables.schema import Rows

RIDGE_IN_ROWS = 0.01
"""A ridge worth this many rows makes a full set of indicators identifiable, and prices an unseen level at the mean."""
MOST_DENSE_TERMS = 1000
MOST_TREES, PATIENCE = 2000, 30


@dataclass(kw_only=True, repr=False, eq=False)
class EncodedRival(Rival):
    """encoding: what becomes of the groups.

    "ignore" drops them, "one_hot" gives each level an indicator, "glmm" uses ``GLMMEncoder``'s codes, "embedded" the
    vectors of a default ``EntityEmbeddingNet``, and "category" leaves them to the library.
    """

    encoding: str = "ignore"

    encodings: ClassVar[tuple[str, ...]]

    def _training_rows(self, training: Training) -> Rows:
        require_choice("encoding", self.encoding, self.encodings)
        rows, names = training.rows, [group.name for group in self.schema_.groups]
        shared = {"family": self.family, "power": self.power, "random_state": training.seed}
        self._vectors: list[np.ndarray] = []
        if names and self.encoding == "glmm":
            encoder = GLMMEncoder(groups=names, **self.schema_.amounts, **shared)  # type: ignore[arg-type]
            codes = encoder.fit_transform(self._encoder_table(training), training.targets)[names].to_numpy()
            self._vectors = [np.append(encoder.encodings_[name], encoder.unseen_[name])[:, None] for name in names]
            return replace(rows, numeric=np.column_stack([rows.numeric, codes]))
        if names and self.encoding == "embedded":
            network = EntityEmbeddingNet(**{role: getattr(self, role) for role in ROLE_NAMES}, **shared)  # type: ignore[arg-type]
            network.fit(training.table, training.targets, replace(training.monitor.runtime, processes=1))
            self._vectors = [network.embeddings(name, unseen=True).to_numpy() for name in names]
        return self._new_rows(rows)

    def _encoder_table(self, training: Training) -> pd.DataFrame:
        """The groups as level codes and the amounts, under the schema's own spelling of their names."""
        groups = {group.name: codes for group, codes in zip(self.schema_.groups, training.rows.groups.T, strict=True)}
        amounts = {name: getattr(training.rows, role) for role, name in self.schema_.amounts.items()}
        return pd.DataFrame(groups | amounts, index=training.table.index)

    def _new_rows(self, rows: Rows) -> Rows:
        vectors = (by_level[codes] for by_level, codes in zip(self._vectors, rows.groups.T, strict=False))
        return replace(rows, numeric=np.column_stack([rows.numeric, *vectors]))

    def _with_indicators(self, matrix: np.ndarray, rows: Rows) -> Any:
        """The matrix, followed under one-hot encoding by a sparse indicator for each level."""
        if self.encoding != "one_hot" or not self.schema_.groups:
            return matrix
        blocks = [sparse.csr_matrix(matrix)]
        for group, codes in zip(self.schema_.groups, rows.groups.T, strict=True):
            (seen,) = np.nonzero(codes != UNSEEN)
            blocks.append(sparse.csr_matrix((np.ones(len(seen)), (seen, codes[seen])), (len(rows), len(group))))
        return sparse.hstack(blocks, format="csr")


@dataclass(kw_only=True, repr=False, eq=False)
class LinearRival(EncodedRival):
    """scikit-learn's GLM, all but unpenalised."""

    encodings: ClassVar[tuple[str, ...]] = ("ignore", "one_hot", "glmm")

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        self._design = LinearDesign.learn(self.schema_, task.rows)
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

    def _estimate(self, rows: Rows) -> tuple[np.ndarray, None]:
        linear = self._matrix(rows) @ self._model.coef_.ravel() + self._model.intercept_
        return self._start + self._unit * linear, None


def _logistic(matrix: Any, task: Task, options: dict[str, Any]) -> LogisticRegression:
    """Each row enters twice, weighted by its successes and by its failures."""
    if task.offset.any():
        raise InputError("scikit-learn's logistic regression takes no offset. Compare with glmm instead.")
    twice = np.tile(np.arange(len(task.y)), 2)
    weights = np.concatenate([task.weights * task.y, task.weights * (1 - task.y)])
    return LogisticRegression(C=1 / RIDGE_IN_ROWS, **options).fit(
        matrix[twice], np.repeat([1, 0], len(task.y)), weights
    )


@dataclass(kw_only=True, repr=False, eq=False)
class BoostedRival(EncodedRival):
    """LightGBM on the family's deviance. The defaults are the GLMMNet paper's; ``trees=None`` stops early."""

    trees: int | None = 100
    max_depth: int = 2
    learning_rate: float = 0.1

    encodings: ClassVar[tuple[str, ...]] = ("ignore", "one_hot", "glmm", "embedded", "category")
    families: ClassVar[tuple[str, ...]] = tuple(name for name in Rival.families if name != "inverse_gaussian")

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        import lightgbm

        if self.trees is not None:
            require_number("trees", self.trees, at_least=1, whole=True)
        self._start, options = self._constant(task), self._options(seed)

        def table(some: Task) -> lightgbm.Dataset:
            matrix, categories = self._matrix(some.rows)
            columns = {"weight": some.weights / task.weights.mean(), "init_score": self._start + some.offset}
            return lightgbm.Dataset(matrix, some.y, categorical_feature=categories, **columns)

        if self.trees is None and held_out is not None:
            stop = lightgbm.early_stopping(PATIENCE, verbose=False)
            self._model = lightgbm.train(options, table(task), MOST_TREES, [table(held_out)], callbacks=[stop])
        else:
            self._model = lightgbm.train(options, table(task), self.trees or self._model.best_iteration)

    def _options(self, seed: int) -> dict[str, Any]:
        require_number("max_depth", self.max_depth, at_least=1, below=17, whole=True)
        require_number("learning_rate", self.learning_rate, above=0)
        family = self._fitted_family
        objective = {0: "l2", 1: "poisson", 2: "gamma"}.get(family.variance_power, "tweedie")  # type: ignore[call-overload]
        return {
            "objective": "cross_entropy" if family.link.name == "logit" else objective,
            "tweedie_variance_power": family.variance_power if objective == "tweedie" else 1.5,
            "learning_rate": self.learning_rate,
            "max_depth": self.max_depth,
            "num_leaves": 2**self.max_depth,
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

    def _estimate(self, rows: Rows) -> tuple[np.ndarray, None]:
        matrix = self._matrix(rows)[0]
        return self._start + np.asarray(self._model.predict(matrix, raw_score=True, num_threads=thread_count())), None
