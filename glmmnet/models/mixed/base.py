"""What GLMM and GLMMNet share: Gaussian random effects added to a fixed part."""

from __future__ import annotations

import copy
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Observations, codes_of
from glmmnet.errors import FitWarning, InputError, require_number, suggest
from glmmnet.models.single_family import SingleFamilyEstimator
from glmmnet.nn.random_effects import RandomEffects
from glmmnet.priors import Normal, Prior
from glmmnet.solvers.designs import Design
from glmmnet.solvers.experience import add_experience
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.nesting import hierarchies, starting_effects
from glmmnet.state import Stored
from glmmnet.tables.schema import Rows


@dataclass(kw_only=True, repr=False, eq=False)
class MixedEstimator(SingleFamilyEstimator):
    """prior_sd: the effects' prior sd on the link scale, for all groups or by group. None learns it."""

    prior_sd: float | Mapping[str, float | None] | None = None

    _effects = Stored[RandomEffects]()

    @abstractmethod
    def _fixed_part(self, rows: Rows) -> Tensor:
        """Each row's predictor without its effects or offset, (rows,) float64."""

    def _priors(self) -> list[Prior]:
        names = self.effect_groups
        by_group = self.prior_sd if isinstance(self.prior_sd, Mapping) else dict.fromkeys(names, self.prior_sd)
        for name, sd in by_group.items():
            if name not in names:
                raise InputError(f"prior_sd names {name!r}, which is not a group. {suggest(name, names)}")
            if sd is not None:
                require_number("prior_sd", sd, above=0)
        return [Normal(by_group.get(name)) for name in names]

    def _start_solver(self, data: Observations, design: Design) -> MixedSolver:
        likelihood, priors = Likelihood(self.family_, data), self._priors()
        self._effects = starting_effects(data.codes, list(map(len, self.schema_.groups)), priors, likelihood.scale)
        return MixedSolver(likelihood, [design], hierarchies(self._effects, priors, data.codes))

    def _keep(self, solver: MixedSolver) -> None:
        self._effects.cpu()
        self._shapes = {name: value.detach().cpu() for name, value in solver.shapes.items()}

    @property
    def effect_groups(self) -> list[str]:
        return [group.name for group in self.schema_.groups]

    @property
    def group_sd_(self) -> dict[str, float]:
        """Each group's prior standard deviation, on the link scale."""
        return self._effects.prior_sds(self.effect_groups)

    def _random_effects(self, position: int) -> Mapping[str, Any]:
        return {name: values.numpy() for name, values in self._effects.summary(position).items()}

    def relativities(self, group: str | None = None) -> pd.DataFrame | None:
        if not self.family_.multiplicative:
            return None
        return self.random_effects(group)[["mean", "lower", "upper"]].apply(np.exp)

    def _predictor(self, rows: Rows) -> tuple[Tensor, Tensor]:
        mean, variance = self._effects(codes_of(rows))
        return self._fixed_part(rows) + mean, variance

    @torch.no_grad()
    def _update(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        data = self._observations(rows, targets)
        self._effects = copy.deepcopy(self._effects)
        for group, levels in zip(self._effects.groups, self.schema_.groups, strict=True):
            group.grow(len(levels))
        data = data._replace(offset=data.offset + self._fixed_part(rows))
        self._effects.count_rows(data.codes)
        effects, free = hierarchies(self._effects, self._priors(), data.codes), self.family_.unconstrain(self._shapes)
        if not add_experience(Likelihood(self.family_, data), effects, list(free)):
            warnings.warn("The update stopped before the effects had settled.", FitWarning, stacklevel=4)
