"""GLMMNet for a Trainer of one's own."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from glmmnet.models.effects import Effects
from glmmnet.models.mixed.glmmnet import GLMMNet
from glmmnet.models.network_policy_module import NetworkPolicyModule
from glmmnet.models.policy_data import PolicyDataModule
from glmmnet.nn import RandomEffect
from glmmnet.nn.embeddings import Embeddings
from glmmnet.nn.random_effects import RandomEffects


class GLMMNetModule(NetworkPolicyModule):
    """A network, a ``RandomEffect`` for each of the data's groups, and a ``LikelihoodHead``.

    data: the ``PolicyDataModule``, which gives the columns, the levels and the starting values.

    The keywords are ``GLMMNet``'s: family, link, power, prior, prior_sd, network, optimizer, scheduler, learning_rate,
    hidden, activation and n_bins. ``GLMMNet.from_module(module, data)`` makes an estimator of it.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> data = glmmnet.lightning.PolicyDataModule(policies, "claims", groups=["group1"], exposure="exposure")
    >>> module = glmmnet.lightning.GLMMNetModule(data, family="poisson")  # then Trainer().fit(module, data)
    """

    kind = GLMMNet

    def __init__(self, data: PolicyDataModule, **settings: Any) -> None:
        super().__init__(data, settings, ("prior", "prior_sd"), lambda template: Embeddings())
        assert isinstance(self.template, GLMMNet)
        priors, first_sd = self.template._priors(), 0.1 * self.predictor.scale
        self.random_effects = [RandomEffect(len(group), priors[group.name], first_sd) for group in self.schema.groups]
        self.effect_modules = torch.nn.ModuleList(self.random_effects)

    def effects(self, codes: Tensor) -> tuple[Tensor | float, Tensor | None, None]:
        if not self.random_effects:
            return 0.0, None, None
        each = [torch.stack(effect(own)) for effect, own in zip(self.random_effects, codes, strict=True)]
        mean, variance = torch.stack(each).sum(0)
        return mean, variance, None

    def penalty(self) -> Tensor | float:
        return sum(effect.kl() for effect in self.random_effects)

    def _frozen_effects(self) -> Effects:
        groups = [effect.frozen(rows) for effect, rows in zip(self.random_effects, self.level_rows, strict=True)]
        return Effects(self.schema, [group.name for group in self.schema.groups], RandomEffects(groups))
