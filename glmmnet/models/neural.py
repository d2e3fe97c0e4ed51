"""What GLMMNet and the embedding network share: their settings, and training by a recipe."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from glmmnet.distributions.observations import Observations, codes_of
from glmmnet.errors import FitWarning, InputError, require_choice, require_number
from glmmnet.models.base import Training
from glmmnet.models.parts import PartPlan
from glmmnet.models.regression import RegressionEstimator
from glmmnet.models.totals import keeps_totals, log_shortfall
from glmmnet.nn.embeddings import Embeddings
from glmmnet.nn.inputs import InputEncoder
from glmmnet.nn.members import hint
from glmmnet.nn.network import ACTIVATIONS
from glmmnet.nn.predictor import Predictor
from glmmnet.nn.ranks import Rank
from glmmnet.state import Stored
from glmmnet.tables.checks import as_table
from glmmnet.tables.schema import Rows, Schema
from glmmnet.training.choices import MLP_ONLY, chosen
from glmmnet.training.distributed import across_ranks
from glmmnet.training.network_rows import Companion, NetworkRows
from glmmnet.training.recipe import RECIPES, EnsembleRecipe, SingleRecipe, candidates

_BOUNDS: dict[str, dict[str, Any]] = {
    "learning_rate": {"above": 0},
    "batch_size": {"at_least": 1, "whole": True},
    "max_epochs": {"at_least": 1, "whole": True},
    "l2": {"at_least": 0},
    "n_members": {"at_least": 2, "whole": True},
    "n_bins": {"at_least": 0, "whole": True},
    "sparsity": {"at_least": 0},
    "patience": {"at_least": 1, "whole": True},
    "validation_fraction": {"above": 0, "below": 1},
}


@dataclass(kw_only=True, repr=False, eq=False)
class NeuralEstimator(RegressionEstimator):
    """recipe: "ensemble", or "paper" for the GLMMNet paper's. A setting left at None takes the recipe's value.

    hidden: the hidden layers' sizes. The recipes have (32, 16) and (64, 32, 16).
    activation: "silu", "relu", "gelu" or "tanh". The recipes have the first and the second.
    learning_rate: the optimiser's highest rate. The recipes have 0.025 and 0.001.
    batch_size: the rows in a step. The ensemble's grows with the table, and the paper's is 256.
    max_epochs: the passes over the rows. By default training goes on while left-out rows gain.
    l2: a ridge penalty on the weights.
    n_members: the ensemble's folds, each of which one network leaves out: 8 for GLMMNet's mlp, and otherwise 4.
    n_bins: the piecewise-linear inputs that each number gets: 8 for the embedding network's mlp, and otherwise 24.
    sparsity: the strength of the penalty that switches off needless features.
    patience: the paper recipe's epochs without gain before it stops.
    validation_fraction: the share of rows that the paper recipe holds out for that.
    network: "mlp", "localglmnet", "transformer", or a callable that makes a module from (n_inputs, n_outputs).
    optimizer: "adamw", "adam", "sgd", or a callable that makes one from the parameters.
    scheduler: "one_cycle", "cosine", "none", or a callable that makes one from the optimizer.
    """

    recipe: Literal["ensemble", "paper"] = "ensemble"
    hidden: Sequence[int] | None = None
    activation: Literal["silu", "relu", "gelu", "tanh"] | None = None
    learning_rate: float | None = None
    batch_size: int | None = None
    max_epochs: int | None = None
    l2: float | None = None
    n_members: int | None = None
    n_bins: int | None = None
    sparsity: float | None = None
    patience: int | None = None
    validation_fraction: float | None = None
    network: str | Callable[..., torch.nn.Module] | None = None
    optimizer: str | Callable[..., Any] | None = None
    scheduler: str | Callable[..., Any] | None = None

    _network = Stored[Predictor]()

    mlp_defaults: ClassVar[Mapping[str, Any]] = {}
    """Where this model's ensemble of the built-in network differs from the recipe's."""

    def _without_trainer(self) -> None:
        return None

    def settings(self) -> dict[str, Any]:
        recipe, given = self._recipe({}), super().settings()
        unused = {"loss", "flexible", *(() if recipe.batched else MLP_ONLY)}
        return given | {name: at for name, at in vars(recipe).items() if given.get(name) is None and name not in unused}

    def _recipe(self, trainer: Mapping[str, Any], **fixed: Any) -> EnsembleRecipe | SingleRecipe:
        require_choice("recipe", self.recipe, RECIPES)
        names = ("hidden", "activation", "network", "optimizer", "scheduler", *_BOUNDS)
        given = chosen({name: value for name in names if (value := getattr(self, name)) is not None}, trainer)
        if self.recipe == "ensemble":
            given = {**self.mlp_defaults, **given} if given["network"] == "mlp" else given
            given.setdefault("n_bins", hint(given["network"], "n_bins", EnsembleRecipe.n_bins))
        for name in given.keys() - {field.name for field in fields(RECIPES[self.recipe])}:
            raise InputError(f"{name} has no meaning under recipe={self.recipe!r}. Leave it out, or change the recipe.")
        for name in given.keys() & _BOUNDS.keys():
            require_number(name, given[name], **_BOUNDS[name])
        if self.activation is not None:
            require_choice("activation", self.activation, ACTIVATIONS)
        if self.hidden is not None:
            if isinstance(self.hidden, str) or not isinstance(self.hidden, Sequence):
                raise InputError(f"hidden must be a list of layer sizes, such as [32, 16], not {self.hidden!r}.")
            for size in self.hidden:
                require_number("Each size in hidden", size, at_least=1, whole=True)
            given["hidden"] = tuple(self.hidden)
        return RECIPES[self.recipe](**given, **fixed)

    def _uses_pearson(self, data: Observations) -> bool:
        if self.recipe == "paper" and self.dispersion == "pearson":
            raise InputError("recipe='paper' learns its dispersion by maximum likelihood. Use the default recipe.")
        return super()._uses_pearson(data) and self.recipe != "paper"

    def _train(
        self,
        training: Training,
        recipe: EnsembleRecipe | SingleRecipe,
        data: Observations,
        mean: PartPlan,
        embedded: Tensor | None = None,
        embeddings: Callable[[int], Embeddings] = lambda members: Embeddings(),
        companion: Companion | None = None,
    ) -> float:
        """Fit the network beside the rest of the ``mean``. Returns the share that any ``companion`` is to have.

        ``embedded`` is the (groups, rows) codes of any embedded groups, and ``embeddings`` makes their tables.
        """
        from glmmnet.training.networks import fit_network  # Lightning is slow to import, and pricing needs none of it.

        solver, shapes = self._start_solver(training.rows, data, mean)
        schema, inputs = self.schema_.narrowed(training.rows, self._own_features())
        predictor = self._starting_predictor(schema, inputs, recipe, solver.scale, embeddings)
        order = torch.randperm(n_rows := len(inputs))
        codes = torch.zeros((0, n_rows), dtype=torch.long) if embedded is None else embedded
        named = dict(zip(mean.effects.names, mean.effects.plain.groups, strict=True)) | mean.effects.sloped

        def arguments(rank: Rank) -> tuple[Any, ...]:
            rows = order[rank.rows]
            own = solver.with_rows(rows), named, predictor.encoder.compact(inputs, rows.numpy()), codes[:, rows]
            return NetworkRows(predictor, *own, n_rows, training.seed, companion and companion.take(rows)), recipe

        module = across_ranks(training.monitor, fit_network, arguments)
        self._network = module.predictor.for_pricing()
        self._keep(module.solver, mean, shapes, module.covariances)
        if not module.settled:
            said = "The effects had not converged when training ended. Check for levels with extreme claims."
            warnings.warn(said, FitWarning, stacklevel=2)
        if module.totals is not None and keeps_totals(self.family_) and data.bounds is None:
            linear, (actual, expected) = self._mean.linear, np.array(module.totals)[:, None]
            linear.coefficients[0] += log_shortfall(actual, expected, None)
        return module.companion_share

    def _starting_predictor(
        self,
        schema: Schema,
        rows: Rows,
        recipe: EnsembleRecipe | SingleRecipe,
        scale: float,
        embeddings: Callable[[int], Embeddings],
    ) -> Predictor:
        if isinstance(recipe, EnsembleRecipe):
            encoder = InputEncoder.learn(schema, rows, recipe.n_bins, "standard")
            members = recipe.n_members * len(candidates(len(rows), recipe))
        else:
            # The paper's targets are of order 1 and are not rescaled, so only larger ones are brought down to that.
            encoder, members, scale = InputEncoder.learn(schema, rows, 0, "unit"), 1, max(scale, 1.0)
        vectors = embeddings(members)
        widths = {group.name: table.shape[2] for group, table in zip(schema.groups, vectors.tables, strict=False)}
        network = recipe.new_network(encoder, schema, widths, 1, members, glorot=members == 1)
        shares = [torch.from_numpy(codes).bincount() / len(rows) for codes in rows.categories.T]
        return Predictor(encoder, vectors, network, scale, shares if self.family_.multiplicative else ())

    def _fixed_part(self, rows: Rows) -> Tensor:
        network, inputs = self._network, self.schema_.narrowed(rows, self._mean_features)[1]
        codes = codes_of(rows)[: len(network.embeddings.tables)]
        return super()._fixed_part(rows) + network.average(network.encoder.compact(inputs), codes)

    def attention(self, X: Any) -> pd.DataFrame | None:
        """Under a network such as LocalGLMnet, each row's local coefficient of each feature, and otherwise None.

        A number's is for one standard deviation of it. A category's is that of the row's own level.
        """
        rows, network = self._encode(table := as_table(X)), self._network
        schema, inputs = self.schema_.narrowed(rows, self._mean_features)
        weights = network.attention(network.encoder.compact(inputs), codes_of(rows)[: len(network.embeddings.tables)])
        names = schema.input_names
        return None if weights is None else pd.DataFrame(weights.numpy(), table.index, names)

    def _derive(self) -> None:
        self._network.for_pricing()
