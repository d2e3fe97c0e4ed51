"""Expectation-Boosting (Algorithm 2 of Hou, Li and Gao, 2022): EM whose M step grows trees.

Each member of the ensemble has its own trees and its own responsibilities, so nothing that it learns from has seen
the rows that it holds out. Intercepts, slopes and shapes are common to all members. The loop is not the shared EM's,
because trees cannot be extrapolated, and it stops by the held-out loss.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from glmmnet.models.boosting.expert_mixture import Estimates, ExpertMixture, Shifts
from glmmnet.models.boosting.settings import LearningRates
from glmmnet.solvers.forest import Forest
from glmmnet.solvers.trees import Grower, Objective, TreeSettings

IDLE_ITERATIONS = 2
"""The outer loop stops after this many iterations in a row that gain less than the tolerance."""


class Schedule(NamedTuple):
    """``forward`` keeps the trees from one iteration to the next; otherwise each iteration grows them afresh."""

    forward: bool
    max_trees: int
    patience: int
    max_steps: int
    tolerance: float
    rates: LearningRates


class Part(NamedTuple):
    """What one booster adds to: the "mixing" logits or the "means" of ``classes``, in units of ``scale``."""

    target: str
    classes: tuple[int, ...]
    scale: float = 1.0


class Boosted(NamedTuple):
    """``shifts`` are the trees' values on rows that they did not see. ``forests`` are listed under their target."""

    estimates: Estimates
    shifts: Shifts
    forests: dict[str, list[Forest]]
    validation_loss: float
    converged: bool


