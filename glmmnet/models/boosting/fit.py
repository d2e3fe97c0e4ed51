"""One fit of a boosted mixture: EM on its constant and linear parts, and then Expectation-Boosting."""

from __future__ import annotations

import itertools
import math
import warnings

import torch
from torch import Tensor

from glmmnet.distributions.family import average
from glmmnet.distributions.observations import Observations
from glmmnet.errors import FitWarning, InputError
from glmmnet.models.base import Training
from glmmnet.models.boosting.expectation_boosting import ExpectationBoosting, Schedule
from glmmnet.models.boosting.expert_mixture import Expert, ExpertMixture, own_shapes, possible_classes
from glmmnet.models.boosting.parts import BoostedParts, Linear
from glmmnet.models.boosting.plan import ClassPlan
from glmmnet.models.boosting.settings import BoostedSettings
from glmmnet.models.boosting.standard_errors import mixture_covariances
from glmmnet.models.boosting.starts import best_start
from glmmnet.models.boosting.tree_inputs import TreeInputs
from glmmnet.solvers.em import run_em
from glmmnet.solvers.forest import Forest
from glmmnet.solvers.linear import LinearTerm
from glmmnet.solvers.starts import from_intervals
from glmmnet.solvers.trees import TreeSettings, binned
from glmmnet.tables.schema import Rows

EMPTY = 0.5
"""A class is emptied once its responsibilities add up to less than this many rows."""
EM_PRECISION = 1e-4
"""With no trees to follow it, EM is run to this share of the tolerance: its steps are cheap, and slow near the top."""
STEPS_A_ROUND = 3
"""``max_steps`` counts rounds of EM, each of two steps and a leap."""
MEMBER_ROWS = 150_000
"""By default the members' rows add up to about this at most. A larger table gains little from averaging."""


