"""One predictor of a model, for the mean or for a shape: a linear term, tables and the groups' effects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import torch
from torch import Tensor

from glmmnet.models.effects import Effects
from glmmnet.models.fields import FieldTerm
from glmmnet.priors import Prior
from glmmnet.solvers.designs import Design
from glmmnet.solvers.linear import LinearFit, LinearTerm
from glmmnet.solvers.table_terms import Table, TableTerm
from glmmnet.tables.schema import Rows


@dataclass(frozen=True)
class Part:
    linear: LinearFit
    effects: Effects
    tables: list[Table] = field(default_factory=list)

    def terms(self, rows: Rows) -> Tensor:
        """Each row's predictor without its effects."""
        return torch.from_numpy(
            sum((table.predictor(rows) for table in self.tables), self.linear.predictor(rows).numpy())
        )


@dataclass
class PartPlan:
    """A part in training. Its coefficients are the linear term's, then each field's, then each table's."""

    linear: LinearTerm
    effects: Effects
    priors: Mapping[str, Prior]
    tables: list[TableTerm] = field(default_factory=list)
    fields: dict[str, FieldTerm] = field(default_factory=dict)

    def designs(self, rows: Rows) -> list[Design]:
        for levels in self.effects.schema.groups:
            if (prior := self.priors.get(levels.name)) is not None and prior.structured:
                codes, places = self.effects.codes(rows, levels.name), self.effects.coordinates(rows, prior.columns())
                self.fields[levels.name] = FieldTerm(prior, levels, codes.numpy(), places)
        fields = (term.design() for term in self.fields.values())
        return [self.linear.on(rows), *fields, *(table.on(rows) for table in self.tables)]

    def spans(self) -> list[slice]:
        sizes = [len(self.linear), *(len(term.centre) for term in self.fields.values()), *map(len, self.tables)]
        return [slice(sum(sizes[:at]), sum(sizes[: at + 1])) for at in range(len(sizes))]

    def fitted(self, estimate: Tensor, covariance: Tensor, freedom: Tensor) -> Part:
        estimate, covariance, (first, *spans) = estimate.cpu(), covariance.cpu(), self.spans()
        self.effects.settle(self.priors)
        for (name, term), at in zip(self.fields.items(), spans, strict=False):
            self.effects.fields[name] = term.fitted(estimate[at], covariance[at, at])
        tables = [
            term.fitted(estimate[at].numpy(), covariance[at, at].numpy(), float(freedom[at].sum()))
            for term, at in zip(self.tables, spans[len(self.fields) :], strict=True)
        ]
        linear = LinearFit(self.linear, estimate[first].numpy().copy(), covariance[first, first].numpy().copy())
        return Part(linear, self.effects, tables)
