"""The embedding network for a Trainer of one's own."""

from __future__ import annotations

from typing import Any

from torch import Tensor

from glmmnet.models.embedding.estimator import EntityEmbeddingNet
from glmmnet.models.network_policy_module import NetworkPolicyModule
from glmmnet.models.policy_data import PolicyDataModule
from glmmnet.nn import EntityEmbeddings


class EntityEmbeddingModule(NetworkPolicyModule):
    """A network of the features and of ``EntityEmbeddings`` of the data's groups, and a ``LikelihoodHead``.

    data: the ``PolicyDataModule``, which gives the columns, the levels and the starting values.

    The keywords are ``EntityEmbeddingNet``'s: family, link, power, embedding_size, network, optimizer, scheduler,
    learning_rate, hidden, activation and n_bins. ``EntityEmbeddingNet.from_module(module, data)`` makes an estimator.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> data = glmmnet.lightning.PolicyDataModule(policies, "claims", groups=["group1"], exposure="exposure")
    >>> module = glmmnet.lightning.EntityEmbeddingModule(data, family="poisson")
    """

    kind = EntityEmbeddingNet

    def __init__(self, data: PolicyDataModule, **settings: Any) -> None:
        named = EntityEmbeddingNet(embedding_size=settings.get("embedding_size"))
        named.schema_ = data.schema
        embeddings = EntityEmbeddings([len(group) for group in data.schema.groups], named._sizes())
        super().__init__(data, settings, ("embedding_size",), lambda template: embeddings.vectors)
        self.embeddings = embeddings

    def effects(self, codes: Tensor) -> tuple[float, None, Tensor | None]:
        return 0.0, None, self.embeddings(codes)[None] if len(codes) else None

    def penalty(self) -> Tensor | float:
        return self.predictor.embeddings.penalty()
