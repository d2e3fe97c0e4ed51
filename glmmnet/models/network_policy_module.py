"""What GLMMNet's and the embedding network's modules share."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from glmmnet.distributions.censoring import within_support
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Observations
from glmmnet.errors import InputError
from glmmnet.models.effects import Effects
from glmmnet.models.neural import NeuralEstimator
from glmmnet.models.parts import Part
from glmmnet.models.policy_data import Batch, PolicyDataModule
from glmmnet.models.policy_module import PolicyModule, refuse_others
from glmmnet.nn import LikelihoodHead
from glmmnet.nn.embeddings import Embeddings
from glmmnet.nn.inputs import InputEncoder
from glmmnet.nn.predictor import Predictor
from glmmnet.solvers.linear import LinearFit, LinearTerm


class NetworkPolicyModule(PolicyModule):
    """One network and a likelihood head. A subclass adds random effects or embeddings."""

    SETTINGS = (
        "family",
        "link",
        "power",
        "network",
        "optimizer",
        "scheduler",
        "learning_rate",
        "hidden",
        "activation",
        "n_bins",
    )

    def __init__(
        self,
        data: PolicyDataModule,
        settings: dict[str, Any],
        more: tuple[str, ...],
        vectors: Callable[[Any], Embeddings],
    ) -> None:
        refuse_others(type(self), settings, (*self.SETTINGS, *more))
        template = self.kind(**data.roles, **settings)
        assert isinstance(template, NeuralEstimator)
        super().__init__(data, template)
        self._remember(settings)
        template.schema_, self.recipe = data.schema, template._recipe({})
        self.head = LikelihoodHead(template.family, template.link, template.power)
        observed, rows = self.observations(data.whole), data.whole.rows
        start = self.head.start(observed.y, **observed.volume._asdict()) - float(observed.offset.mean())
        self.intercept = torch.nn.Parameter(torch.zeros(()))
        self.start, scale = start, Likelihood(self.head.family, observed).scale
        encoder, own = (
            InputEncoder.learn(self.schema, rows, getattr(self.recipe, "n_bins", 0), "standard"),
            vectors(template),
        )
        widths = {group.name: table.shape[2] for group, table in zip(self.schema.groups, own.tables, strict=False)}
        network = self.recipe.new_network(encoder, self.schema, widths, 1, 1, glorot=False)
        self.predictor, self.constant = Predictor(encoder, own, network, scale), LinearTerm.learn(self.schema, rows, [])

    def observations(self, batch: Batch) -> Observations:
        if len(batch.records) != 1:
            raise InputError(f"{type(self).__name__} takes one target. MixedLRMoEModule takes several.")
        data = next(iter(batch.records.values())).observations([self.head.family], batch.rows)
        return data._replace(y=within_support(self.head.family, data.y, data.volume))

    def effects(self, codes: Tensor) -> tuple[Tensor | float, Tensor | None, Tensor | None]:
        """What the groups add to each row's mean and variance, and their vectors for the network."""
        raise NotImplementedError

    def log_likelihoods(self, batch: Batch) -> Tensor:
        data, predictor = self.observations(batch).to(self.device), self.predictor
        inputs, (mean, variance, vectors) = (
            predictor.encoder(predictor.encoder.compact(batch.rows).to(self.device)),
            self.effects(data.codes),
        )
        eta = (
            predictor.of_vectors(inputs, vectors)[0]
            + predictor.scale * self.intercept
            + self.start
            + mean
            + data.offset
        )
        return self.head.expected_log_prob(data.y, eta, variance, bounds=data.bounds, **data.volume._asdict())

    def _frozen_effects(self) -> Effects:
        return Effects(self.schema)

    def _fill(self, model: Any) -> None:
        intercept = np.array([self.start + self.predictor.scale * float(self.intercept)])
        model._mean = Part(LinearFit(self.constant, intercept, np.zeros((1, 1))), self._frozen_effects())
        model.family_, model._shapes = (
            self.head.family,
            {name: at.detach().cpu() for name, at in self.head.shapes.items()},
        )
        model._network = copy.deepcopy(self.predictor).for_pricing()
        model._shape_parts, model._excess, model._mean_features = {}, 1.0, None
