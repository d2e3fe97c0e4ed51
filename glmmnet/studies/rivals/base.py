"""What the rivals share: another library's point predictor, given our column roles and a predictive distribution."""

from __future__ import annotations

import math
import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.exponentiated import Exponentiated
from glmmnet.distributions.family import Family
from glmmnet.distributions.quadrature import gauss_hermite
from glmmnet.errors import InputError, listing
from glmmnet.models.base import Training
from glmmnet.models.single_family import SingleFamilyEstimator
from glmmnet.solvers.observations import Observations
from glmmnet.solvers.shapes import fit_shapes
from glmmnet.tables.columns import UNSEEN
from glmmnet.tables.schema import Rows

HELD_OUT = 0.2
LEAST_ROWS = 10
NODES = 15


class Task(NamedTuple):
    """Some rows as other libraries take them. ``offset`` includes the log of any exposure."""

    rows: Rows
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray

    def take(self, chosen: np.ndarray) -> Task:
        return Task(self.rows.take(chosen), self.y[chosen], self.weights[chosen], self.offset[chosen])


@dataclass(kw_only=True, repr=False, eq=False)
class Rival(SingleFamilyEstimator):
    """A first fit leaves out a fifth of the training rows, which give the dispersion and any stopping point.

    The model that predicts is then fitted on all the training rows.
    """

    families: ClassVar[tuple[str, ...]] = (
        *("gaussian", "gamma", "inverse_gaussian", "lognormal", "loggamma", "tweedie"),
        *("poisson", "negative_binomial", "bernoulli", "binomial"),
    )

    @abstractmethod
    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        """Fit the library's model. It is called twice, and only the first call has rows held out."""

    @abstractmethod
    def _estimate(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """Each row's predictor before its offset and exposure, and its variance if the library gives one."""

    def _training_rows(self, training: Training) -> Rows:
        """The rows to learn from. A rival that codes the groups as numbers adds those here."""
        return training.rows

    def _new_rows(self, rows: Rows) -> Rows:
        return rows

    @property
    def _fitted_family(self) -> Family:
        """The family of what the library sees, which is log y for the lognormal and the loggamma."""
        return self.family_.base if isinstance(self.family_, Exponentiated) else self.family_

    def _fit(self, training: Training) -> None:
        if self.family not in self.families:
            raise InputError(f"This rival has no {self.family} family. It has: {listing(self.families)}.")
        data = self._training_observations(training).to(torch.device("cpu"))
        if self.family_.link.name != self.family_.links[0]:
            raise InputError(f"The rivals fit the {self.family} family with its default link only. Leave link out.")
        if len(data.y) < LEAST_ROWS:
            raise InputError(f"A rival needs at least {LEAST_ROWS} rows, to hold some out for the dispersion.")
        task = self._task(self._training_rows(training), data)
        held = np.random.default_rng(training.seed).permutation(len(task.y)) < math.ceil(HELD_OUT * len(task.y))
        self._learn(task.take(~held), task.take(held), training.seed)
        self._shapes = self._held_out_shapes(task.rows.take(held), data, torch.from_numpy(held))
        self._learn(task, None, training.seed)

    def _task(self, rows: Rows, data: Observations) -> Task:
        y = (data.y.log() if isinstance(self.family_, Exponentiated) else data.y).numpy()
        weights, offset = np.ones(len(y)) if rows.weights is None else rows.weights, data.offset.numpy()
        if rows.exposure is not None:
            power = self._fitted_family.variance_power
            weights, offset = weights * rows.exposure ** (power - 1), offset + np.log(rows.exposure)
        if rows.trials is not None:
            y, weights = y / rows.trials, rows.trials
        return Task(rows, y, weights, offset)

    def _held_out_shapes(self, rows: Rows, data: Observations, held: Tensor) -> dict[str, Tensor]:
        family, (y, volume, offset, _) = self.family_, data.take(held)
        eta, variance = self._estimate(rows)
        location = torch.from_numpy(eta) + offset
        spread = None if variance is None else torch.from_numpy(variance)

        def log_likelihood(shapes: Mapping[str, Tensor]) -> Tensor:
            if spread is None:
                return family.log_prob(y, family.parameters(location, shapes, volume)).sum()
            nodes, weights = gauss_hermite(NODES, location)
            each = family.log_prob(y, family.parameters(location + spread.sqrt() * nodes[:, None], shapes, volume))
            return (each + weights.log()[:, None]).logsumexp(0).sum()

        return fit_shapes(family, family.start(data.y, data.volume)[1], log_likelihood)

    def _predictor(self, rows: Rows) -> tuple[Tensor, Tensor]:
        eta, variance = self._estimate(self._new_rows(rows))
        return torch.from_numpy(eta), torch.from_numpy(np.zeros_like(eta) if variance is None else variance)

    def _constant(self, task: Task) -> float:
        """A constant predictor near the best one. Boosters start from none of their own once they have an offset."""
        family = self._fitted_family
        if family.link.name == "identity":
            return float(np.average(task.y - task.offset, weights=task.weights))
        if family.link.name == "log":
            return math.log(max(task.weights @ task.y, 1e-100) / (task.weights @ np.exp(task.offset)))
        return float(family.link.forward(torch.tensor(np.average(task.y, weights=task.weights)))) - task.offset.mean()

    def save(self, path: str | os.PathLike[str]) -> None:
        raise InputError("A rival is for comparisons only, and has no model file.")

    def _state(self) -> dict[str, Any]:
        return {"shapes": self._shapes}


def tree_matrix(rows: Rows, *more_codes: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Numbers and then level codes, with an unseen level blank, and the positions of the codes."""
    codes = np.column_stack([rows.categories, *more_codes])
    matrix = np.column_stack([rows.numeric, np.where(codes == UNSEEN, np.nan, codes)])
    # The boosters need a column, even if it has nothing to split on.
    return matrix if matrix.shape[1] else np.zeros((len(rows), 1)), list(range(rows.numeric.shape[1], matrix.shape[1]))
