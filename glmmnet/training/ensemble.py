"""A cross-fitted ensemble of networks, trained by minibatch between natural-gradient steps on the random effects."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from glmmnet.distributions.family import picked
from glmmnet.nn.ranks import summed
from glmmnet.training.network_module import NetworkModule, Share
from glmmnet.training.recipe import EnsembleRecipe

ROUNDS = 10
"""How often the effects are refreshed."""
SMALL_TABLE = 20_000
PROBE_ROWS = 2048


class Candidate(NamedTuple):
    """One way to regularise: a multiple of the recipe's sparsity, with or without the piecewise-linear inputs."""

    sparsity: float
    ramps: bool


FLEXIBLE, SMOOTH = Candidate(1.0, True), Candidate(2.5, False)


def candidates(n_rows: int) -> list[Candidate]:
    """On a small table the choice matters and a second ensemble costs little, so the left-out rows decide."""
    return [FLEXIBLE, SMOOTH] if n_rows <= SMALL_TABLE else [FLEXIBLE]


class EnsembleModule(NetworkModule):
    """Each fold of the rows is left out by one member of each candidate; members are ordered by fold, then candidate.

    So every row has an output from a network that never saw it. Those outputs are the offset when the effects and the
    dispersion are refreshed, which keeps overfitting out of both, and they give the validation loss.
    """

    blend: Tensor
    open_inputs: Tensor
    strengths: Tensor

    def __init__(self, share: Share, recipe: EnsembleRecipe) -> None:
        super().__init__(share, recipe)
        self.recipe, self.candidates, device = recipe, candidates(share.n_rows), self.data.y.device
        self.batch_rows, self.trained_rows = recipe.batch_rows(self.n_rows), self.n_rows
        self.rounds = min(ROUNDS, recipe.steps(self.n_rows))
        self.steps_per_round = math.ceil(recipe.steps(self.n_rows) / self.rounds)
        self.spare_rounds = 2 * self.rounds if self.n_rows > SMALL_TABLE and recipe.max_epochs is None else 0
        self.folds = self.positions * recipe.n_members // self.n_rows
        self.fold_edges = [0, *self.folds.bincount(minlength=recipe.n_members).cumsum(0).tolist()]
        self.left_out = torch.arange(recipe.n_members, device=device).repeat_interleave(len(self.candidates))[:, None]
        self.register_buffer("blend", self.data.y.new_full((len(self.candidates),), 1 / len(self.candidates)))
        self._set_penalties()
        self.solver.solve(max_steps=3)

    def _set_penalties(self) -> None:
        encoder, members = self.predictor.encoder, self.candidates * self.recipe.n_members
        first_layer = self.predictor.network.weights[0]
        self.open_inputs = torch.ones_like(first_layer[:, :, :1].detach())
        self.open_inputs[[not member.ramps for member in members], encoder.ramps] = 0
        self.strengths = first_layer.new_tensor([[member.sparsity] for member in members])
        with torch.no_grad():
            first_layer *= self.open_inputs

    def on_train_start(self) -> None:
        self._refresh_offset()
        self._hold_the_rest()

    def _out_of_fold(self) -> Tensor:
        """(candidates, rows)."""
        count, stretches = len(self.candidates), itertools.pairwise(self.fold_edges)
        parts = [self.outputs(*rows, slice(fold * count, (fold + 1) * count)) for fold, rows in enumerate(stretches)]
        return torch.cat(parts, dim=1)

    @torch.no_grad()
    def _refresh_offset(self, choose: bool = False) -> None:
        outputs = self._out_of_fold()
        if choose and len(outputs) == 2:
            blends = outputs.new_tensor([[1, 0], [0.5, 0.5], [0, 1]])
            self.blend = blends[summed(self._fit(slice(None), blends @ outputs).sum(1)).argmax()]
        self.solver.offset = self.data.offset + self.blend @ outputs

    @torch.no_grad()
    def _hold_the_rest(self) -> None:
        """Fix everything but the networks for the next round."""
        eta, self.variance = self.solver.predictor()
        self.rest = eta - self.solver.offset + self.data.offset
        if self.squared_error:
            self.noise = summed(self.squared_errors(self.data, eta, self.solver.shapes).sum()) / self.n_rows + 1e-300

    def _fit(self, rows: Tensor | slice, outputs: Tensor) -> Tensor:
        """Each row's expected log-likelihood, up to a constant, under each of (k, rows) network outputs."""
        eta, shapes = outputs + picked(self.rest, rows), self.solver.shapes
        if self.squared_error:
            return self.squared_errors(self.data.take(rows), eta, shapes) / (-2 * self.noise)
        variance = None if self.variance is None else picked(self.variance, rows)
        y, volume = picked(self.data.y, rows), self.data.volume.take(rows)
        return self.family.expected_kernel(y, eta, variance, shapes, volume)

    def training_step(self, rows: Tensor) -> Tensor:
        seen = picked(self.folds, rows) != self.left_out
        fit = (self._fit(rows, self.batch_outputs(rows)) * seen).sum()
        loss = fit * (self.batch_share() * self.recipe.n_members / (1 - self.recipe.n_members))
        return loss + self.predictor.embeddings.penalty() / self.n_rows if len(self.embedded) else loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        network, progress = self.predictor.network, self.global_step / (self.rounds * self.steps_per_round)
        lasso, ridge = self.recipe.penalties(self.n_rows, progress)
        network.add_penalty_gradients(self.predictor.encoder.penalty_group, lasso * self.strengths, ridge)
        if len(self.candidates) > 1:
            network.weights[0].grad *= self.open_inputs

    def configure_optimizers(self) -> Any:
        rate, steps = self.recipe.learning_rate, self.rounds * self.steps_per_round
        optimiser = torch.optim.AdamW(self.parameters(), rate, betas=(0.9, 0.99), weight_decay=0.01, fused=True)
        # The spare rounds, if they are used, make a second cycle of twice the length.
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: one_cycle(step / steps if step < steps else (step / steps - 1) / 2)
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    @torch.no_grad()
    def review(self) -> dict[str, float]:
        """Refresh the effects and the shapes on the out-of-fold outputs, and say how the fit stands."""
        self._refresh_offset(choose=True)
        self.solver.step()
        self.solver.refit_shapes()
        self._hold_the_rest()
        figures, optimism = self.solver.figures(self.group_names), self._optimism()
        validation = {f"validation/{part}": figures[f"train/{part}"] for part in ("loss", "expected_nll")}
        trained = {f"train/{part}": figures[f"train/{part}"] - optimism for part in ("loss", "expected_nll")}
        eta = self.rest + self.solver.offset - self.data.offset
        return validation | figures | trained | self.validation_scores(self.data, eta, self.solver.shapes)

    def _optimism(self) -> float:
        """How much better a row fits under the members that trained on it, from a sample of the rows."""
        every = math.ceil(self.n_rows / PROBE_ROWS)
        rows = self.rank.own(torch.arange(0, self.n_rows, every, device=self.folds.device))
        outputs = self.predictor(self.inputs[rows], self.embedded[:, rows]).unflatten(0, (self.recipe.n_members, -1))
        fits = self._fit(rows, self.blend @ outputs)
        gap = (fits.sum(0) - self.recipe.n_members * fits.gather(0, self.folds[None, rows])).sum()
        return float(summed(gap)) / (self.recipe.n_members - 1) / math.ceil(self.n_rows / every)

    @torch.no_grad()
    def finish(self) -> None:
        """Settle the effects under the ensemble's mean. The shapes stay as the out-of-fold errors set them."""
        if self.solver.shapes:
            self._refresh_offset()
            self.solver.refit_shapes(steps=10)
        self.predictor.keep(self.blend.repeat(self.recipe.n_members))
        self.solver.offset = self.data.offset + self.outputs(0, len(self.inputs)).mean(0)
        self.solver.solve(tolerance=1e-3, fit_shapes=False)

    def get_extra_state(self) -> dict[str, Any]:
        return {"intercept": self.solver.coefficients, "shapes": dict(self.solver.shapes)}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        device = self.data.y.device
        self.solver.coefficients = state["intercept"].to(device)
        self.solver.shapes = {name: value.to(device) for name, value in state["shapes"].items()}


def one_cycle(progress: float, rise: float = 0.15, first: float = 0.04) -> float:
    """The share of the peak rate: half a cosine up from ``first``, and half a cosine down to zero."""
    if progress < rise:
        return first + (1 - first) * (1 - math.cos(math.pi * progress / rise)) / 2
    return (1 + math.cos(math.pi * (progress - rise) / (1 - rise))) / 2
