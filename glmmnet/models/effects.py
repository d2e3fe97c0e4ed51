"""All the groups' effects in one predictor: plain, nested, with slopes, or with a smooth part."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from glmmnet.models.fields import Field, places_of
from glmmnet.nn.random_effects import INTERVAL_Z, RandomEffects, level_summary
from glmmnet.nn.sloped_effects import SlopedEffects
from glmmnet.priors import Prior
from glmmnet.solvers.level_system import Block
from glmmnet.solvers.nesting import FIRST_SD, hierarchies, starting_effects, usual_parents
from glmmnet.solvers.slopes import Slopes
from glmmnet.tables.schema import Rows, Schema

log = logging.getLogger(__name__)


@dataclass
class Effects:
    """``names`` are the groups in ``plain``, some of which also have ``fields``. The ``sloped`` are apart."""

    schema: Schema
    names: list[str] = field(default_factory=list)
    plain: RandomEffects = field(default_factory=lambda: RandomEffects([]))
    sloped: dict[str, SlopedEffects] = field(default_factory=dict)
    fields: dict[str, Field] = field(default_factory=dict)

    @classmethod
    def starting(
        cls,
        schema: Schema,
        rows: Rows,
        priors: Mapping[str, Prior],
        slopes: Mapping[str, Sequence[str]],
        scale: float,
        nest: bool = True,
    ) -> Effects:
        """For the groups that have ``priors``."""
        new, sizes = (
            cls(schema, [name for name in priors if name not in slopes]),
            {g.name: len(g) for g in schema.groups},
        )
        counts, own = [sizes[name] for name in new.names], [priors[name] for name in new.names]
        new.plain = starting_effects(new._plain_codes(rows), counts, own, scale, nest)
        for name, group in zip(new.names, new.plain.groups, strict=True):
            if group.within is not None:
                log.info("%s is nested in %s.", name, new.names[group.within])
        for name, features in slopes.items():
            new.sloped[name] = SlopedEffects.starting(
                features, new._values(rows, features), sizes[name], FIRST_SD * scale
            )
            new.sloped[name].n_rows += new.codes(rows, name).bincount(minlength=sizes[name])
        return new

    def __contains__(self, name: str) -> bool:
        return name in self.names or name in self.sloped

    def codes(self, rows: Rows, name: str) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(rows.groups[:, [g.name for g in self.schema.groups].index(name)]))

    def _plain_codes(self, rows: Rows) -> Tensor:
        each = [self.codes(rows, name) for name in self.names]
        return torch.stack(each) if each else torch.zeros((0, len(rows)), dtype=torch.long)

    def _values(self, rows: Rows, features: Sequence[str]) -> Tensor:
        return torch.from_numpy(np.column_stack([self.schema.values(rows, name) for name in features]))

    def coordinates(self, rows: Rows, columns: Sequence[str]) -> np.ndarray:
        if rows.coordinates is None:
            return np.zeros((len(rows), 0))
        return rows.coordinates[:, [list(self.schema.coordinates).index(name) for name in columns]]

    def blocks(self, rows: Rows, priors: Mapping[str, Prior], predictor: int) -> list[Block]:
        """What a solver moves. They hold this object's own modules."""
        chains = hierarchies(self.plain, [priors[name] for name in self.names], self._plain_codes(rows), predictor)
        sloped = self.sloped.items()
        return [
            *chains,
            *(Slopes(g, self.codes(rows, n), g.columns(self._values(rows, g.features))) for n, g in sloped),
        ]

    def settle(self, priors: Mapping[str, Prior]) -> None:
        """After a fit."""
        for module in (self.plain, *self.sloped.values()):
            module.cpu()
        for position, (name, group) in enumerate(zip(self.names, self.plain.groups, strict=True)):
            if priors[name].heavy_tailed:
                group.new_variance = (group.mean.square() + self.plain.summary(position)["sd"].square()).mean()

    def by_group(self, rows: Rows) -> dict[str, tuple[Tensor, Tensor]]:
        """What each group adds to each row's mean and variance."""
        added = {}
        for position, (name, group) in enumerate(zip(self.names, self.plain.groups, strict=True)):
            mean, variance = group(codes := self.codes(rows, name), self.plain.added_variance(position))
            if (smooth := self.fields.get(name)) is not None:
                mean += smooth.values[codes] * (codes >= 0)
                new = (codes < 0).nonzero()[:, 0]
                places = self.coordinates(rows, smooth.columns)[new.numpy()]
                mean[new], wider = smooth.at(places, np.full(len(new), "a new level"))
                variance[new] += wider
            added[name] = mean, variance
        sloped = {n: g(self.codes(rows, n), self._values(rows, g.features)) for n, g in self.sloped.items()}
        return added | sloped

    def __call__(self, rows: Rows, multiplicative: bool = False) -> tuple[Tensor, Tensor]:
        """The mean and variance of each row's summed effects."""
        mean = variance = torch.zeros(len(rows), dtype=torch.float64)
        for own_mean, own_variance in self.by_group(rows).values():
            mean, variance = mean + own_mean, variance + own_variance
        # A level under a parent that is not its own can take away more variance than that parent gave. The mean
        # makes up for what is cut off, so that the price stays the product of the levels' factors.
        return mean + multiplicative * variance.clamp(max=0) / 2, variance.clamp(min=0)

    def sd(self, name: str) -> float:
        if name in self.sloped:
            return self.sloped[name].prior_sd()
        own = self.plain.groups[self.names.index(name)].prior_sd()
        return math.sqrt(own**2 + self.fields[name].spread) if name in self.fields else own

    def summary(self, name: str, with_parents: bool = False) -> dict[str, Tensor]:
        if name in self.sloped:
            return self.sloped[name].summary(0)
        position = self.names.index(name)
        own = self.plain.summed_summary(position) if with_parents else self.plain.summary(position)
        if (smooth := self.fields.get(name)) is None:
            return own
        # A level's own effect takes up the share of the field's error that its credibility allows.
        group, variance = self.plain.groups[position], own["sd"].square()
        left = (group.variance / group.prior_variance).clamp(max=1).square() * smooth.variances
        shared = (own["upper"] - own["mean"]).square() / INTERVAL_Z**2 - variance
        return level_summary(own["mean"] + smooth.values, variance + left, shared.clamp(min=0), own["n_rows"])

    def log_factors(self, name: str) -> Tensor:
        """The log of what each level multiplies a price by under a log link, and last that of a new level."""
        if name in self.sloped:
            own = self.sloped[name].summary(0)
            return torch.cat([own["mean"] + own["sd"].square() / 2, own["sd"].new_tensor([self.sd(name) ** 2 / 2])])
        position = self.names.index(name)
        group, smooth = self.plain.groups[position], self.fields.get(name)
        known = group.mean + self.plain.added_variance(position) / 2 + (0 if smooth is None else smooth.values)
        return torch.cat([known, (group.unseen_variance[None] + (0 if smooth is None else smooth.spread)) / 2])

    def grown(self, schema: Schema, rows: Rows) -> Effects:
        """A copy that has the schema's new levels at their prior, and has counted these rows."""
        new = Effects(schema, self.names, copy.deepcopy(self.plain), copy.deepcopy(self.sloped), dict(self.fields))
        levels, codes = {group.name: group for group in schema.groups}, self._plain_codes(rows)
        for name, group, own in zip(new.names, new.plain.groups, codes, strict=True):
            known = len(group.mean)
            group.grow(len(levels[name]))
            if group.within is not None:
                group.parents[known:] = usual_parents(own, codes[group.within], len(group.mean))[known:]
            if (smooth := new.fields.get(name)) is not None:
                places = np.zeros((len(group.mean), 0))
                if smooth.columns:
                    places = places_of(
                        levels[name], own.numpy(), self.coordinates(rows, smooth.columns), smooth.columns
                    )
                new.fields[name] = smooth.grown(levels[name], places)
        new.plain.count_rows(codes)
        for name, sloped in new.sloped.items():
            sloped.grow(len(levels[name]))
            sloped.n_rows = sloped.n_rows + self.codes(rows, name).bincount(minlength=len(levels[name]))
        return new
