"""One network, with the ELBO sampled inside Adam and early stopping."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Observations
from glmmnet.errors import FitError, InputError
from glmmnet.nn.network import Network
from glmmnet.nn.random_effects import gaussian_kl
from glmmnet.nn.ranks import summed
from glmmnet.solvers.mixed import DIVERGED
from glmmnet.solvers.shapes import fit_shapes
from glmmnet.training.network_module import NetworkModule
from glmmnet.training.network_rows import NetworkRows
from glmmnet.training.recipe import SingleRecipe

PRIOR_WAITS = 500


class SampledEffects(nn.Module):
    """One group's posterior as the GLMMNet paper has it: a mean, and a scaled softplus for the sd."""

    SD_MULTIPLIER = 0.01

    def __init__(self, n_levels: int) -> None:
        super().__init__()
        self.mean = nn.Parameter(torch.zeros(n_levels, dtype=torch.float64))
        self.raw_sd = nn.Parameter(torch.zeros(n_levels, dtype=torch.float64))

    @property
    def sd(self) -> Tensor:
        return self.SD_MULTIPLIER * nn.functional.softplus(self.raw_sd)

    def draw(self) -> Tensor:
        """One reparametrised draw of every level's effect."""
        return self.mean + self.sd * torch.randn_like(self.mean)


