"""A fitted boosted mixture's linear parts and trees: how they price rows, and how they are stored."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.components import Members
from glmmnet.distributions.observations import offset_of, volume_of
from glmmnet.distributions.registry import make_family
from glmmnet.models.boosting.plan import ClassPlan
from glmmnet.models.boosting.tree_inputs import TreeInputs
from glmmnet.models.model_file import LongText
from glmmnet.solvers.forest import Forest
from glmmnet.tables.design import LinearDesign
from glmmnet.tables.schema import Rows, Schema


@dataclass(frozen=True)
class Linear:
    """One predictor's coefficients on the design, or its intercept alone. ``covariance`` comes with the slopes."""

    coefficients: np.ndarray
    covariance: np.ndarray | None = None

    def predictor(self, design: LinearDesign, rows: Rows) -> np.ndarray:
        if len(self.coefficients) == 1:
            return np.full(len(rows), self.coefficients[0])
        return design.predictor(rows, self.coefficients)


@dataclass(frozen=True)
class BoostedParts:
    """The lists have one entry for each class that holds rows.

    ``linear`` and ``forests`` each have the keys "mixing" and "means". Methods take rows from ``inputs.scored``.
    """

    classes: list[ClassPlan]
    shapes: list[dict[str, Tensor]]
    inputs: TreeInputs
    design: LinearDesign
    linear: dict[str, list[Linear]]
    forests: dict[str, list[Forest]]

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

    def state(self) -> dict[str, Any]:
        return {
            "classes": [plan._asdict() | {"family": plan.family.spec()} for plan in self.classes],
            "shapes": self.shapes,
            "inputs": self.inputs.state(),
            "design": self.design.state(),
            "linear": {target: [vars(part) for part in parts] for target, parts in self.linear.items()},
            "forests": {target: list(map(_forest_state, forests)) for target, forests in self.forests.items()},
        }

    @classmethod
    def from_state(cls, schema: Schema, state: Mapping[str, Any]) -> BoostedParts:
        inputs = TreeInputs.from_state(schema, state["inputs"])
        return cls(
            [ClassPlan(**plan | {"family": make_family(plan["family"])}) for plan in state["classes"]],
            state["shapes"],
            inputs,
            LinearDesign.from_state(inputs.scored_schema, state["design"]),
            {target: [Linear(**part) for part in parts] for target, parts in state["linear"].items()},
            {target: [_forest(one, len(inputs.names)) for one in many] for target, many in state["forests"].items()},
        )


def _forest_state(forest: Forest) -> dict[str, Any]:
    layout = {"members": forest.members, "classes": forest.classes, "scale": forest.scale}
    return {"trees": LongText(forest.text), "sha256": _digest(forest.text), **layout}


def _forest(state: Mapping[str, Any], n_features: int) -> Forest:
    # A changed digit leaves well-formed trees that give wrong prices, which only the digest can show.
    if _digest(state["trees"]) != state["sha256"]:
        raise ValueError("its trees have changed since they were saved")
    return Forest(state["trees"], n_features, state["members"], state["classes"], state["scale"])


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
