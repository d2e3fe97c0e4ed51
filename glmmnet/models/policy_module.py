"""What the LightningModules share that train under a Trainer of one's own."""

from __future__ import annotations

import copy
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pytorch_lightning as pl
import torch
from torch import Tensor
from torchmetrics import MeanMetric

from glmmnet.distributions.observations import codes_of
from glmmnet.errors import InputError, suggest
from glmmnet.models.base import Estimator
from glmmnet.models.evaluation import censored_losses
from glmmnet.models.policy_data import Batch, PolicyDataModule
from glmmnet.scoring.metrics import Outcomes, metric_collection
from glmmnet.training.optimisers import make_optimizer, scheduled
from glmmnet.training.recipe import Recipe

SCORES = ("rmse", "deviance", "predicted_over_actual")


class PolicyModule(pl.LightningModule):
    """Everything is a parameter, and one optimiser trains it. ``template`` is the estimator with these settings.

    It logs ``train/loss`` and its parts, and under ``validation/`` and ``test/`` the ``loss`` (the predictive negative
    log-likelihood), ``rmse``, ``deviance`` and ``predicted_over_actual``. ``predict`` gives prices.
    """

    kind: ClassVar[type[Estimator]]
    recipe: Recipe

    def __init__(self, data: PolicyDataModule, template: Estimator) -> None:
        super().__init__()
        self.template, self.schema, self.n_rows = template, data.schema, len(data.whole)
        self.level_rows = [
            codes.bincount(minlength=len(g))
            for codes, g in zip(codes_of(data.whole.rows), data.schema.groups, strict=True)
        ]
        self.losses = torch.nn.ModuleDict({stage: MeanMetric() for stage in ("validation", "test")})
        self.scores = torch.nn.ModuleDict({at: metric_collection(SCORES).clone(f"{at}/") for at in self.losses})
        self.curve: dict[int, dict[str, float]] = {}
        self._pricing: Estimator | None = None

    def _remember(self, settings: dict[str, Any]) -> None:
        """A checkpoint keeps the plain settings. Classes and priors are given to ``load_from_checkpoint`` again."""

        def plain(value: Any) -> bool:
            items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else None
            return isinstance(value, str | int | float | None) if items is None else all(map(plain, items))

        self.hparams.update({name: value for name, value in settings.items() if plain(value)})
        self._hparams_initial = copy.deepcopy(self.hparams)

    def log_likelihoods(self, batch: Batch) -> Tensor:
        """Each row's, averaged over the posterior of its effects."""
        raise NotImplementedError

    def penalty(self) -> Tensor | float:
        """The KL divergences and any other priors' share of the loss, for the whole training table."""
        raise NotImplementedError

    def _fill(self, model: Any) -> None:
        """Give a copy of the template what the module has learned."""
        raise NotImplementedError

    def _snapshot(self) -> Any:
        model = copy.copy(self.template)
        model.schema_, model.used_ = self.schema, {}
        with torch.no_grad():
            self._fill(model)
        return model

    def estimator(self, data: PolicyDataModule) -> Any:
        if data.schema != self.schema:
            raise InputError(
                "This data module is not the one that the module was made with: its columns or levels differ."
            )
        model, history = self._snapshot(), pd.DataFrame.from_dict(self.curve, orient="index", dtype=float)
        model._note_fit(data.training, history.rename_axis("step"), [])
        return model

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        fit, penalty = -self.log_likelihoods(batch).mean(), self.penalty() / self.n_rows
        parts = {"train/loss": fit + penalty, "train/expected_nll": fit, "train/kl": penalty}
        self.log_dict(parts, on_epoch=True, on_step=True, batch_size=len(batch))
        return fit + penalty

    def on_train_epoch_end(self) -> None:
        found = {name.removesuffix("_epoch"): float(at) for name, at in self.trainer.callback_metrics.items()}
        self.curve[self.global_step] = {name: at for name, at in found.items() if name.endswith("/loss")}

    def on_validation_start(self) -> None:
        self._pricing = self._snapshot()

    on_test_start = on_predict_start = on_validation_start

    def forward(self, batch: Batch) -> Tensor:
        """Each row's price, with a column for each response if there are several."""
        model = self._snapshot() if self.training or self._pricing is None else self._pricing
        with torch.no_grad():
            prices = [model._predict_distribution(batch.rows, name).mean() for name in self.schema.targets]
        return torch.from_numpy(prices[0] if len(prices) == 1 else np.column_stack(prices))

    def _score(self, stage: str, batch: Batch) -> None:
        if not batch.records or self._pricing is None:
            raise InputError(f"The {stage} rows lack the target's column, so they can be predicted but not scored.")
        forecasts = {name: self._pricing._predict_distribution(batch.rows, name) for name in batch.records}
        losses = np.sum([censored_losses(forecasts[name], record) for name, record in batch.records.items()], 0)
        self.losses[stage].update(torch.tensor(losses, dtype=torch.float32, device=self.device))  # type: ignore[operator]
        self.log(f"{stage}/loss", self.losses[stage], prog_bar=True)  # type: ignore[arg-type]
        name, record = next(iter(batch.records.items()))
        if record.exact.any():
            exact = batch.take(np.flatnonzero(record.exact))
            forecast = forecasts[name] if record.exact.all() else self._pricing._predict_distribution(exact.rows, name)
            scores: Any = self.scores[stage]
            scores.update(
                Outcomes(forecast, exact.records[name].bounds.low.numpy(), exact.rows.weights, exact.rows.exposure)
            )
            self.log_dict(scores)

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self._score("validation", batch)

    def test_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self._score("test", batch)

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        return self(batch)

    def on_validation_end(self) -> None:
        self._pricing = None

    on_test_end = on_predict_end = on_validation_end

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch

    def configure_optimizers(self) -> Any:
        steps, scheduler = self.trainer.estimated_stepping_batches, self.recipe.scheduler
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimiser = make_optimizer(self.recipe.optimizer, trained, self.recipe.learning_rate, fused=False)
        # A Trainer with no end has no length to spread a schedule over.
        endless = not 0 < steps < float("inf")
        return scheduled(optimiser, "none" if endless else scheduler, 1 if endless else int(steps), "validation/loss")


def refuse_others(kind: type, settings: dict[str, Any], known: tuple[str, ...]) -> None:
    for name in settings.keys() - set(known):
        raise InputError(f"{kind.__name__} has no setting {name!r}. {suggest(name, known)}")
