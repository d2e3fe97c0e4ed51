"""The Mixed LRMoE for a Trainer of one's own."""

from __future__ import annotations

import copy
import warnings
from typing import Any

import torch
from torch import Tensor

from glmmnet.errors import FitWarning
from glmmnet.models.lrmoe.estimator import MixedLRMoE
from glmmnet.models.lrmoe.information import coefficient_covariance
from glmmnet.models.lrmoe.stages import Fit, in_order
from glmmnet.models.lrmoe.summary import figures_of
from glmmnet.models.policy_data import Batch, PolicyDataModule
from glmmnet.models.policy_module import PolicyModule, refuse_others
from glmmnet.nn import NeuralGate, RandomEffect
from glmmnet.nn.inputs import InputEncoder
from glmmnet.nn.random_effects import RandomEffects
from glmmnet.priors import Normal

_OF_THE_MIXTURE = (
    "experts",
    "n_classes",
    "loadings",
    "reference_class",
    "n_starts",
    "gate_sd",
    "prior_sd",
    "random_state",
)
_OF_THE_GATE = ("gate", "network", "hidden", "optimizer", "scheduler", "learning_rate")
ROUGH = 1e-4


class MixedLRMoEModule(PolicyModule):
    """The experts, a linear gate with any ``NeuralGate`` beside it, and a ``RandomEffect`` for each group.

    data: the ``PolicyDataModule``. A mixture needs a good start, so a linear gate is first fitted roughly to its rows.

    The keywords are ``MixedLRMoE``'s: experts, n_classes, gate, loadings, reference_class, n_starts, gate_sd, prior_sd,
    network, hidden, optimizer, scheduler, learning_rate and random_state. ``MixedLRMoE.from_module(module, data)``
    makes an estimator of it.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> data = glmmnet.lightning.PolicyDataModule(policies, "claims", groups=["group1"], exposure="exposure")
    >>> module = glmmnet.lightning.MixedLRMoEModule(data, experts=["poisson"] * 2, n_starts=1)
    """

    kind = MixedLRMoE
    template: MixedLRMoE

    def __init__(self, data: PolicyDataModule, **settings: Any) -> None:
        refuse_others(type(self), settings, (*_OF_THE_MIXTURE, *_OF_THE_GATE))
        own: Any = {"random_state": 0} | {name: settings[name] for name in _OF_THE_MIXTURE if name in settings}
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            start = MixedLRMoE(**data.roles, **own, gate="linear", tolerance=ROUGH).fit(data.training, data.targets)
        super().__init__(
            data, start.set_params(gate=MixedLRMoE.gate, tolerance=MixedLRMoE.tolerance).set_params(**settings)
        )
        self._remember(settings)
        self.recipe, self.mixture = start._recipe({}), start._model.select(range(start.n_classes_))
        self.random_effects = [RandomEffect(len(group.mean), Normal(1.0)) for group in self.mixture.effects.groups]
        for effect, group in zip(self.random_effects, self.mixture.effects.groups, strict=True):
            effect.mean.data, effect.log_sd.data = group.mean.float(), group.variance.log().float() / 2
        self.effect_modules, self.gate = torch.nn.ModuleList(self.random_effects), None
        self.mixture.loadings.requires_grad_(bool(self.random_effects))
        if start.gate == "neural":
            encoder = InputEncoder.learn(self.schema, data.whole.rows, self.recipe.n_bins, "standard")
            self.gate = NeuralGate(encoder, self.recipe.new_network(encoder, self.schema, {}, start.n_classes_, 1))

    def log_likelihoods(self, batch: Batch) -> Tensor:
        responses = self.template._responses(batch.records, self.template._families(), batch.rows)
        data = self.template._linear_rows(batch.rows, responses).to(self.device)
        if self.gate is not None:
            data = data._replace(offset=self.gate(self.gate.encoder.compact(batch.rows).to(self.device)).double())
        moments = (effect(codes) for effect, codes in zip(self.random_effects, data.codes, strict=True))
        effects = [(mean.double(), variance.double().sqrt()) for mean, variance in moments]
        return self.mixture(data, self.mixture.fitting_rule(), effects)

    def penalty(self) -> Tensor:
        return sum((effect.kl() for effect in self.random_effects), self.mixture.penalty())

    def _fill(self, model: Any) -> None:
        model._model = self.mixture.select(range(self.mixture.n_classes)).cpu()
        model._model.effects = RandomEffects(
            [own.frozen(n) for own, n in zip(self.random_effects, self.level_rows, strict=True)]
        )
        model._gate = self.gate and copy.deepcopy(self.gate).cpu()

    def estimator(self, data: PolicyDataModule) -> MixedLRMoE:
        model = super().estimator(data)
        fit = in_order(
            Fit(model._model, model._gate, model._observed(data.training, data.whole.rows, data.targets), True)
        )
        model._model, model._figures = fit.model, figures_of(fit)
        model._covariance = None if fit.gate else coefficient_covariance(fit.model, fit.data, model._reference)
        return model
