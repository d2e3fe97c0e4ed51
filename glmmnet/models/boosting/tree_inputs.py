"""The columns that a boosted mixture's parts see: the features, and a credibility score for each group."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmmnet.models.boosting.group_scores import score_groups
from glmmnet.tables.columns import UNSEEN, Numeric
from glmmnet.tables.schema import Rows, Schema


@dataclass(frozen=True)
class TreeInputs:
    """``scores`` holds each group's, by level. ``fill`` stands in for a blank number where training had none."""

    schema: Schema
    scores: list[np.ndarray]
    fill: list[float | None]

    @classmethod
    def learn(cls, schema: Schema, rows: Rows, y: np.ndarray, counts: bool, seed: int) -> tuple[TreeInputs, Rows]:
        """The inputs, and the training rows with their cross-fitted scores."""
        # LightGBM reads a blank as 0 in a column that had no blank in training; the median is a fairer guess.
        fill = [None if np.isnan(values).any() else float(np.median(values)) for values in rows.numeric.T]
        plain = cls(replace(schema, groups=[]), [], fill)
        if not schema.groups:
            return plain, rows
        by_level, by_row = score_groups(rows, y, counts, plain.matrix(rows), plain.categories, seed)
        return cls(schema, by_level, fill), replace(rows, numeric=np.column_stack([rows.numeric, by_row]))

    @cached_property
    def scored_schema(self) -> Schema:
        """The schema of ``scored`` rows, in which each group is one more numeric feature."""
        return replace(self.schema, features=[*self.schema.features, *(Numeric(g.name) for g in self.schema.groups)])

    @property
    def names(self) -> list[str]:
        """The columns of ``matrix``."""
        return [number.name for number in self.scored_schema.numeric] + [kind.name for kind in self.schema.categories]

    @property
    def categories(self) -> list[int]:
        return list(range(len(self.scored_schema.numeric), len(self.names)))

    def scored(self, rows: Rows) -> Rows:
        """New rows with their levels' scores. A level that training never saw scores 0, the portfolio's average."""
        pairs = zip(self.scores, rows.groups.T, strict=True)
        scores = [np.where(codes == UNSEEN, 0, by_level[codes]) for by_level, codes in pairs]
        return replace(rows, numeric=np.column_stack([rows.numeric, *scores]))

    def matrix(self, scored: Rows) -> np.ndarray:
        """Numbers, then level codes. A blank stays blank, and so does a level that training never saw."""
        matrix = np.column_stack([scored.numeric, np.where(scored.categories == UNSEEN, np.nan, scored.categories)])
        for j, fill in enumerate(self.fill):
            if fill is not None:
                matrix[np.isnan(matrix[:, j]), j] = fill
        return matrix

    def __post_init__(self) -> None:
        if [len(scores) for scores in self.scores] != [len(group) for group in self.schema.groups]:
            raise ValueError("its group scores do not match its levels")
