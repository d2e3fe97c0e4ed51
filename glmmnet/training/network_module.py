"""What the LightningModules share whose network gives one family's predictor."""

from __future__ import annotations

import math
from typing import Any

import torch
from torch import Tensor

from glmmnet.distributions.family import Shapes
from glmmnet.distributions.observations import Observations
from glmmnet.nn.inputs import Inputs
from glmmnet.nn.network import EVERY_MEMBER
from glmmnet.nn.ranks import current_rank, summed
from glmmnet.training.network_rows import NetworkRows
from glmmnet.training.recipe import Recipe
from glmmnet.training.rounds import RoundsModule


class NetworkModule(RoundsModule):
    """A subclass leaves the fitted values in its predictor and solver in ``finish``."""

    covariances: list[Tensor]
    settled = True
    companion_share = 0.0
    totals: tuple[float, float] | None = None
    """Under a log link, the weighted totals of the claims and of their prices."""

    def __init__(self, share: NetworkRows, recipe: Recipe) -> None:
        super().__init__()
        self.predictor, self.solver, self.groups = share.predictor, share.solver, share.groups
        self.effects = torch.nn.ModuleList(share.solver.groups)
        self.family, self.data, self.embedded = share.solver.family, share.solver.likelihood.data, share.embedded
        self.n_rows, self.seed = share.n_rows, share.seed
        self.inputs = Inputs(share.predictor.encoder, share.features)
        self.rank = current_rank()
        self.positions = torch.arange(len(self.data.y), device=self.data.y.device) * self.rank.size + self.rank.number
        self.squared_error = recipe.loss == "squared_error"

    def group_sds(self) -> dict[str, float]:
        return {f"group_sd/{name}": group.prior_sd() for name, group in self.groups.items()}

    def distributions(self) -> dict[str, Any]:
        weights = {f"weights/{name.removeprefix('network.')}": at for name, at in self.predictor.named_parameters()}
        return weights | {f"effects/{name}": group.mean for name, group in self.groups.items()}

    def finish(self) -> None:
        raise NotImplementedError

    def batch_outputs(self, rows: Tensor) -> Tensor:
        """(members, rows), for training."""
        if not len(self.embedded):
            return self.predictor.of_vectors(self.inputs[rows], None)
        vectors = self.predictor.embeddings.for_training(self.embedded[:, rows], self.positions[rows], self.global_step)
        return self.predictor.of_vectors(self.inputs[rows], vectors)

    def outputs(self, start: int, stop: int, members: slice = EVERY_MEMBER, averaged: bool = False) -> Tensor:
        """(members, rows) for a stretch of this rank's rows, a bounded number at a time; (1, rows) if ``averaged``."""
        if self.inputs.cells is not None and not len(self.embedded):
            by_cell = self.predictor.of_vectors(self.inputs.values, None, members)
            return (by_cell.mean(0, keepdim=True) if averaged else by_cell).index_select(
                1, self.inputs.cells[start:stop]
            )
        # Filled in place: small results kept between large temporaries would fragment the heap.
        result, size = None, self.predictor.encoder.rows_at_a_time
        for first in range(start, max(stop, start + 1), size):
            rows = slice(first, min(first + size, stop))
            own = self.predictor(self.inputs[rows], self.embedded[:, rows], members)
            own = own.mean(0, keepdim=True) if averaged else own
            result = own.new_empty((len(own), stop - start)) if result is None else result
            result[:, first - start : rows.stop - start] = own
        assert result is not None
        return result

    def squared_errors(self, data: Observations, eta: Tensor, shapes: Shapes) -> Tensor:
        errors = (data.y - self.family.mean(self.family.parameters(eta, shapes, data.volume))).square()
        return errors if data.volume.weights is None else errors * data.volume.weights

    def validation_scores(self, data: Observations, eta: Tensor, shapes: Shapes) -> dict[str, float]:
        """The RMSE and mean deviance of these rows over all ranks, with each effect at its posterior mean."""
        parameters = self.family.parameters(eta, shapes, data.volume)
        mean = self.family.mean(parameters)
        sums = (data.y - mean).square().sum(), self.family.deviance(data.y, mean, parameters).sum()
        squares, deviance, count = summed(torch.stack([*sums, eta.new_tensor(len(eta))])).tolist()
        scores = {"validation/rmse": math.sqrt(squares / count), "validation/deviance": deviance / count}
        return {name: value for name, value in scores.items() if math.isfinite(value)}
