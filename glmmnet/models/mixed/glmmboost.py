"""GLMMBoost: boosted trees on top of smooth tables, plus random effects."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from glmmnet.distributions.observations import Observations, offset_of
from glmmnet.errors import FitWarning, InputError, require_number
from glmmnet.models.base import Estimator, Training
from glmmnet.models.manual import manual_page
from glmmnet.models.mixed import gamm_settings as settings
from glmmnet.models.mixed.base import MixedEstimator
from glmmnet.models.mixed.gamm import ROUGH_NATS, with_pairs
from glmmnet.models.mixed.level_features import level_axes
from glmmnet.models.mixed.monotone_tables import constraints, exactly_monotone
from glmmnet.models.mixed.tree_columns import TreeColumns
from glmmnet.models.mixed.tree_start import Start, start_of_trees
from glmmnet.models.parts import PartPlan
from glmmnet.models.totals import keeps_totals, log_shortfall
from glmmnet.solvers.axes import Axis
from glmmnet.solvers.fold_trees import FOLDS, FoldTrees
from glmmnet.solvers.forest import Forest
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.table_terms import TableTerm
from glmmnet.solvers.trees import binned
from glmmnet.state import Stored
from glmmnet.tables.checks import fold
from glmmnet.tables.schema import Rows

log = logging.getLogger(__name__)

LEAST_ROWS = 20 * FOLDS
MOST_TABLE_STEPS = 30


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class GLMMBoost(MixedEstimator):
    """LightGBM's trees plus random effects, under any of our likelihoods, with nothing to tune.

    The trees start from smooth tables like a ``GAMM``'s. Each of five folds grows its own until the rows that it leaves
    out stop gaining, and a price averages the five on the link scale. docs/models/glmmboost.md has the details.

    It takes the column roles, ``family``, ``link``, ``power``, ``prior``, ``prior_sd``, ``slopes``, ``dispersion``,
    ``dispersion_features``, ``zero_features`` and ``random_state`` as ``GLMMNet`` does, and these of its own:

    monotone: a mapping or None, default None. By feature, "increasing" or "decreasing". It holds exactly for the
        price, at every value of the other features. The feature is a number, a date or an ordered Categorical.
    max_rounds: int, default 500. The most trees that a fold may grow, which bounds the time and the file's size.

    After fitting:

    n_rounds_: how many trees each fold kept. It is 0 if trees added nothing to the tables.
    importance_: by feature, its share of what the trees gained over the tables.
    balanced_: whether the training rows' prices were made to total their claims.
    group_sd_, dispersion_, random_effects(), relativities(): as in ``GLMMNet``.
    history_: the loss on each fold's own rows and on those that it left out, by round.

    >>> import glmmnet, numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"age": rng.uniform(18, 80, 3000), "zone": rng.integers(30, size=3000)})
    >>> claims = rng.poisson(np.exp(1 - policies["age"] / 40 + rng.normal(0, 0.3, 30)[policies["zone"]]))
    >>> model = glmmnet.GLMMBoost(family="poisson", groups=["zone"], monotone={"age": "decreasing"}, random_state=0)
    >>> young, old = model.fit(policies, claims).predict(pd.DataFrame({"age": [20, 70], "zone": 3}))
    >>> bool(young > 2 * old)
    True
    """

    monotone: Mapping[str, Literal["increasing", "decreasing"]] | None = None
    max_rounds: int = 500

    balanced_ = Stored[bool]()
    _columns, _forest = Stored[TreeColumns](), Stored[Forest | None]()

    def _fit(self, training: Training) -> None:
        require_number("max_rounds", self.max_rounds, at_least=1, whole=True)
        rows, data, monitor = training.rows, self._training_observations(training), training.monitor
        axes = {
            own.name: settings.axis_of(own, training.table, self.schema_.values(rows, own.name), None)
            for own in self.schema_.features
            if own.name in self._own_features()
        }
        signs = {name: sign * self.family_.direction for name, sign in settings.signs_of(self._held(), axes).items()}
        mean = self._mean_plan(rows, data)
        folds = torch.randperm(len(rows)).to(monitor.device) % FOLDS if len(rows) >= LEAST_ROWS else None
        start = self._start(rows, data, mean, axes, signs, folds, monitor.device)
        tables = exactly_monotone(start.tables, axes, signs)
        self._columns, self._forest = TreeColumns.learn(self.schema_, rows, axes), None

        # From here on the tables stand still, and the solver has the intercept, the effects and the shapes.
        mean.tables, offset = [], sum((torch.from_numpy(table.predictor(rows)) for table in tables), data.offset)
        solver, shapes = self._start_solver(rows, data._replace(offset=offset), mean)
        solver = solver.with_rows(slice(None), monitor.device)
        start.hand_over(solver)
        added = torch.zeros_like(offset)
        if start.by_fold is None:
            said = f"A table of under {LEAST_ROWS} rows is too small for folds, so GLMMBoost has grown no trees."
            warnings.warn(f"{said} It prices with its smooth tables and effects alone.", FitWarning, stacklevel=2)
            solver.solve(tolerance=1e-3, max_steps=MOST_TABLE_STEPS)
        else:
            assert folds is not None
            trees = self._grow(FoldTrees(solver, folds, start.by_fold), training, signs)
            # The shapes are set by errors on rows that the trees had not seen, and then stay.
            if solver.shapes or solver.pearson:
                solver.offsets[0] = trees.out_of_fold()
                solver.solve(tolerance=1e-2, max_steps=10)
            added = trees.scores.mean(0).cpu()
        solver.offsets[0] = (offset + added).to(monitor.device)
        if not solver.solve(tolerance=1e-3, fit_shapes=False):
            said = "The effects had not converged when training ended. Check for levels with extreme claims."
            warnings.warn(said, FitWarning, stacklevel=2)
        self._keep(solver, mean, shapes, solver.covariances())
        self._mean = replace(self._mean, tables=tables)
        self._training_rows = replace(rows, offset=(offset_of(rows) + added).numpy())
        self._balance(data)

    def _held(self) -> dict[str, str]:
        """The monotone features, each of which must move the price through the mean's own terms alone."""
        monotone = settings.by_feature("monotone", self.monotone, self._own_features())
        for name in (name for name in monotone if fold(name) in map(fold, self._further_features())):
            raise InputError(
                f"{name!r} cannot be monotone while it also has a slope, or moves the dispersion or the chance of "
                "zero, since those move the price too. Keep one."
            )
        return monotone

    def _default_zero_features(self) -> list[str]:
        return [name for name in self._own_features() if name not in self._held()]

    def _start(
        self,
        rows: Rows,
        data: Observations,
        mean: PartPlan,
        axes: Mapping[str, Axis],
        signs: Mapping[str, int],
        folds: Tensor | None,
        device: torch.device,
    ) -> Start:
        """Fit the tables together with the effects, as a GAMM does, but roughly."""
        mean.tables = [TableTerm.of_feature(self.schema_, rows, axis, self.family_.pooling) for axis in axes.values()]
        solver: MixedSolver = self._start_solver(rows, data, mean)[0].with_rows(slice(None), device)
        solver.monotone = constraints(mean, axes, signs)
        solver.solve(ROUGH_NATS, MOST_TABLE_STEPS)
        solver = with_pairs(solver, mean, rows, axes, settings.named_pairs("auto", list(axes), list(axes)))
        solver.monotone = constraints(mean, axes, signs)
        solver.solve(ROUGH_NATS, MOST_TABLE_STEPS)
        # The effects would take up whatever the tables left of a level's own features, before the trees could.
        of_levels = {axis.name for axis in level_axes(*self.schema_.narrowed(rows, list(axes)))}
        start = start_of_trees(solver, mean, of_levels.union(*self._slopes().values()), folds)
        for group in solver.groups:
            group.cpu()
        return start

    def _grow(self, trees: FoldTrees, training: Training, signs: Mapping[str, int]) -> FoldTrees:
        names = self._columns.names
        table = binned(self._columns.matrix(training.rows), self._columns.categories, training.seed)
        trees.grow(table, [signs.get(at, 0) for at in names], self.max_rounds, training.seed, training.monitor.record)
        if trees.rounds:
            self._forest = Forest(trees.trees, len(names), FOLDS, [0], trees.solver.scale)
        if not trees.stopped:
            log.info("The left-out rows were still gaining after max_rounds=%s. More may price better.", trees.rounds)
        return trees

    def _without_trees(self) -> GLMMBoost:
        """It prices ``_training_rows``, whose offsets hold the trees' values, in far less time than the trees take."""
        bare = copy(self)
        bare._forest = None
        return bare

    def _balance(self, data: Observations) -> None:
        """Move the intercept so that the prices of the training rows total their claims."""
        self.balanced_ = keeps_totals(self.family_) and data.bounds is None
        if self.balanced_:
            linear, rows = self._mean.linear, self._training_rows
            prices = self._without_trees()._predict_distribution(rows, self.schema_.targets[0]).mean()
            intercept = linear.coefficients + log_shortfall(data.y.numpy(), prices, rows.weights)
            self._mean = replace(self._mean, linear=replace(linear, coefficients=intercept))

    def _check(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        Estimator._check(self._without_trees(), table, self._training_rows, targets)
        del self._training_rows

    def _fixed_part(self, rows: Rows) -> Tensor:
        if self._forest is None or not len(rows):
            return super()._fixed_part(rows)
        pooling = "log" if self.family_.multiplicative else "identity"
        return super()._fixed_part(rows) + self._columns.predict(self._forest, rows, pooling)

    @property
    def n_rounds_(self) -> int:
        """How many trees each fold kept."""
        return 0 if self._forest is None else self._forest.rounds

    @property
    def importance_(self) -> pd.Series:
        """Each feature's share of what the trees gained over the tables. All are 0 if there are no trees."""
        shares = np.zeros(len(self._columns.names)) if self._forest is None else self._forest.importance()
        return pd.Series(shares, pd.Index(self._columns.names, name="feature"), name="share of the trees' gain")

    def tables(self) -> dict[str, pd.DataFrame]:
        check_is_fitted(self)
        title = f"Trees: {self.n_rounds_:,} in each of {FOLDS} folds"
        return super().tables() | ({title: self.importance_.to_frame()} if self.n_rounds_ else {})
