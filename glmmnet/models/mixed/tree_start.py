"""Where GLMMBoost's trees start: smooth tables, held back a little, and fitted afresh without each fold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from glmmnet.models.parts import PartPlan
from glmmnet.solvers.fold_trees import FOLDS, without_fold
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.table_terms import Table

ROOM = 2.0
"""The tables are held back by this many times their own error. The trees fill that room in their own way, and the
result is then something of an average of the two."""
LEAST_SHARE = 0.6


@dataclass(frozen=True)
class Start:
    """``tables`` are as the model keeps them.

    ``by_fold`` is each row's offset plus its tables as each fold fits them, (folds, rows), or None without folds.
    ``others`` are the coefficients that belong to no table of the mean, and ``excess`` is the solver's.
    """

    tables: list[Table]
    by_fold: Tensor | None
    others: Tensor
    excess: float

    def hand_over(self, solver: MixedSolver) -> None:
        """Bring a solver that lacks the tables to where the one with them ended."""
        solver.coefficients, solver.excess = self.others, self.excess
        solver.solve(tolerance=1.0, max_steps=5, fit_shapes=any(own.predictor for own in solver.effects))


def start_of_trees(solver: MixedSolver, mean: PartPlan, whole: set[str], folds: Tensor | None) -> Start:
    """From a solver that has fitted the tables to all rows. Those of the features in ``whole`` are not held back."""
    spans, estimate = mean.spans()[1 + len(mean.fields) :], solver.coefficients
    in_table, held = (torch.zeros_like(estimate, dtype=torch.bool) for _ in range(2))
    for term, span in zip(mean.tables, spans, strict=True):
        in_table[span], held[span] = True, any(axis.name not in whole for axis in term.axes)
    shares = in_table.to(estimate)
    if folds is not None:
        shares[held] = _share(solver, held)
    parts = ((estimate * shares)[span].cpu().numpy() for span in spans)
    tables = [term.fitted(own, np.zeros((len(own), len(own)))) for term, own in zip(mean.tables, parts, strict=True)]
    by_fold = None
    if folds is not None:
        # Tables that had seen a fold's rows would leave it nothing to gain, and the trees would stop too soon.
        # From the fit to all rows, one Newton step all but reaches the fit without a fifth of them.
        refitted = []
        for fold in range(FOLDS):
            (member := without_fold(solver, (folds != fold).nonzero()[:, 0])).step((0,))
            refitted.append(solver.offsets[0] + _values(solver, member.coefficients * shares))
        by_fold = torch.stack(refitted)
    return Start(tables, by_fold, estimate[~in_table], solver.excess)


def _values(solver: MixedSolver, coefficients: Tensor) -> Tensor:
    """The mean's terms in every row."""
    parts = coefficients.split([design.size for _, design in solver.designs])
    values = (design.values(own) for (number, design), own in zip(solver.designs, parts, strict=True) if not number)
    return sum(values, torch.zeros_like(solver.offsets[0]))


def _share(solver: MixedSolver, held: Tensor) -> float:
    """How much of the ``held`` tables to keep: nearly all if the data fixes them well."""
    at, values = solver.predictors(), _values(solver, solver.coefficients * held)
    curvature = at.positive(at.expansion((0,))[2][0, 0])
    signal = float(curvature @ (values - curvature @ values / curvature.sum().clamp(min=1e-300)).square())
    noise = float(solver.smoothing.freedom[held].sum())
    return max(1 - ROOM * math.sqrt(noise / signal), LEAST_SHARE) if signal > 0 else 1.0
