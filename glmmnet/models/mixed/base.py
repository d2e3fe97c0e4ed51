"""What the mixed models share: the groups' random effects, added to a function of the features."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted

from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Observations
from glmmnet.errors import FitWarning, InputError, require_choice, require_number, suggest
from glmmnet.models.effects import Effects
from glmmnet.models.parts import PartPlan
from glmmnet.models.regression import RegressionEstimator
from glmmnet.priors import Normal, Prior
from glmmnet.solvers.experience import add_experience
from glmmnet.solvers.linear import LinearTerm
from glmmnet.tables.checks import find_column
from glmmnet.tables.roles import name_list
from glmmnet.tables.schema import Rows


@dataclass(kw_only=True, repr=False, eq=False)
class MixedEstimator(RegressionEstimator):
    """prior: one of ``glmmnet.priors`` for every group, or a mapping by group. None is ``Normal()``.
    prior_sd: short for ``Normal(sd)``: the effects' sd on the link scale, for all groups or by group. None learns it.
    slopes: by group, the numeric features in which each level has its own slope, as in {"fleet": ["year"]}.
    """

    prior: Prior | Mapping[str, Prior | None] | None = None
    prior_sd: float | Mapping[str, float | None] | None = None
    slopes: Mapping[str, Sequence[str]] | None = None

    def _by_group(self, setting: str) -> dict[str, Any]:
        """A setting that is one value for all groups or a mapping by group, without its Nones."""
        given, names = getattr(self, setting), name_list("groups", self.groups)
        given = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        for name in given:
            if str(name) not in names:
                raise InputError(f"{setting} names {name!r}, which is not a group. {suggest(name, names)}")
        return {str(name): value for name, value in given.items() if value is not None}

    def _priors(self) -> dict[str, Prior]:
        if self.prior is not None and self.prior != Normal() and not name_list("groups", self.groups):
            raise InputError("prior has no use without a group. Name one under groups.")
        priors = self._by_group("prior")
        for name, prior in priors.items():
            if not isinstance(prior, Prior):
                raise InputError(
                    f"The prior of {name!r} must be one of glmmnet.priors, such as Normal(), not {prior!r}."
                )
        for name, sd in self._by_group("prior_sd").items():
            require_number("prior_sd", sd, above=0)
            if priors.get(name, Normal()).sd not in (None, sd):
                raise InputError(f"prior and prior_sd give {name!r} two different sds. Keep one.")
            priors[name] = replace(priors.get(name, Normal()), sd=sd)
        return {name: priors.get(name, Normal()) for name in name_list("groups", self.groups)}

    def _coordinates(self) -> list[str]:
        return list(dict.fromkeys(name for prior in self._priors().values() for name in prior.columns()))

    def _named_slopes(self) -> dict[str, list[str]]:
        if not isinstance(self.slopes, Mapping | None):
            raise InputError(f"slopes must go by group, as in {{'fleet': ['year']}}, not {self.slopes!r:.60}.")
        named = {group: name_list("slopes", names) for group, names in self._by_group("slopes").items()}
        return {group: list(dict.fromkeys(names)) for group, names in named.items() if names}

    def _further_features(self) -> list[str]:
        return [*(name for names in self._named_slopes().values() for name in names), *super()._further_features()]

    def _slopes(self) -> dict[str, list[str]]:
        known, numbers = ([f.name for f in features] for features in (self.schema_.features, self.schema_.numeric))
        slopes = {g: [find_column(known, name, "a slope") for name in own] for g, own in self._named_slopes().items()}
        for group, names in slopes.items():
            if self._priors()[group] != Normal():
                raise InputError(
                    f"{group!r} has slopes, whose covariance is learned under a normal prior. Drop its prior."
                )
            for name in (name for name in names if name not in numbers):
                raise InputError(
                    f"A slope needs a number, but {name!r} is a category. Make a column of 0 and 1 for it."
                )
        return slopes

    def _own_features(self) -> list[str]:
        # Levels' slopes lie about zero, so the feature's own slope belongs in the mean.
        return list(
            dict.fromkeys([*super()._own_features(), *(name for own in self._slopes().values() for name in own)])
        )

    def _mean_plan(self, rows: Rows, data: Observations, lines: Sequence[str] = (), nest: bool = True) -> PartPlan:
        """The groups' effects, beside an intercept and a linear term for each of ``lines``."""
        priors, scale = self._priors(), Likelihood(self.family_, data).scale
        effects = Effects.starting(self.schema_, rows, priors, self._slopes(), scale, nest)
        return PartPlan(LinearTerm.learn(self.schema_, rows, lines).pooled(self.family_.pooling), effects, priors)

    @property
    def effect_groups(self) -> list[str]:
        return [group.name for group in self.schema_.groups]

    @property
    def group_sd_(self) -> dict[str, float]:
        """Each group's prior standard deviation, on the link scale. With slopes it is that of the intercepts."""
        return {name: self._mean.effects.sd(name) for name in self.effect_groups}

    @property
    def spatial_range_(self) -> dict[str, float]:
        """For each group under ``Spatial``, the distance at which the correlation is about a half: km, for degrees."""
        return {name: field.reach for name, field in self._mean.effects.fields.items() if field.kernels}

    def places(self, group: str | None = None) -> pd.DataFrame | None:
        name = self._group_name(group)
        if (field := self._mean.effects.fields.get(name)) is None or not field.columns:
            return None
        index = self.schema_.groups[self.effect_groups.index(name)].index()
        return pd.DataFrame(field.places.numpy(), index, field.columns)[field.placed.numpy()]

    def _group_name(self, group: str | None) -> str:
        check_is_fitted(self)
        return self.effect_groups[self._group_position(group, "random effects", self.effect_groups)]

    def random_effects(
        self,
        group: str | None = None,
        slope: str | None = None,
        *,
        with_parents: bool = False,
        part: Literal["mean", "zero"] = "mean",
    ) -> pd.DataFrame:
        """Each level's mean, sd, lower, upper and n_rows, by label. A lone group need not be named.

        slope: one of the group's ``slopes``, whose effects are given in place of the intercepts.
        with_parents: give each level's effect summed with those of the levels that it is nested in.
        part: "zero" gives the effects on the log odds of zero, of a group that ``zero_features`` names.
        """
        name, effects = self._group_name(group), self._mean.effects
        require_choice("part", part, ("mean", "zero"))
        if part == "zero":
            effects = (
                self._shape_parts["inflation"].effects if "inflation" in self._shape_parts else Effects(self.schema_)
            )
        if name not in effects:
            raise InputError(f"{name!r} has no effects on the chance of zero. Name it under zero_features.")
        features = effects.sloped[name].features if name in effects.sloped else []
        if slope is not None and slope not in features:
            raise InputError(f"{name!r} has no slope in {slope!r}. Its slopes: {', '.join(features) or 'none'}.")
        found = (
            effects.summary(name, with_parents)
            if slope is None
            else effects.sloped[name].summary(1 + features.index(slope))
        )
        index = self.schema_.groups[self.effect_groups.index(name)].index()
        return pd.DataFrame({column: values.numpy().copy() for column, values in found.items()}, index=index)

    def group_covariance(self, group: str | None = None) -> pd.DataFrame:
        """The prior covariance of a level's intercept and slopes, on the link scale and in the features' own units."""
        name = self._group_name(group)
        if (sloped := self._mean.effects.sloped.get(name)) is None:
            return pd.DataFrame([[self.group_sd_[name] ** 2]], ["intercept"], ["intercept"])
        return pd.DataFrame(sloped.user_covariance().numpy(), *[["intercept", *sloped.features]] * 2)

    def relativities(self, group: str | None = None) -> pd.DataFrame | None:
        """Each level's factor on the price, which allows for the doubt about its effect, and that effect's interval."""
        name, zero = self._group_name(group), self._shape_parts.get("inflation")
        if not self.family_.multiplicative or (zero is not None and name in zero.effects):
            return None
        effects = self.random_effects(name).assign(mean=self._mean.effects.log_factors(name)[:-1].numpy())
        return effects[["mean", "lower", "upper"]].apply(np.exp)

    def tables(self) -> dict[str, pd.DataFrame]:
        sloped = {f"Covariance within {name}": self.group_covariance(name) for name in self._mean.effects.sloped}
        return super().tables() | sloped

    @torch.no_grad()
    def _update(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        data, priors, order = self._observations(table, rows, targets), self._priors(), list(self.family_.shape_ranges)
        parts = {0: self._mean} | {1 + order.index(shape): part for shape, part in self._shape_parts.items()}
        parts = {
            number: replace(part, effects=part.effects.grown(self.schema_, rows)) for number, part in parts.items()
        }
        fixed, blocks = [data.offset + self._fixed_part(rows), *self._free_shapes(rows)], []
        for number, part in parts.items():
            blocks += part.effects.blocks(rows, priors, number)
            for name, field in part.effects.fields.items():
                fixed[number] = fixed[number] + field.values[part.effects.codes(rows, name)]
        self._mean, self._shape_parts = parts[0], {order[at - 1]: part for at, part in parts.items() if at}
        if not add_experience(
            Likelihood(self.family_, data._replace(offset=fixed[0])), blocks, fixed[1:], self._excess
        ):
            warnings.warn("The update stopped before the effects had settled.", FitWarning, stacklevel=4)
