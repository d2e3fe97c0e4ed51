"""The usual ways to turn a group into columns, for a library that has no random effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from glmmnet.errors import require_choice
from glmmnet.models.base import Training
from glmmnet.models.embedding.estimator import EntityEmbeddingNet
from glmmnet.models.mixed.encoder import GLMMEncoder
from glmmnet.studies.rivals.base import FOLDS, Rival
from glmmnet.tables.columns import UNSEEN
from glmmnet.tables.roles import ROLE_NAMES
from glmmnet.tables.schema import Rows

PRIOR_CLAIMS, PRIOR_ROWS = (2, 20), (10, 100)
"""What the priors of the two credibility ratios are worth: expected claims for a count, and otherwise rows."""


@dataclass(kw_only=True, repr=False, eq=False)
class EncodedRival(Rival):
    """encoding: what becomes of the groups.

    "ignore" drops them, "one_hot" gives each level an indicator, "glmm" uses ``GLMMEncoder``'s codes, "embedded" the
    vectors of a default ``EntityEmbeddingNet``, "credibility" two cross-fitted ratios of actual to expected, and
    "category" leaves them to the library.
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
        if names and self.encoding == "credibility":
            return replace(rows, numeric=np.column_stack([rows.numeric, *self._credibility(rows, training.seed)]))
        if names and self.encoding == "embedded":
            network = EntityEmbeddingNet(**{role: getattr(self, role) for role in ROLE_NAMES}, **shared)  # type: ignore[arg-type]
            network.fit(training.table, training.targets, replace(training.monitor.runtime, processes=1))
            self._vectors = [network.embeddings(name, unseen=True).to_numpy() for name in names]
        return self._new_rows(rows)

    def _credibility(self, rows: Rows, seed: int) -> list[np.ndarray]:
        """Each group's shrunken experience, which for a training row comes from the other folds. Keeps the whole."""
        task, family = self._task(rows), self._fitted_family
        expected = self._mean(self._constant(task) + task.offset)
        volume, excess, priors = task.weights, task.y - expected, np.array(PRIOR_ROWS)
        if family.multiplicative:
            volume, excess = volume * expected ** (2 - family.variance_power), excess / expected
            priors = np.array(PRIOR_CLAIMS) if family.discrete else priors * volume.sum() / task.weights.sum()

        def ratios(codes: np.ndarray, n_levels: int, used: np.ndarray) -> np.ndarray:
            above, below = (np.bincount(codes, used * values, n_levels + 1) for values in (volume * excess, volume))
            return above[:, None] / (below[:, None] + priors)

        folds, columns = task.folds(seed), []
        for group, codes in zip(self.schema_.groups, rows.groups.T, strict=True):
            self._vectors.append(ratios(codes, len(group), folds >= 0))
            columns.append(np.stack([ratios(codes, len(group), folds != fold) for fold in range(FOLDS)])[folds, codes])
        return columns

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
