"""A cluster-weighted model's predictive mixture."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from glmmnet.distributions.components import Block
from glmmnet.distributions.family import Family
from glmmnet.models.clusters.columns import ClusterColumns
from glmmnet.models.clusters.parameters import Clusters
from glmmnet.tables.schema import Rows


@dataclass(frozen=True)
class ClusterMembers:
    """Each row's mixture, weighted by its covariates alone. Designs are built for a few rows at a time."""

    family: Family
    clusters: Clusters
    columns: ClusterColumns
    rows: Rows

    def sizes(self) -> Tensor:
        return torch.tensor(len(self.clusters.weights)).expand(len(self.rows))

    def block(self, rows: Tensor, size: int) -> Block:
        data = self.columns.data(table := self.rows.take(rows.numpy()))
        log_weight = self.clusters.covariate_log_prob(data).log_softmax(0)
        return Block(self.family, log_weight, self.clusters.responses.parameters(data, self.columns, table))