class BoostedFit:
    """``classes`` loses those that empty. After ``run``, ``shares`` holds the rows' responsibilities."""

    def __init__(
        self, settings: BoostedSettings, classes: list[ClassPlan], training: Training, data: Observations
    ) -> None:
        self.settings, self.classes, self.training = settings, classes, training
        self.rates = settings._learning_rates(len(classes))
        self.data = data.to(training.monitor.device)
        self.forests: dict[str, list[Forest]] = {"mixing": [], "means": []}
        self.validation_loss: float | None = None
        self._steps = itertools.count(1)

    def run(self, inputs: TreeInputs, rows: Rows) -> BoostedParts:
        """``rows`` are the training rows with their groups' scores."""
        design = LinearTerm.learn(inputs.scored_schema, rows, None if self._uses("linear") else [])
        self.matrix = torch.from_numpy(design.matrix(rows)).to(self.data.y.device)
        can_boost = self._uses("boosted") and len(rows) >= self.settings.n_folds
        table = binned(inputs.matrix(rows), inputs.categories, self.training.seed) if can_boost else None
        self._maximise_likelihood(self.settings.tolerance * (EM_PRECISION if table is None else 1))
        self.shifts = self.mixture.no_shifts
        if table is not None:
            self._boost(table)
        self.shares = self.mixture.expect(self.estimates, self.shifts)[0]
        self._review()
        fitted = [
            plan._replace(family=glm.family) for plan, glm in zip(self.classes, self.estimates.experts, strict=True)
        ]
        shapes = [{name: at.cpu() for name, at in own_shapes(glm).items()} for glm in self.estimates.experts]
        return BoostedParts(fitted, shapes, inputs, design, self._linear_parts(design), self.forests)

    def class_averages(self) -> tuple[list[float], list[float]]:
        """Each class's share of the rows, and its expert's mean among them."""
        means = []
        for expert, glm, shift, share in zip(
            self.mixture.experts, self.estimates.experts, self.shifts.means, self.shares, strict=True
        ):
            parameters = expert.family.parameters(expert.predictor(glm, shift), own_shapes(glm), expert.data.volume)
            means.append(float(average(expert.family.mean(parameters), share + 1e-300)))
        return self.shares.mean(1).tolist(), means

    def _uses(self, kind: str) -> bool:
        return any(kind in (plan.mixing, plan.mean) for plan in self.classes)

    def _maximise_likelihood(self, tolerance: float) -> None:
        """EM, begun again without any class that it empties: such a class's parameters rest on nothing."""
        start = self._given_start()
        possible = possible_classes([plan.family for plan in self.classes], self.data)
        start = self._keep(possible.any(1), start)
        while True:  # Each pass drops a class, so it ends.
            self.mixture, n_rows = self._mixture(), len(self.data.y)
            first = best_start(self.mixture, self.data.y, start, self.training.seed)
            fit = run_em(first, tolerance * n_rows, len(first.trace) + STEPS_A_ROUND * self.settings.max_steps)
            self.estimates, self.converged, shares = fit.parameters, fit.converged, fit.shares * self.mixture.possible
            for value in fit.trace:
                self._record(-value / n_rows)
            sizes = shares.sum(1)
            if not sizes.min() < EMPTY:
                return
            # One goes at a time, since several small classes may between them be all that supports a row.
            start = self._keep(torch.arange(len(sizes), device=sizes.device) != sizes.argmin(), shares)

    def _given_start(self) -> str | Tensor:
        if isinstance(self.settings.start, str):
            return self.settings.start
        shares = from_intervals(self.data.y, self.settings.start)
        if len(shares) != len(self.classes):
            raise InputError(
                f"start has {len(shares) - 1} edges, but {len(self.classes)} experts need {len(self.classes) - 1}: "
                "one between each expert's interval and the next."
            )
        return shares

    def _keep(self, kept: Tensor, start: str | Tensor) -> str | Tensor:
        """Report and drop the other classes, and return the start for those that are left."""
        for plan in itertools.compress(self.classes, ~kept):
            _warn(
                f"The {plan.name} was emptied: no row belongs to it, so its probability is 0. Remove it from experts, "
                "or try another start."
            )
        self.classes = list(itertools.compress(self.classes, kept))
        return start if isinstance(start, str) else start[kept]

    def _mixture(self) -> ExpertMixture:
        def design(linear: bool) -> Tensor:
            return self.matrix if linear else self.matrix[:, :1]

        possible = possible_classes([plan.family for plan in self.classes], self.data)
        experts = [
            Expert.of(plan.family, design(plan.mean == "linear"), self.data, own, self.settings.variance_floor)
            for plan, own in zip(self.classes, possible, strict=True)
        ]
        sloped = [plan.mixing == "linear" for plan in self.classes]
        return ExpertMixture(design(any(sloped)), sloped, experts, self.settings.dispersion == "shared")

    def _boost(self, table: object) -> None:
        s, n_rows = self.settings, self.mixture.n_rows
        folds = (torch.randperm(n_rows) % s.n_folds).to(self.data.y.device)
        members = s.n_members or min(s.n_folds, math.ceil(MEMBER_ROWS / n_rows))
        trees = TreeSettings(s.learning_rate, s.max_depth, s.min_leaf, s.leaf_penalty, bool(s.random_splits))
        rates = self.rates._replace(means=[self.rates.means[plan.position] for plan in self.classes])
        boosted = ExpectationBoosting(self.mixture, table, folds, members, trees, self.training.seed).run(
            self.estimates,
            [k for k, plan in enumerate(self.classes) if plan.mixing == "boosted"],
            [k for k, plan in enumerate(self.classes) if plan.mean == "boosted"],
            Schedule(s.boosting == "forward", s.max_trees, s.patience, s.max_steps, s.tolerance, rates),
            self._record,
        )
        self.estimates, self.shifts, self.forests, self.validation_loss, self.converged = boosted

    def _record(self, train: float, validation: float | None = None) -> None:
        figures = {"train/loss": train} | ({} if validation is None else {"validation/loss": validation})
        self.training.monitor.record(next(self._steps), figures)

    def _review(self) -> None:
        if not self.converged:
            _warn(f"The fit had not converged after {self.settings.max_steps} steps. Raise max_steps.")
        for plan, expert, glm, share in zip(
            self.classes, self.mixture.experts, self.estimates.experts, self.shares, strict=True
        ):
            if share.sum() < EMPTY:
                _warn(f"The {plan.name} was emptied by boosting: next to no row belongs to it. Remove it from experts.")
            elif expert.at_floor(glm):
                _warn(
                    f"The {plan.name} has next to no spread, as on tied values (near "
                    f"{float(self.data.y[share.argmax()]):.6g}), so its dispersion is held at the floor. The "
                    "likelihood then depends on variance_floor."
                )

    def _linear_parts(self, design: LinearTerm) -> dict[str, list[Linear]]:
        coefficients = {
            "mixing": [
                row if free[1:].any() else row[:1]
                for row, free in zip(self.estimates.gate, self.mixture.free, strict=True)
            ],
            "means": [glm.coefficients[0] for glm in self.estimates.experts],
        }
        if not self._uses("linear"):
            return {target: [Linear(row.cpu().numpy()) for row in rows] for target, rows in coefficients.items()}
        covariances = mixture_covariances(self.mixture, self.estimates, self.shifts)
        scales = [1.0] * len(self.classes) + [expert.scale for expert in self.mixture.experts]
        for covariance, scale in zip(itertools.chain(*covariances), scales, strict=True):
            if len(covariance) == len(design):
                design.warn_of_separation(covariance.cpu().numpy() / scale**2)
        poolings = {"mixing": ["logit"] * len(self.classes), "means": [plan.family.pooling for plan in self.classes]}
        return {
            target: [
                Linear(row.cpu().numpy(), covariance.cpu().numpy() if len(covariance) else None, pooling)
                for row, covariance, pooling in zip(coefficients[target], blocks, poolings[target], strict=True)
            ]
            for target, blocks in zip(coefficients, covariances, strict=True)
        }


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=2)
