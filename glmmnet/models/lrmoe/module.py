"""The Mixed LRMoE by minibatch: gate and experts by Adam, between natural-gradient steps on the random effects."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import pytorch_lightning as pl
import torch
from torch import Tensor

from glmmnet.models.lrmoe.gate_quadrature import expected_log_likelihood
from glmmnet.models.lrmoe.levels import LevelSolver
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio
from glmmnet.nn.inputs import ROWS_AT_A_TIME, Inputs
from glmmnet.nn.neural_gate import NeuralGate
from glmmnet.nn.ranks import current_rank, summed
from glmmnet.training.ensemble import one_cycle
from glmmnet.training.recipe import EnsembleRecipe

ROUNDS = 12
"""How often the effects are refreshed."""
SHARED_RATE = 0.25
"""The linear gate and the experts start near their optimum, so they learn at this share of the network's rate."""


class GateRecipe(EnsembleRecipe):
    """A row costs more in a mixture than under one family, so batches grow more slowly with the table."""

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


class MixedLRMoEModule(pl.LightningModule):
    """Holds one rank's share of ``n_rows`` rows. A batch is a tensor of positions among them.

    Each member of a neural gate leaves out one fold. Every row so has logits from a network that never saw it, which
    are used to refresh the effects and to judge the network.
    """

    def __init__(
        self, model: MixtureOfExperts, data: Portfolio, neural: GateRows | None, recipe: EnsembleRecipe, n_rows: int
    ) -> None:
        super().__init__()
        self.model, self.data, self.neural, self.recipe, self.n_rows = model, data, neural, recipe, n_rows
        self.batch_rows, self.rounds = recipe.batch_rows(n_rows), min(ROUNDS, recipe.steps(n_rows))
        self.steps_per_round = math.ceil(recipe.steps(n_rows) / self.rounds)
        if neural is not None:
            self.network, self.inputs = neural.gate.network, Inputs(neural.gate.encoder, neural.features)

    def on_train_epoch_start(self) -> None:
        self.rule = self.model.fitting_rule()

    def _members(self, rows: Tensor | slice) -> Tensor:
        """Each member's logits, (classes, members, rows)."""
        return self.network(self.inputs[rows]).permute(2, 0, 1).double()

    def _log_likelihoods(self, rows: Tensor) -> Tensor:
        """Each row's expected log-likelihood; under a neural gate, (members, rows)."""
        data = self.data.take(rows)
        if self.neural is None:
            return self.model(data, self.rule)
        count, basis = self.network.members, self.model.basis(data)
        basis = torch.cat([(basis[0, :, None] + self._members(rows)).flatten(1)[None], basis[1:].repeat(1, 1, count)])
        log_density, log_window = self.model.log_chances(data)
        log_window = None if log_window is None else log_window.repeat(1, count)
        return expected_log_likelihood(basis, self.rule, log_density.repeat(1, count), log_window).view(count, -1)

    def training_step(self, rows: Tensor) -> Tensor:
        """A sum over the batch's rows, scaled to the mean over all rows, plus the KL and the priors counted once."""
        fits, once = self._log_likelihoods(rows), self.model.effects.kl() + self.model.penalty()
        if self.neural is not None:
            members = torch.arange(len(fits), device=rows.device)[:, None]
            fits = fits * (self.neural.folds[rows] != members) / (len(fits) - 1)
        batches = current_rank().size * math.ceil(self.n_rows / self.batch_rows)
        return (once - batches * fits.sum()) / self.n_rows

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.neural is not None:
            lasso, ridge = self.recipe.penalties(self.n_rows, self.global_step / (self.rounds * self.steps_per_round))
            groups, members = self.neural.gate.encoder.penalty_group, self.network.members
            self.network.add_penalty_gradients(groups, lasso / members, ridge / members)

    def configure_optimizers(self) -> Any:
        rate, steps = self.recipe.learning_rate, self.rounds * self.steps_per_round
        groups: list[dict[str, Any]] = [{"params": list(self.model.parameters()), "lr": rate}]
        if self.neural is not None:
            groups = [groups[0] | {"lr": SHARED_RATE * rate}, {"params": list(self.network.parameters())}]
        optimiser = torch.optim.Adam(groups, rate, betas=(0.9, 0.99), fused=True)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: one_cycle(step / steps))
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _out_of_fold(self, folds: Tensor) -> Tensor:
        """(classes, rows)."""
        parts = []
        for start in range(0, len(folds), ROWS_AT_A_TIME):
            logits = self._members(rows := slice(start, start + ROWS_AT_A_TIME))
            parts.append(logits.gather(1, folds[rows].expand(len(logits), 1, -1))[:, 0])
        return torch.cat(parts, dim=1)

    def _optimism(self, folds: Tensor) -> float:
        """How much better a row fits under the members that trained on it, from a sample of the rows."""
        sample = torch.arange(0, self.n_rows, math.ceil(self.n_rows / 2048), device=folds.device)
        rows = current_rank().own(sample)
        fits = self._log_likelihoods(rows)
        gap = (fits.sum(0) - len(fits) * fits.gather(0, folds[None, rows])).sum()
        return float(summed(gap)) / (len(fits) - 1) / len(sample)

    @torch.no_grad()
    def review(self) -> dict[str, float]:
        """Refresh the effects, and say how the fit stands. The losses are minus the ELBO per row."""
        offset = None if self.neural is None else self._out_of_fold(self.neural.folds)
        levels = LevelSolver(self.model, self.data._replace(offset=offset))
        levels.solve(max_sweeps=1)
        loss, kl = -levels.elbo() / self.n_rows, float(self.model.effects.kl()) / self.n_rows
        if self.neural is None:
            return {"train/loss": loss, "train/kl": kl}
        return {"validation/loss": loss, "train/loss": loss - self._optimism(self.neural.folds), "train/kl": kl}
