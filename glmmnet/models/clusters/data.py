"""The rows that a cluster-weighted model sees, as tensors."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.observations import Observations
from glmmnet.models.clusters.covariates import Numbers


class ClusterData(NamedTuple):
    """``numbers`` and ``codes``, (categories, rows), are the modelled covariates; the designs are (rows, terms)."""

    numbers: Numbers
    codes: Tensor
    n_levels: list[int]
    design: Tensor
    zero_design: Tensor
    observations: Observations

    @property
    def n_rows(self) -> int:
        return len(self.design)

    def take(self, rows: Tensor) -> ClusterData:
        # Designs stay laid out term by term, which is how their weighted products read them.
        design, zero_design = self.design.T[:, rows].T, self.zero_design.T[:, rows].T
        numbers, observations = self.numbers.take(rows), self.observations.take(rows)
        return ClusterData(numbers, self.codes[:, rows], self.n_levels, design, zero_design, observations)

    def to(self, device: torch.device) -> ClusterData:
        numbers = Numbers(*(part.to(device) for part in self.numbers))
        codes, design, zero_design = (part.to(device) for part in (self.codes, self.design, self.zero_design))
        return ClusterData(numbers, codes, self.n_levels, design, zero_design, self.observations.to(device))