class SingleNetworkModule(NetworkModule):
    """One network, the posteriors and the family's shapes, all by gradient descent. The last rows are held out.

    A batch's loss is its mean negative log-likelihood plus KL / rows, so an epoch counts the KL once.
    """

    running_loss: Tensor

    def __init__(self, share: NetworkRows, recipe: SingleRecipe) -> None:
        super().__init__(share, recipe)
        self.recipe, self.rounds, self.patience = recipe, recipe.max_epochs, recipe.patience
        self.trained_rows = self.n_rows - math.ceil(recipe.validation_fraction * self.n_rows)
        if self.trained_rows < 1:
            raise InputError(f"{self.n_rows} rows are too few to hold some out for early stopping. Give more rows.")
        self.batch_rows = min(recipe.batch_size, self.trained_rows)
        self.steps_per_round = math.ceil(self.trained_rows / self.batch_rows)
        self.first_held_out = int((self.positions < self.trained_rows).sum())
        self.held_out = self.data.take(slice(self.first_held_out, None))
        self.posteriors = [SampledEffects(len(group.mean)).to(group.mean.device) for group in self.groups.values()]
        self.posterior_modules = nn.ModuleList(self.posteriors)
        self.register_buffer("running_loss", self.data.y.new_zeros(()))
        self.free_shapes = nn.Parameter(self.family.unconstrain(self.solver.shapes))
        self.free_shapes.requires_grad_(bool(self.solver.shapes) and not self.squared_error)

    def _eta(self, outputs: Tensor, data: Observations, effects: list[Tensor]) -> Tensor:
        eta = outputs[0] + data.offset + self.solver.coefficients[0]
        for values, codes in zip(effects, data.codes, strict=False):
            eta = eta + values[codes]
        return eta

    def _losses(self, data: Observations, eta: Tensor, variance: Tensor | None = None) -> Tensor:
        shapes = self.family.constrain(self.free_shapes)
        if self.squared_error:
            return self.squared_errors(data, eta, shapes) / self.predictor.scale**2
        return -Likelihood(self.family, data).log_prob(eta, variance, shapes)

    def _kl(self, learn: bool = True) -> Tensor:
        """A learned prior variance is set to its optimum, the posteriors' mean second moment."""
        total = self.data.y.new_zeros(())
        chains: list[Any] = list(self.solver.effects)
        priors = {group: prior for own in chains for group, prior in zip(own.groups, own.priors, strict=True)}
        for posterior, group in zip(self.posteriors, self.groups.values(), strict=True):
            variance = posterior.sd.square()
            # The posteriors start almost at a point, and a prior that followed at once would hold them there.
            if learn and priors[group].sd is None and self.global_step >= PRIOR_WAITS:
                group.prior_variance = (posterior.mean.square() + variance).mean().detach()
            total = total + gaussian_kl(posterior.mean, variance, group.prior_variance)
        return total / self.trained_rows

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self.running_loss.zero_()

    def training_step(self, rows: Tensor) -> Tensor:
        data = self.data.take(rows)
        eta = self._eta(self.batch_outputs(rows), data, [posterior.draw() for posterior in self.posteriors])
        loss = self._losses(data, eta).sum()
        self.running_loss += loss.detach()
        loss = loss * self.batch_share() + self._kl()
        network = self.predictor.network
        return (
            loss + self.recipe.l2 * network.squared_weights()
            if self.recipe.l2 and isinstance(network, Network)
            else loss
        )

    def configure_optimizers(self) -> Any:
        # Keras's settings of Adam.
        adam = partial(torch.optim.Adam, eps=1e-7, fused=not self.trainer.gradient_clip_val)
        self.recipe = replace(self.recipe, optimizer=adam) if self.recipe.optimizer == "adam" else self.recipe
        return self.optimising([parameter for parameter in self.parameters() if parameter.requires_grad])

    @torch.no_grad()
    def loss_parts(self, loss: float) -> dict[str, float]:
        kl = float(self._kl(learn=False))
        return {"loss": loss, "fit": loss - kl, "kl": kl}

    def distributions(self) -> dict[str, Any]:
        means = {f"effects/{name}": own.mean for name, own in zip(self.groups, self.posteriors, strict=True)}
        return super().distributions() | means

    def _held_out_predictor(self) -> tuple[Tensor, Tensor | None]:
        outputs = self.outputs(self.first_held_out, len(self.inputs))
        eta = self._eta(outputs, self.held_out, [posterior.mean for posterior in self.posteriors])
        pairs = zip(self.posteriors, self.held_out.codes, strict=False)
        variances = [posterior.sd.square()[codes] for posterior, codes in pairs]
        return eta, torch.stack(variances).sum(0) if variances else None

    @torch.no_grad()
    def review(self) -> dict[str, float]:
        eta, variance = self._held_out_predictor()
        held_out = float(summed(self._losses(self.held_out, eta, variance).sum())) / (self.n_rows - self.trained_rows)
        trained, kl = float(summed(self.running_loss)) / self.trained_rows, float(self._kl())
        if not math.isfinite(trained + kl):
            raise FitError(DIVERGED)
        part, shapes = (
            "squared_error" if self.squared_error else "expected_nll",
            self.family.constrain(self.free_shapes),
        )
        return {
            "validation/loss": held_out + kl,
            f"validation/{part}": held_out,
            "train/loss": trained + kl,
            f"train/{part}": trained,
            "train/kl": kl,
            **self.group_sds(),
            **self.validation_scores(self.held_out, eta, shapes),
        }

    @torch.no_grad()
    def finish(self) -> None:
        for posterior, group in zip(self.posteriors, self.groups.values(), strict=True):
            group.mean, group.variance = posterior.mean.detach(), posterior.sd.square()
        self.solver.shapes = self.family.constrain(self.free_shapes.detach())
        if self.squared_error:
            # Squared error learns no dispersion, so it comes from the held-out rows.
            eta, likelihood = self._held_out_predictor()[0], Likelihood(self.family, self.held_out)
            self.solver.shapes = fit_shapes(
                self.family, self.solver.shapes, lambda shapes: summed(likelihood.log_prob(eta, None, shapes).sum())
            )
        self._fit_shape_parts()

    def _fit_shape_parts(self) -> None:
        """Shapes that follow features are fitted after the mean."""
        solver, stage = self.solver, tuple(range(1, len(self.solver.spans)))
        solver.offsets[0] = self.data.offset + self.outputs(0, len(self.inputs))[0]
        if len(solver.coefficients) > len(solver.spans) or any(own.predictor for own in solver.effects):
            solver.stages = [stage]
            self.settled = solver.solve(tolerance=1e-3)
        self.covariances = solver.covariances([stage] if stage else [])
