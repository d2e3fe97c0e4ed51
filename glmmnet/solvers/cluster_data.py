"""The rows that a cluster-weighted model sees, as tensors."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.solvers.cluster_covariates import Numbers
from glmmnet.solvers.observations import Observations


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
        designs = (design.T[:, rows].T for design in (self.design, self.zero_design))
        return ClusterData(
            self.numbers.take(rows), self.codes[:, rows], self.n_levels, *designs, self.observations.take(rows)
        )

    def to(self, device: torch.device) -> ClusterData:
        numbers = Numbers(*(part.to(device) for part in self.numbers))
        designs = (design.to(device) for design in (self.design, self.zero_design))
        return ClusterData(numbers, self.codes.to(device), self.n_levels, *designs, self.observations.to(device))
