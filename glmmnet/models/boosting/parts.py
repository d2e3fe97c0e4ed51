"""A fitted boosted mixture's linear parts and trees, and how they price rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.components import Members
from glmmnet.distributions.observations import offset_of, volume_of
from glmmnet.models.boosting.plan import ClassPlan
from glmmnet.models.boosting.tree_inputs import TreeInputs
from glmmnet.solvers.forest import Forest
from glmmnet.solvers.linear import LinearTerm
from glmmnet.tables.schema import Rows


@dataclass(frozen=True)
class Linear:
    """One predictor's coefficients on the design, or its intercept alone. ``covariance`` comes with the slopes."""

    coefficients: np.ndarray
    covariance: np.ndarray | None = None
    pooling: str = "identity"

    def predictor(self, design: LinearTerm, rows: Rows) -> np.ndarray:
        if len(self.coefficients) == 1:
            return np.full(len(rows), self.coefficients[0])
        return design.pooled(self.pooling).predictor(rows, self.coefficients)


@dataclass(frozen=True)
class BoostedParts:
    """The lists have one entry for each class that holds rows.

    ``linear`` and ``forests`` each have the keys "mixing" and "means". Methods take rows from ``inputs.scored``.
    """

    classes: list[ClassPlan]
    shapes: list[dict[str, Tensor]]
    inputs: TreeInputs
    design: LinearTerm
    linear: dict[str, list[Linear]]
    forests: dict[str, list[Forest]]

    def __post_init__(self) -> None:
        # A restored design is handed the model's schema, which lacks the groups' scores.
        object.__setattr__(self, "design", replace(self.design, schema=self.inputs.scored_schema))

    def predictors(self, target: str, rows: Rows) -> Tensor:
        """The logits ("mixing") or the experts' predictors before the offset ("means"), (classes, rows)."""
        values = torch.from_numpy(np.stack([part.predictor(self.design, rows) for part in self.linear[target]]))
        if self.forests[target]:
            matrix = self.inputs.matrix(rows)
            for forest in self.forests[target]:
                values[forest.classes] += forest.predict(matrix)
        return values

    def members(self, rows: Rows) -> list[Members]:
        """Each class's weight and distribution in every row."""
        log_weights = self.predictors("mixing", rows).log_softmax(0)
        etas, volume = self.predictors("means", rows) + offset_of(rows), volume_of(rows)
        return [
            Members(plan.family, log_weight[None], plan.family.parameters(eta[None], shapes, volume))
            for plan, shapes, log_weight, eta in zip(self.classes, self.shapes, log_weights, etas, strict=True)
        ]
