"""From a table to a network's inputs, for a training loop of one's own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from glmmnet.distributions.observations import codes_of
from glmmnet.nn.inputs import InputEncoder
from glmmnet.tables.checks import as_table
from glmmnet.tables.roles import Roles
from glmmnet.tables.schema import Schema


class FeatureEncoder(nn.Module):
    """The estimators' encoding, learned from a training table. Calling it on any table gives (rows, ``n_inputs``).

    table: the training rows.
    features: the columns to encode; by default all but the groups.
    groups: the columns for which ``codes`` gives each row's level.
    n_bins: the piecewise-linear ramps that each number gets beside its standardised value.

    A category is one-hot, and a blank number takes the median, with a flag. ``feature_slices`` says which inputs
    belong to each feature, and ``n_levels`` how many levels each group has.

    >>> import pandas as pd
    >>> from glmmnet import nn
    >>> table = pd.DataFrame({"age": [20, 30, 50], "fuel": ["diesel", "petrol", "diesel"]})
    >>> nn.FeatureEncoder(table, n_bins=0)(table).shape
    torch.Size([3, 3])
    """

    def __init__(
        self, table: Any, features: Sequence[str] | None = None, groups: Sequence[str] | None = None, n_bins: int = 8
    ) -> None:
        super().__init__()
        self.schema = Schema.learn(table := as_table(table), Roles(features=features, groups=groups), [])
        self.inputs = InputEncoder.learn(self.schema, self.schema.encode(table), n_bins, "standard")
        self.n_inputs, self.feature_slices = len(self.inputs), self.inputs.feature_slices(self.schema)
        self.n_levels = {group.name: len(group) for group in self.schema.groups}

    def forward(self, table: Any) -> Tensor:
        compact = self.inputs.compact(self.schema.encode(as_table(table))).to(self.inputs.mean.device)
        return self.inputs(compact)[:, self.inputs.by_feature()]

    def codes(self, table: Any) -> dict[str, Tensor]:
        """Each group's level codes, in which -1 is a level that training never saw."""
        codes = codes_of(self.schema.encode(as_table(table))).to(self.inputs.mean.device)
        return dict(zip(self.n_levels, codes, strict=True))
