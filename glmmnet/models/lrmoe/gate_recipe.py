"""How a gate trains by minibatch, and on what. Pricing imports this, so it needs no Lightning."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from glmmnet.nn.neural_gate import NeuralGate
from glmmnet.training.recipe import EnsembleRecipe


@dataclass(frozen=True, kw_only=True)
class GateRecipe(EnsembleRecipe):
    """A row costs more in a mixture than under one family, so batches grow more slowly with the table."""

    learning_rate: float = 0.02
    sparsity: float = 8.0
    n_bins: int = 8
    optimizer: Any = "adam"

    @property
    def by_minibatch(self) -> bool:
        """Whether a setting asks for minibatches, even under a linear gate."""
        chosen = (self.optimizer, self.scheduler) != (GateRecipe.optimizer, GateRecipe.scheduler)
        return chosen or self.batch_size is not None or self.max_epochs is not None

    def batch_rows(self, n_rows: int) -> int:
        return min(super().batch_rows(n_rows), self.batch_size or max(1024, n_rows // 1000))


class GateRows(NamedTuple):
    """What a neural gate trains on: ``features`` in the encoder's compact form, and the member that each row avoids."""

    gate: NeuralGate
    features: Tensor
    folds: Tensor

    def take(self, rows: Tensor) -> GateRows:
        return GateRows(self.gate, self.features[rows], self.folds[rows])

    def to(self, device: torch.device) -> GateRows:
        return GateRows(self.gate.to(device), self.features.to(device), self.folds.to(device))
