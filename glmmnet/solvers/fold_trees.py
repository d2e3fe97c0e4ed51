"""Boosting a mixed model's predictor with a run of trees for each fold, judged on the rows that it leaves out."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.predictors import Predictors
from glmmnet.solvers.trees import Grower, TreeSettings

FOLDS = 5
LEARNING_RATE = 0.1
LEAF_PENALTY = 20.0
"""The prior precision of a leaf's value. The derivatives are in nats, so it suits any family and any level of noise."""
LEAST_INFORMATION = 30.0
"""In a leaf. For counts it is the expected number of claims."""
FEATURE_SHARE, MOST_DEPTH = 0.5, 20
FEWEST_LEAVES, MOST_LEAVES, INFORMATION_A_LEAF = 4, 160, 512.0
"""A tree has (information / this) ** (2 / 3) leaves: few for noisy claims, and many for a tariff."""
STRETCH, PATIENCE = 5, 15
"""The fewest rounds between looks at the likelihood, and the fewest without gain before stopping."""


def without_fold(solver: MixedSolver, kept: Tensor) -> MixedSolver:
    """A solver of the ``kept`` rows, which moves its own copy of the effects. The tables' smoothness stays as it is."""
    fold = copy.copy(solver)
    fold.effects = copy.deepcopy(solver.effects)
    fold = fold.with_rows(kept)
    fold.flat, fold.smoothing.shrunk = solver.precision, torch.zeros_like(solver.smoothing.shrunk)
    return fold


class FoldTrees:
    """``solver`` has the intercept, the effects and the shapes. ``starts`` is each fold's offset, (folds, rows).

    Each fold has its own effects, which have not seen its left-out rows, and which follow its trees as they grow.
    ``scores`` is what each fold's trees add to every row's predictor.
    """

    def __init__(self, solver: MixedSolver, folds: Tensor, starts: Tensor) -> None:
        self.solver, self.folds, self.starts, self.scores = solver, folds, starts, torch.zeros_like(starts)
        self.held_out = folds == torch.arange(len(starts)).to(folds)[:, None]
        self.kept, self.left_out = ([own.nonzero()[:, 0] for own in at] for at in (~self.held_out, self.held_out))
        self.members = [without_fold(solver, kept) for kept in self.kept]
        self.rounds, self.leaves, self.trees, self.stopped = 0, 0, "", True

    def out_of_fold(self) -> Tensor:
        """Each row's start and trees, from the fold that left it out."""
        return (self.starts + self.scores).gather(0, self.folds[None])[0]

    def _predictors(self, fold: int, steps: int) -> Predictors:
        """All rows' predictors under one fold's trees, once its intercept and effects have taken so many steps."""
        member, whole = self.members[fold], copy.copy(self.solver)
        whole.offsets = [self.starts[fold] + self.scores[fold], *whole.offsets[1:]]
        member.offsets[0] = whole.offsets[0][self.kept[fold]]
        member.solve(1.0, steps, fit_shapes=False)
        return whole.predictors(member.point)

    def _review(self, steps: int) -> tuple[dict[str, float], Tensor, Tensor]:
        """The losses per row, and the gradient and curvature of each fold's loss, in the predictor's natural units."""
        gradient, curvature = (torch.empty(self.scores.shape, dtype=torch.float32) for _ in range(2))
        fitted = unseen = 0.0
        for fold, left_out in enumerate(self.left_out):
            at = self._predictors(fold, steps)
            _, slopes, observed = at.expansion((0,))
            gradient[fold], curvature[fold] = -slopes[0] * at.scale, _steady(at, observed[0, 0]) * at.scale**2
            losses = _losses(at)
            fitted, unseen = fitted + float(losses.sum()), unseen + float(losses[left_out].sum())
        fitted, n_rows = (fitted - unseen) / (len(self.members) - 1), len(self.folds)
        return {"train/loss": fitted / n_rows, "validation/loss": unseen / n_rows}, gradient, curvature

    def grow(
        self,
        table: Any | None,
        signs: Sequence[int],
        max_rounds: int,
        seed: int,
        record: Callable[[int, dict[str, float]], None],
    ) -> None:
        """Add trees until the left-out rows stop gaining, and keep the best rounds.

        ``table`` is from ``binned``, and ``signs`` has 1 or -1 for each of its columns that is monotone, or else 0.
        """
        figures, gradient, curvature = self._review(steps=4)
        # The losses lack the likelihood's constant terms. With those they read as other models' do.
        at = self.solver.predictors(stage=())
        constant = float(-at.total(whole=True) / len(self.folds) - _losses(self.solver.predictors()).mean())
        record(0, {name: loss + constant for name, loss in figures.items()})
        if table is None:
            return
        settings = TreeSettings(LEARNING_RATE, MOST_DEPTH, LEAST_INFORMATION, LEAF_PENALTY, False)
        information = float(curvature.sum()) / len(self.members)
        self.leaves = round(min(max((information / INFORMATION_A_LEAF) ** (2 / 3), FEWEST_LEAVES), MOST_LEAVES))
        more: dict[str, Any] = {"num_leaves": self.leaves, "feature_fraction_bynode": FEATURE_SHARE, "seed": seed}
        more |= {"monotone_constraints": list(signs)} if any(signs) else {}
        grower = Grower(table, self.held_out.cpu(), 1, settings, seed, more)
        lowest, best, rounds = figures["validation/loss"], self.scores, 0
        while rounds < max_rounds and rounds - self.rounds < max(PATIENCE, rounds // 5):
            stretch = min(max(STRETCH, rounds // 5), max_rounds - rounds)
            if not grower.follow(gradient[:, None], curvature[:, None], stretch):
                break
            rounds, self.scores = grower.rounds, grower.scores[:, 0].to(self.starts) * self.solver.scale
            figures, gradient, curvature = self._review(steps=int(bool(self.solver.effects)))
            record(rounds, {name: loss + constant for name, loss in figures.items()})
            if figures["validation/loss"] < lowest:
                lowest, best, self.rounds = figures["validation/loss"], self.scores, rounds
        self.scores, self.stopped = best, self.rounds < max_rounds
        self.trees = grower.booster.model_to_string(self.rounds) if self.rounds else ""


def _steady(at: Predictors, observed: Tensor) -> Tensor:
    """A curvature that is positive, and that a large claim cannot raise so far as to hide itself."""
    likelihood = at.likelihood
    if likelihood.data.bounds is None and likelihood.family.orthogonal:
        return at.expected_curvature()
    return at.positive(observed)


def _losses(at: Predictors) -> Tensor:
    """Minus each row's kernel at its price, which for the usual families is half its scaled deviance."""
    eta, variance = at.values[0], at.variances[0]
    if variance is not None and at.likelihood.family.multiplicative:
        eta = eta + variance / 2
    return -at.likelihood.kernel(eta, None, at.shapes)
