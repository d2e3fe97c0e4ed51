"""A cross-fitted ensemble of networks, trained by minibatch between natural-gradient steps on the random effects."""

from __future__ import annotations

import itertools
from typing import Any

import torch
from torch import Tensor

from glmmnet.distributions.components import take_rows
from glmmnet.distributions.family import picked, times
from glmmnet.nn.members import evaluating
from glmmnet.nn.network import Network
from glmmnet.nn.ranks import summed
from glmmnet.training.cross_fitting import CrossFittedModule
from glmmnet.training.network_module import NetworkModule
from glmmnet.training.network_rows import Companion, NetworkRows
from glmmnet.training.recipe import EnsembleRecipe, candidates

ROUNDS = 10
"""How often the effects are refreshed."""
SECOND_CYCLE_ROWS = 8000
SHARES = 21
EVEN_SHARE_PRIOR, EVEN_SHARE_PRICE = 2.0, 0.003
"""How strongly the companion's share is drawn towards a half, and the most log-likelihood a row that this may cost."""


class EnsembleModule(NetworkModule, CrossFittedModule):
    """Each fold is left out by one member of each candidate; members are ordered by fold, then candidate."""

    blend: Tensor
    open_inputs: Tensor
    strengths: Tensor

    def __init__(self, share: NetworkRows, recipe: EnsembleRecipe) -> None:
        super().__init__(share, recipe)
        self.plan(recipe, share.n_rows, ROUNDS)
        self.candidates, self.companion = candidates(share.n_rows, recipe), share.companion
        open_ended = recipe.max_epochs is None and recipe.scheduler in ("one_cycle", "none")
        self.spare_rounds, self.kl = 2 * self.rounds * (self.n_rows >= SECOND_CYCLE_ROWS and open_ended), 0.0
        self.folds = self.positions * recipe.n_members // self.n_rows
        self.fold_edges = [0, *self.folds.bincount(minlength=recipe.n_members).cumsum(0).tolist()]
        self.register_buffer("blend", self.data.y.new_full((len(self.candidates),), 1 / len(self.candidates)))
        if isinstance(self.predictor.network, Network):
            self._set_penalties(self.predictor.network)
        self.solver.solve(max_steps=3)

    def _set_penalties(self, network: Network) -> None:
        encoder, members = self.predictor.encoder, self.candidates * self.recipe.n_members
        first_layer = network.weights[0]
        self.open_inputs = torch.ones_like(first_layer[:, :, :1].detach())
        self.open_inputs[[not member.ramps for member in members], encoder.ramps] = 0
        self.strengths = first_layer.new_tensor([[member.sparsity] for member in members])
        if any(member.sharpness != 1 for member in members):
            network.sharpness = first_layer.new_tensor([[[member.sharpness]] for member in members])
        with torch.no_grad():
            first_layer *= self.open_inputs

    def on_train_start(self) -> None:
        with evaluating(self):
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
        if choose and len(outputs) > 1:
            subsets = outputs.new_tensor(list(itertools.product((1, 0), repeat=len(outputs)))[:-1])
            blends = subsets / subsets.sum(1, keepdim=True)
            self.blend = blends[summed(self._fit(slice(None), blends @ outputs).sum(1)).argmax()]
        self.solver.offsets[0] = self.data.offset + self.blend @ outputs

    @torch.no_grad()
    def _hold_the_rest(self) -> None:
        """Fix everything but the networks for the next round."""
        at = self.solver.predictors()
        self.rest = at._replace(values=[at.values[0] - self.solver.offsets[0] + self.data.offset, *at.values[1:]])
        self.held_shapes = at.shapes
        if self.squared_error:
            self.noise = summed(self.squared_errors(self.data, at.values[0], at.shapes).sum()) / self.n_rows + 1e-300

    def _fit(self, rows: Tensor | slice, outputs: Tensor) -> Tensor:
        """Each row's expected log-likelihood, up to a constant, under each of (..., rows) network outputs."""
        likelihood, shapes = self.rest.likelihood.take(rows), take_rows(self.held_shapes, rows)
        eta, variance = outputs + picked(self.rest.values[0], rows), self.rest.variances[0]
        if self.squared_error:
            return self.squared_errors(likelihood.data, eta, shapes) / (-2 * self.noise)
        return likelihood.kernel(eta, None if variance is None else picked(variance, rows), shapes)

    def training_step(self, rows: Tensor) -> Tensor:
        loss = self.members_loss(
            self._fit(rows, self.batch_outputs(rows)).unflatten(0, (self.recipe.n_members, -1)), rows
        )
        return loss + self.predictor.embeddings.penalty() / self.n_rows if len(self.embedded) else loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        network, (lasso, ridge) = self.predictor.network, self.penalties()
        if not isinstance(network, Network):
            return
        network.add_penalty_gradients(self.predictor.encoder.penalty_group, lasso * self.strengths, ridge)
        if len(self.candidates) > 1:
            network.weights[0].grad *= self.open_inputs

    def configure_optimizers(self) -> Any:
        return self.optimising(self.parameters())

    def loss_parts(self, loss: float) -> dict[str, float]:
        """The fit leaves out the likelihood's constant terms."""
        fit = loss / self.recipe.n_members / len(self.candidates)
        return {"loss": fit + self.kl, "fit": fit, "kl": self.kl}

    @torch.no_grad()
    def review(self) -> dict[str, float]:
        """Refresh the effects and the shapes on the out-of-fold outputs, and say how the fit stands."""
        self._refresh_offset(choose=True)
        self.solver.sweep()
        self._hold_the_rest()
        figures, optimism = self.solver.figures() | self.group_sds(), self.optimism(self._blended_fits)
        self.kl = figures["train/kl"]
        validation = {f"validation/{part}": figures[f"train/{part}"] for part in ("loss", "expected_nll")}
        trained = {f"train/{part}": figures[f"train/{part}"] - optimism for part in ("loss", "expected_nll")}
        eta = self.rest.values[0] + self.solver.offsets[0] - self.data.offset
        return validation | figures | trained | self.validation_scores(self.data, eta, self.held_shapes)

    def _blended_outputs(self, rows: Tensor) -> Tensor:
        """(folds, rows)."""
        outputs = self.predictor(self.inputs[rows], self.embedded[:, rows])
        return self.blend @ outputs.unflatten(0, (self.recipe.n_members, -1))

    def _blended_fits(self, rows: Tensor) -> Tensor:
        return self._fit(rows, self._blended_outputs(rows))

    def _share_of_companion(self, companion: Companion) -> float:
        """That which should fit new rows best. Neither side's own figure says so as it stands.

        The companion has seen these rows, which flatters it by its degrees of freedom. Each row has one network that
        has not, and their average will do better than that one, by as much as they disagree.
        """
        if companion.alone:
            return 1.0
        self._hold_the_rest()
        own = self.solver.offsets[0] - self.data.offset
        gap = companion.whole - self.rest.values[0] - own
        shares = torch.linspace(0, 1, SHARES, dtype=own.dtype, device=own.device)
        fits = summed(torch.stack([self._fit(slice(None), own + share * gap).sum() for share in shares]))
        sample = self.probe_rows()
        outputs = self._blended_outputs(rows := self.rank.own(sample))
        disagreement = summed((self._fit(rows, outputs.mean(0)) - self._fit(rows, outputs).mean(0)).sum())
        fits = (fits + (1 - shares).square() * disagreement * self.n_rows / len(sample)) / self.solver.excess
        prior = EVEN_SHARE_PRIOR * ((shares + shares[1]) * (1 + shares[1] - shares)).log()
        scores = (fits - shares * companion.freedom + prior).nan_to_num(-torch.inf)
        # Rows of one policy lie in several folds, which flatters the networks, so go up to halfway to an even share.
        aim = (shares[scores.argmax()] + 0.5) / 2
        return float(shares[((shares - aim).abs() + (scores < scores.max() - EVEN_SHARE_PRICE * self.n_rows)).argmin()])

    @torch.no_grad()
    def finish(self) -> None:
        """Settle the effects under the ensemble's mean. The shapes stay as the out-of-fold errors set them."""
        solver, fixed, share = self.solver, self.data.offset, 0.0
        if solver.shapes or self.companion is not None:
            self._refresh_offset()
            solver.solve(tolerance=1e-2, max_steps=10 if solver.shapes else 2)
        if self.companion is not None and (share := self._share_of_companion(self.companion)):
            fixed = self.data.offset + share * self.companion.terms
            solver.offsets[0] = fixed + (1 - share) * (solver.offsets[0] - self.data.offset)
            solver.solve(tolerance=1e-2, max_steps=10 if solver.shapes else 0)
        self.predictor.keep(self.blend.repeat(self.recipe.n_members))
        self.predictor.scale, self.companion_share = self.predictor.scale * (1 - share), share
        solver.offsets[0] = fixed + self.outputs(0, len(self.inputs), averaged=True)[0]
        self.settled = solver.solve(tolerance=1e-3, fit_shapes=False)
        self.covariances = solver.covariances()
        if self.family.multiplicative:
            at = solver.predictors()
            eta = at.values[0] + (0 if at.variances[0] is None else at.variances[0] / 2)
            prices = self.family.mean(self.family.parameters(eta, at.shapes, self.data.volume))
            actual, expected = (
                float(summed(times(own, self.data.volume.weights).sum())) for own in (self.data.y, prices)
            )
            self.totals = actual, expected

    def get_extra_state(self) -> dict[str, Any]:
        return self.solver.learned()

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.solver.restore(state)
