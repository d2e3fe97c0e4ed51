"""The entity-embedding network, GLMMNet's rival."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from glmmnet.errors import InputError, require_choice, require_number, suggest
from glmmnet.models.base import Training
from glmmnet.models.effects import Effects
from glmmnet.models.embedding.credible import CredibleEmbeddings
from glmmnet.models.manual import manual_page
from glmmnet.models.neural import NeuralEstimator
from glmmnet.models.parts import PartPlan
from glmmnet.nn.embeddings import Embeddings, usual_size
from glmmnet.solvers.linear import LinearTerm
from glmmnet.training.recipe import Candidate

UNSEEN_LABEL = "(unseen)"
LOSSES = ("likelihood", "squared_error")


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class EntityEmbeddingNet(NeuralEstimator):
    """The predictor is a network of the features and of a learned vector for each level of each group.

    embedding_size: the vectors' length, for all groups or by group. None is the fourth root of the number of
        levels, rounded up.
    loss: "likelihood", the family's own, or "squared_error", after which the dispersion comes from left-out rows.

    ``EntityEmbeddingNet(recipe="paper", loss="squared_error")`` is the GLMMNet paper's. After fitting:
    ``embeddings()``, ``embedding_size_``, ``dispersion_`` and ``history_``.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.EntityEmbeddingNet(family="poisson", groups=["group1"], exposure="exposure", max_epochs=5)
    >>> model = model.fit(policies, policies["claims"])
    >>> model.embeddings("group1").shape
    (30, 3)
    """

    embedding_size: int | Mapping[str, int | None] | None = None
    loss: Literal["likelihood", "squared_error"] = "likelihood"

    # Under GLMMNet's looser and sharper networks, a weak group's vectors learn little.
    mlp_defaults: ClassVar[Mapping[str, Any]] = {"n_bins": 8, "flexible": Candidate(1.0, True)}

    def _fit(self, training: Training) -> None:
        require_choice("loss", self.loss, LOSSES)
        recipe = self._recipe(training.monitor.runtime.trainer, loss=self.loss)
        sizes, data = self._sizes(), self._training_observations(training)
        if self.loss == "squared_error" and data.bounds is not None:
            raise InputError("A censored or truncated row has no squared error. Use loss='likelihood'.")
        n_rows = [codes.bincount().cpu() for codes in data.codes]
        plain = partial(Embeddings.starting, [len(counts) for counts in n_rows], sizes)
        embeddings = plain if self.recipe == "paper" else partial(CredibleEmbeddings, n_rows, sizes)
        mean = PartPlan(LinearTerm.learn(self.schema_, training.rows, []), Effects(self.schema_), {})
        self._train(training, recipe, data, mean, data.codes, embeddings)

    def _sizes(self) -> list[int]:
        names, given = [group.name for group in self.schema_.groups], self.embedding_size
        if given is not None and not names:
            raise InputError("embedding_size is set, but there is no group to embed. Name one under groups.")
        by_group = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        for name, size in by_group.items():
            if name not in names:
                raise InputError(f"embedding_size names {name!r}, which is not a group. {suggest(name, names)}")
            if size is not None:
                require_number("embedding_size", size, at_least=1, whole=True)
        return [by_group.get(group.name) or usual_size(len(group)) for group in self.schema_.groups]

    @property
    def embedding_size_(self) -> dict[str, int]:
        """The length of each group's vectors."""
        tables = zip(self.schema_.groups, self._network.embeddings.tables, strict=True)
        return {group.name: table.shape[2] for group, table in tables}

    def embeddings(self, group: str | None = None, *, unseen: bool = False) -> pd.DataFrame:
        """Each level's vector by label, on principal axes with the most important first. A lone group needs no name.

        Two levels lie as far apart as the network's first layer sees them. ``unseen`` adds a last row, "(unseen)",
        for the vector that stands in for any level that training never saw.
        """
        check_is_fitted(self)
        position, network = self._group_position(group, "embeddings", list(self.embedding_size_)), self._network
        readers = network.network.readers(len(network.encoder))
        vectors, labels = network.embeddings.aligned(position, readers), self.schema_.groups[position].index()
        table = pd.DataFrame(vectors.numpy()).rename(columns=lambda axis: f"embedding_{axis + 1}")
        if unseen:
            return table.set_axis(pd.Index([*labels, UNSEEN_LABEL], name=labels.name))
        return table.iloc[:-1].set_axis(labels)

    def vectors(self) -> dict[str, pd.DataFrame]:
        return {name: self.embeddings(name) for name in self.embedding_size_}

    def tables(self) -> dict[str, pd.DataFrame]:
        sizes = self.embedding_size_
        rows = [{"group": group.name, "levels": len(group), "size": sizes[group.name]} for group in self.schema_.groups]
        return super().tables() | ({"Embeddings": pd.DataFrame(rows).set_index("group")} if rows else {})
