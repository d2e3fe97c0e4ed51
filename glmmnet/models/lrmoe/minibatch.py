"""The Mixed LRMoE by minibatch: gate and experts by Adam, between natural-gradient steps on the random effects."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from glmmnet.models.lrmoe.gate_quadrature import expected_log_likelihood
from glmmnet.models.lrmoe.gate_recipe import GateRows
from glmmnet.models.lrmoe.levels import LevelSolver
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio
from glmmnet.nn.inputs import ROWS_AT_A_TIME, Inputs
from glmmnet.nn.network import Network
from glmmnet.training.cross_fitting import CrossFittedModule
from glmmnet.training.recipe import EnsembleRecipe

ROUNDS = 12
"""How often the effects are refreshed."""
SHARED_RATE = 0.25
"""The linear gate and the experts start near their optimum, so they learn at this share of the network's rate."""


class GateModule(CrossFittedModule):
    """A neural gate is cross-fitted. The linear gate and the experts are common to its members."""

    def __init__(
        self, model: MixtureOfExperts, data: Portfolio, neural: GateRows | None, recipe: EnsembleRecipe, n_rows: int
    ) -> None:
        super().__init__()
        self.model, self.data, self.neural = model, data, neural
        self.plan(recipe, n_rows, ROUNDS)
        if neural is None:
            self.watch = "train/loss"
        else:
            self.network, self.folds = neural.gate.network, neural.folds
            self.inputs = Inputs(neural.gate.encoder, neural.features)

    def on_train_start(self) -> None:
        self.rule = self.model.fitting_rule()

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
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
        loss = -self.batch_share() * fits.sum() if self.neural is None else self.members_loss(fits, rows) / len(fits)
        return loss + once / self.n_rows

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.neural is not None and isinstance(self.network, Network):
            lasso, ridge = self.penalties()
            groups, members = self.neural.gate.encoder.penalty_group, self.network.members
            self.network.add_penalty_gradients(groups, lasso / members, ridge / members)

    def configure_optimizers(self) -> Any:
        rate = self.recipe.learning_rate
        groups: list[dict[str, Any]] = [{"params": list(self.model.parameters()), "lr": rate}]
        if self.neural is not None:
            groups = [groups[0] | {"lr": SHARED_RATE * rate}, {"params": list(self.network.parameters())}]
        return self.optimising(groups)

    def loss_parts(self, loss: float) -> dict[str, float]:
        kl = float(self.model.effects.kl()) / self.n_rows
        return {"loss": loss, "fit": loss - kl, "kl": kl}

    def distributions(self) -> dict[str, Any]:
        effects = {f"effects/group_{at + 1}": group.mean for at, group in enumerate(self.model.effects.groups)}
        return super().distributions() | effects

    def _out_of_fold(self, folds: Tensor) -> Tensor:
        """(classes, rows)."""
        parts = []
        for start in range(0, len(folds), ROWS_AT_A_TIME):
            logits = self._members(rows := slice(start, start + ROWS_AT_A_TIME))
            parts.append(logits.gather(1, folds[rows].expand(len(logits), 1, -1))[:, 0])
        return torch.cat(parts, dim=1)

    @torch.no_grad()
    def review(self) -> dict[str, float]:
        """Refresh the effects, and say how the fit stands. The losses are minus the ELBO per row."""
        offset = None if self.neural is None else self._out_of_fold(self.neural.folds)
        levels = LevelSolver(self.model, self.data._replace(offset=offset))
        levels.solve(max_sweeps=1)
        loss, kl = -levels.elbo() / self.n_rows, float(self.model.effects.kl()) / self.n_rows
        if self.neural is None:
            return {"train/loss": loss, "train/kl": kl}
        return {"validation/loss": loss, "train/loss": loss - self.optimism(self._log_likelihoods), "train/kl": kl}
