"""What the rivals share: another library's point predictor, given our column roles and a predictive distribution."""

from __future__ import annotations

import math
import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.exponentiated import Exponentiated
from glmmnet.distributions.family import Family, tweedie_deviance
from glmmnet.distributions.observations import Observations
from glmmnet.distributions.quadrature import gauss_hermite
from glmmnet.errors import InputError, listing
from glmmnet.models.base import Training
from glmmnet.models.single_family import SingleFamilyEstimator
from glmmnet.solvers.shapes import fit_shapes
from glmmnet.tables.columns import UNSEEN
from glmmnet.tables.schema import Rows

FOLDS = 5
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

    def folds(self, seed: int) -> np.ndarray:
        """Each row's fold, at random. The first is the one that a single split holds out."""
        return np.random.default_rng(seed).permutation(len(self.y)) // math.ceil(len(self.y) / FOLDS)


class Estimate(NamedTuple):
    """Each row's predictor before its offset and exposure, and its variance if the library gives one."""

    eta: np.ndarray
    variance: np.ndarray | None = None


@dataclass(kw_only=True, repr=False, eq=False)
class Rival(SingleFamilyEstimator):
    """A first fit leaves out a fifth of the training rows, which choose its settings and give the dispersion.

    The model that predicts is then fitted on all the training rows.
    """

    library: ClassVar[str]
    """The module that it needs."""
    needs_group: ClassVar[bool] = False
    families: ClassVar[tuple[str, ...]] = (
        *("gaussian", "gamma", "inverse_gaussian", "lognormal", "loggamma", "tweedie"),
        *("poisson", "negative_binomial", "bernoulli", "binomial"),
    )

    def _learn(self, task: Task, held_out: Task | None, seed: int) -> None:
        """Fit the library's model. A call with rows held out comes first, and keeps the settings that they favour."""
        raise NotImplementedError

    @abstractmethod
    def _estimate(self, rows: Rows) -> Estimate: ...

    def _check(self, table: object, rows: Rows, targets: object) -> None:
        """A rival's time should not include our checks."""

    def _tunes(self) -> bool:
        """Whether the fit needs held-out rows for its own sake."""
        return True

    def _train(self, task: Task, seed: int) -> tuple[np.ndarray, Estimate] | None:
        """Fit, and return some rows with estimates from a model that never saw them, unless nothing needs those."""
        unseen = None
        if self._tunes() or self.family_.shape_ranges:
            held = task.folds(seed) == 0
            self._learn(task.take(~held), task.take(held), seed)
            unseen = held, self._estimate(task.rows.take(held))
        self._learn(task, None, seed)
        return unseen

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
        if self.needs_group and not self.schema_.groups:
            raise InputError(f"{self.library} needs a group. Name one under groups, or compare with lightgbm instead.")
        self._data = data = self._training_observations(training).to(torch.device("cpu"))
        if self.family_.link.name != self.family_.links[0]:
            raise InputError(f"The rivals fit the {self.family} family with its default link only. Leave link out.")
        if len(data.y) < LEAST_ROWS:
            raise InputError(f"A rival needs at least {LEAST_ROWS} rows, to hold some out for the dispersion.")
        unseen = self._train(self._task(self._training_rows(training)), training.seed)
        self._shapes = {} if unseen is None else self._held_out_shapes(data, *unseen)
        del self._data

    def _task(self, rows: Rows) -> Task:
        data = self._data
        y = (data.y.log() if isinstance(self.family_, Exponentiated) else data.y).numpy()
        weights, offset = np.ones(len(y)) if rows.weights is None else rows.weights, data.offset.numpy()
        if rows.exposure is not None:
            power = self._fitted_family.variance_power
            weights, offset = weights * rows.exposure ** (power - 1), offset + np.log(rows.exposure)
        if rows.trials is not None:
            y, weights = y / rows.trials, rows.trials
        return Task(rows, y, weights, offset)

    def _held_out_shapes(self, data: Observations, held: np.ndarray, estimate: Estimate) -> dict[str, Tensor]:
        family, (y, volume, offset, *_) = self.family_, data.take(torch.from_numpy(held))
        location = torch.from_numpy(estimate.eta) + offset
        spread = None if estimate.variance is None else torch.from_numpy(estimate.variance)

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

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return self._fitted_family.link.inverse(torch.from_numpy(eta)).numpy()

    def _loss(self, task: Task, estimate: Estimate) -> float:
        """The mean deviance, by which settings are chosen."""
        family, eta = self._fitted_family, estimate.eta + task.offset
        if estimate.variance is not None and family.multiplicative:
            eta = eta + estimate.variance / 2
        y, mean = torch.from_numpy(task.y), torch.from_numpy(self._mean(eta))
        if family.link.name == "logit":
            deviance = tweedie_deviance(y, mean, 1) + tweedie_deviance(1 - y, 1 - mean, 1)
        else:
            deviance = tweedie_deviance(y, mean, family.variance_power)
        return float(np.average(deviance.nan_to_num(math.inf), weights=task.weights))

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


def families_without(*names: str) -> tuple[str, ...]:
    return tuple(name for name in Rival.families if name not in names)


def tree_matrix(rows: Rows, *more_codes: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Numbers and then level codes, with an unseen level blank, and the positions of the codes."""
    codes = np.column_stack([rows.categories, *more_codes])
    matrix = np.column_stack([rows.numeric, np.where(codes == UNSEEN, np.nan, codes)])
    # The boosters need a column, even if it has nothing to split on.
    return matrix if matrix.shape[1] else np.zeros((len(rows), 1)), list(range(rows.numeric.shape[1], matrix.shape[1]))