class ExpectationBoosting:
    """``table`` is the binned features. Member m holds out the rows whose ``folds`` entry is m."""

    def __init__(
        self, mixture: ExpertMixture, table: Any, folds: Tensor, members: int, trees: TreeSettings, seed: int
    ) -> None:
        self.mixture, self.table, self.trees, self.seed = mixture, table, trees, seed
        self.held_out = folds == torch.arange(members, device=folds.device)[:, None]
        self._judge = torch.where(folds < members, folds, 0).expand(1, mixture.n_classes, -1)
        self.shifts = Shifts(*(none.repeat(members, 1, 1) for none in mixture.no_shifts))
        self._growers: dict[Part, Grower] = {}

    def run(
        self,
        estimates: Estimates,
        mixing: Sequence[int],
        means: Sequence[int],
        schedule: Schedule,
        record: Callable[[float, float], None],
    ) -> Boosted:
        """Boost the logits of the classes ``mixing`` and the experts ``means``, and keep the best iteration.

        ``record`` takes the loss per row on the fitted rows and on the held-out ones.
        """
        shares, log_likelihood = self.mixture.expect(estimates, self.shifts)
        parts = self._parts(estimates, shares[0], mixing, means)
        resting: list[Part] = []
        best, lowest, idle = (estimates, self.mixture.no_shifts), self._losses(log_likelihood)[1], 0
        kept: list[tuple[Part, Grower, int]] = []
        for _ in range(schedule.max_steps):
            if not schedule.forward and self._growers:
                estimates = self._restart(estimates, shares)
            # A part that gained nothing sits out the next iteration, since most such parts never will.
            active, resting = [part for part in parts if part not in resting], []
            for part in active:
                if not self._boost(part, estimates, shares, schedule):
                    resting.append(part)
                elif schedule.forward and part.target == "mixing" and means:
                    # On stale responsibilities the means would learn what the mixing has just explained.
                    shares = self.mixture.expect(estimates, self.shifts)[0]
            # Dispersions are taken from held-out residuals, which the trees have not shrunk.
            unseen = Shifts(*map(self._judged, self.shifts))
            estimates = self.mixture.maximise(estimates, self._judged(shares), unseen)
            shares, log_likelihood = self.mixture.expect(estimates, self.shifts)
            train_loss, loss = self._losses(log_likelihood)
            record(train_loss, loss)
            idle = 0 if loss < lowest - schedule.tolerance else idle + 1
            if loss < lowest:
                best, lowest = (estimates, unseen), loss
                kept = [(part, grower, grower.rounds) for part, grower in self._growers.items()]
            if idle == IDLE_ITERATIONS:
                break
        return Boosted(*best, self._forests(kept), lowest, idle == IDLE_ITERATIONS)

    def _boost(self, part: Part, estimates: Estimates, shares: Tensor, schedule: Schedule) -> bool:
        """One part's boosting step. Returns whether it kept any tree."""
        if part not in self._growers:
            rate = schedule.rates.mixing if part.target == "mixing" else schedule.rates.means[part.classes[0]]
            trees = self.trees._replace(learning_rate=rate)
            self._growers[part] = Grower(self.table, self.held_out, len(part.classes), trees, self.seed)
        grower = self._growers[part]
        gained = grower.grow(self._objective(part, estimates, shares), schedule.max_trees, schedule.patience)
        getattr(self.shifts, part.target)[:, list(part.classes)] = part.scale * grower.scores
        return gained

    def _judged(self, values: Tensor) -> Tensor:
        """Each row's values under the member that holds it out, or the first if none does: (classes, rows)."""
        return values.gather(0, self._judge)[0]

    def _losses(self, log_likelihood: Tensor) -> tuple[float, float]:
        return -float(log_likelihood[~self.held_out].mean()), -float(log_likelihood[self.held_out].mean())

    def _parts(self, estimates: Estimates, shares: Tensor, mixing: Sequence[int], means: Sequence[int]) -> list[Part]:
        # Two classes have only one difference of logits to learn, and one class has none.
        logits = mixing if self.mixture.n_classes > 2 else mixing[-1:] if self.mixture.n_classes == 2 else []
        parts = [Part("mixing", tuple(logits))] if logits else []
        for k in means:
            expert, glm = self.mixture.experts[k], estimates.experts[k]
            curvature = glm.derivatives(expert.predictor(glm)[None], expert.data)[2][0].abs()
            # In these units an average row carries at most one unit of information, whatever the currency.
            noise = float((shares[k].sum() / (shares[k] @ curvature)).sqrt().nan_to_num(math.inf))
            parts.append(Part("means", (k,), min(expert.scale, noise)))
        return parts

    def _restart(self, estimates: Estimates, shares: Tensor) -> Estimates:
        """Clear the trees, and move the intercepts that they start from to suit the new responsibilities."""
        self._growers = {}
        for shift in self.shifts:
            shift.zero_()
        return self.mixture.maximise(estimates, self._judged(shares))

    def _objective(self, part: Part, estimates: Estimates, shares: Tensor) -> Objective:
        if part.target == "mixing":
            logits = estimates.gate @ self.mixture.gate_design.T
            return mixing_objective(logits, shares, self.held_out, list(part.classes))
        (k,) = part.classes
        expert, glm, share = self.mixture.experts[k], estimates.experts[k], shares[:, k]
        start, judged = expert.predictor(glm), (share * self.held_out).flatten()

        def objective(scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            kernel, slope, curvature = glm.derivatives(start.add(scores[:, 0], alpha=part.scale), expert.data)
            gradient, size = (slope * share).mul_(-part.scale), curvature.abs().mul_(share).mul_(part.scale**2)
            return -(judged @ kernel.flatten()), gradient[:, None], size[:, None]

        return objective

    def _forests(self, kept: Sequence[tuple[Part, Grower, int]]) -> dict[str, list[Forest]]:
        forests: dict[str, list[Forest]] = {target: [] for target in Shifts._fields}
        for part, grower, rounds in kept:
            if rounds:
                text = grower.booster.model_to_string(num_iteration=rounds)
                layout = (self.table.num_feature(), len(self.held_out), list(part.classes), part.scale)
                forests[part.target].append(Forest(text, *layout))
        return forests


def mixing_objective(logits: Tensor, shares: Tensor, held_out: Tensor, classes: list[int]) -> Objective:
    """Cross-entropy against fractional responses, for scores that add to the ``logits`` of ``classes``."""
    # Moving every logit at once overshoots by this factor, as in Friedman's multiclass boosting.
    overlap = len(classes) / (len(classes) - 1) if len(classes) == len(logits) else 1.0
    positions, wanted = torch.tensor(classes, device=logits.device), shares[:, classes]
    judged = (shares * held_out[:, None]).flatten()
    # Fresh tensors in every round would cost more than growing the trees does.
    moved, log_p, p, gradient = (torch.empty_like(like) for like in (shares, shares, wanted, wanted))

    def objective(scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        torch.log_softmax(moved.copy_(logits).index_add_(1, positions, scores), 1, out=log_p)
        torch.index_select(log_p, 1, positions, out=p).exp_()
        torch.sub(p, wanted, out=gradient)
        return -(judged @ log_p.flatten()), gradient, p.addcmul_(p, p, value=-1).mul_(overlap)

    return objective
