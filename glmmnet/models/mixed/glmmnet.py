"""GLMMNet: a network of the rating factors, plus Gaussian random effects."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import torch

from glmmnet.distributions.observations import Observations
from glmmnet.errors import FitWarning, InputError, require_flag
from glmmnet.models.base import Training
from glmmnet.models.manual import manual_page
from glmmnet.models.mixed.base import MixedEstimator
from glmmnet.models.mixed.gamm import ROUGH_NATS, with_pairs
from glmmnet.models.mixed.gamm_settings import LEAST_BANDS, axis_of, most_bands
from glmmnet.models.mixed.level_features import level_axes
from glmmnet.models.neural import NeuralEstimator
from glmmnet.priors import Normal
from glmmnet.solvers.table_terms import Table, TableTerm
from glmmnet.training.network_rows import Companion

MOST_COEFFICIENTS, MOST_STEPS = 2500, 20
LEAST_ROWS = 40
MOST_TABLE_ROWS = 2_000_000
"""With more rows the networks need no help, and the tables would double the time and the memory."""


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class GLMMNet(NeuralEstimator, MixedEstimator):
    """Small networks learn the shape of the rating factors, and each level of each group gets a credibility effect.

    The networks are averaged with smooth tables like a ``GAMM``'s, in the share that should price new rows best.
    ``GLMMNet(recipe="paper", prior_sd=0.1)`` is the recipe of Avanzi, Taylor, Wang and Wong.

    smooth_tables: whether to average with such tables. None does so under the default recipe and network.

    After fitting: ``random_effects()``, ``relativities()``, ``group_sd_``, ``dispersion_``, and in ``used_`` the batch
    size, the steps and the tables' share.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMMNet(family="poisson", groups=["group1"], exposure="exposure", max_epochs=10)
    >>> model.fit(policies, policies["claims"]).relativities("group1").columns.tolist()
    ['mean', 'lower', 'upper']
    """

    smooth_tables: bool | None = None

    mlp_defaults: ClassVar[Mapping[str, Any]] = {"n_members": 8}

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"smooth_tables": self._wants_tables()}

    def _wants_tables(self) -> bool:
        if self.smooth_tables is None:
            return self.recipe != "paper" and self.network in (None, "mlp")
        require_flag("smooth_tables", self.smooth_tables)
        if self.smooth_tables and self.recipe == "paper":
            raise InputError("smooth_tables has no meaning under recipe='paper'. Leave it out, or change the recipe.")
        return self.smooth_tables

    def _fit(self, training: Training) -> None:
        recipe = self._recipe(training.monitor.runtime.trainer)
        rows, data = training.rows, self._training_observations(training)
        paper = self.recipe == "paper"
        if paper and (self._slopes() or any(type(prior) is not Normal for prior in self._priors().values())):
            raise InputError("recipe='paper' has independent normal intercepts alone. Use the default recipe.")
        mean = self._mean_plan(rows, data, sorted(set().union(*self._slopes().values())), nest=not paper)
        # The effects would explain a level's own feature before the network could, and then leave it nothing to learn.
        # As a table it is solved together with them.
        axes = [] if paper else level_axes(*self.schema_.narrowed(rows, self._own_features()))
        mean.tables = [TableTerm.of_feature(self.schema_, rows, axis, self.family_.pooling) for axis in axes]
        tables, companion = self._tables(training, data) if self._wants_tables() else ([], None)
        if companion is not None and len(rows) < LEAST_ROWS:
            said = f"A table of under {LEAST_ROWS} rows is too small for folds, so GLMMNet leaves out its networks."
            warnings.warn(f"{said} It prices with its smooth tables and effects alone.", FitWarning, stacklevel=2)
            companion = companion._replace(alone=True)
        if share := self._train(training, recipe, data, mean, companion=companion):
            scaled = (replace(own, effects=share * own.effects) for own in tables)
            self._mean = replace(self._mean, tables=[*self._mean.tables, *scaled])
        training.monitor.used["share_of_tables"] = round(share, 3)

    def _tables(self, training: Training, data: Observations) -> tuple[list[Table], Companion | None]:
        """A rough GAMM of the same rows, unless it would be too large to solve quickly."""
        schema, rows = self.schema_, training.rows
        if len(rows) > MOST_TABLE_ROWS:
            return [], None
        features = (own for own in schema.features if own.name in self._own_features())
        # The tables' cost goes by their bands and not by the rows, and few rows cannot fill many.
        most = min(most_bands(schema), max(math.isqrt(len(rows)) // 3, LEAST_BANDS))
        axes = {own.name: axis_of(own, training.table, schema.values(rows, own.name), None, most) for own in features}
        if not 0 < sum(map(len, axes.values())) <= MOST_COEFFICIENTS:
            return [], None
        mean = self._mean_plan(rows, data)
        mean.tables = [TableTerm.of_feature(schema, rows, axis, self.family_.pooling) for axis in axes.values()]
        solver = self._start_solver(rows, data, mean)[0].with_rows(slice(None), training.monitor.device)
        solver.solve(ROUGH_NATS, MOST_STEPS)
        solver = with_pairs(solver, mean, rows, axes, list(itertools.combinations(axes, 2)))
        solver.solve(ROUGH_NATS / 2, MOST_STEPS)
        estimate, freedom = solver.coefficients.cpu().numpy(), solver.smoothing.freedom.cpu()
        tables = [
            term.fitted(estimate[at], np.zeros((len(term), len(term))), float(freedom[at].sum()))
            for term, at in zip(mean.tables, mean.spans()[-len(mean.tables) :], strict=True)
        ]
        terms = torch.from_numpy(np.asarray(sum(table.predictor(rows) for table in tables)))
        # Each table's smoothing was learned from these rows too.
        spent = sum((table.edf or 0) + 1 for table in tables)
        return tables, Companion(terms, solver.predictors().values[0].cpu(), spent)
