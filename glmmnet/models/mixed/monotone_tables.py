"""A GAMM's monotone features: the constraints on its coefficients, and the last touch that makes them exact."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch

from glmmnet.models.parts import PartPlan
from glmmnet.solvers.axes import Axis
from glmmnet.solvers.monotone import Monotone, Rises
from glmmnet.solvers.table_terms import Table


def _rises(values: np.ndarray, axes: Sequence[Axis], main: Axis) -> np.ndarray:
    """From a table's (slots, ...) values, their change at each of ``main``'s steps: (steps, other slots, ...)."""
    position = [axis.name for axis in axes].index(main.name)
    shaped = np.moveaxis(values.reshape(*(len(axis) + 1 for axis in axes), *values.shape[1:]), position, 0)
    cells = axes[position].codes(main.examples())
    return np.diff(shaped[cells], axis=0).reshape(len(cells) - 1, len(values) // len(shaped), *values.shape[1:])


def constraints(plan: PartPlan, axes: Mapping[str, Axis], signs: Mapping[str, int]) -> Monotone | None:
    placed = list(zip(plan.tables, plan.spans()[-len(plan.tables) :], strict=False))
    features = [
        [
            Rises(span, torch.from_numpy(sign * _rises(term.basis.numpy(), term.axes, axes[name])))
            for term, span in placed
            if name in (axis.name for axis in term.axes)
        ]
        for name, sign in signs.items()
        if len(axes[name]) > 1
    ]
    return Monotone(features) if features else None


def exactly_monotone(tables: list[Table], axes: Mapping[str, Axis], signs: Mapping[str, int]) -> list[Table]:
    """The solver leaves falls of the size of its tolerance. Each is lifted in the feature's own table."""
    tables = list(tables)
    for name, sign in signs.items():
        own = [at for at, table in enumerate(tables) if name in (axis.name for axis in table.axes)]
        least = sum((sign * _rises(tables[at].effects.ravel(), tables[at].axes, axes[name])).min(1) for at in own)
        # The margin is for the rounding of a sum of several tables.
        lift = np.r_[0, np.cumsum(np.maximum(1e-13 * (len(own) > 1) - least, 0)), 0]
        effects = tables[own[0]].effects + sign * lift
        if len(own) == 1:
            effects[:-1] = sign * np.maximum.accumulate(sign * effects[:-1])
        if (stand_in := axes[name].stand_in) is not None:
            effects[-1] = effects[stand_in]
        tables[own[0]] = replace(tables[own[0]], effects=effects)
    return tables
