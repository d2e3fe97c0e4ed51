"""The entity-embedding network, GLMMNet's rival."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from glmmnet.errors import require_choice
from glmmnet.layers.embeddings import Embeddings
from glmmnet.models.base import Training
from glmmnet.models.neural import NeuralEstimator
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.observations import codes_of
from glmmnet.tables.schema import Rows


@dataclass(kw_only=True, repr=False, eq=False)
class EntityEmbeddingNet(NeuralEstimator):
    """A network of the features and of a learned vector for each level of each group."""

    embedding_size: int | Mapping[str, int] | None = None
    loss: str = "likelihood"

    def _fit(self, training: Training) -> None:
        require_choice("loss", self.loss, ("likelihood", "squared_error"))
        recipe, data = self._recipe(loss=self.loss), self._training_observations(training)
        levels = [len(group) for group in self.schema_.groups]
        sizes = [math.ceil(count**0.25) for count in levels]
        no_effects = data._replace(codes=data.codes[:0])
        solver = MixedSolver.starting(self.family_, no_effects, data.y.new_ones((len(data.y), 1)), [], [])
        solver = self._train(training, recipe, solver, data.codes, partial(Embeddings.starting, levels, sizes))
        self._shapes = {name: value.cpu() for name, value in solver.shapes.items()}

    def _predictor(self, rows: Rows) -> tuple[Tensor, Tensor]:
        eta = self._network_part(rows, codes_of(rows))
        return eta, torch.zeros_like(eta)
