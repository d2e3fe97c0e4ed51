"""The generalised additive mixed model: a table for each rating factor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted

from glmmnet.distributions.family import per
from glmmnet.distributions.observations import offset_of, volume_of
from glmmnet.errors import InputError
from glmmnet.models.base import Training
from glmmnet.models.manual import manual_page
from glmmnet.models.mixed import gamm_settings as settings
from glmmnet.models.mixed.monotone_tables import constraints, exactly_monotone
from glmmnet.models.mixed.solved import SolvedEstimator
from glmmnet.models.parts import PartPlan
from glmmnet.solvers import pairs
from glmmnet.solvers.axes import Axis
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.table_terms import TableTerm
from glmmnet.state import Stored
from glmmnet.tables.checks import as_table
from glmmnet.tables.schema import Rows
from glmmnet.tariff.tariff import Tariff

ROUGH_NATS = 2.0
"""How closely the main tables are fitted before pairs are looked for."""
MOST_SCREENED = 30
"""Of many features, pairs are sought among those whose tables vary most."""
LEAST_EDF = 0.1
"""A pair that was found, but that others then made needless, is dropped below these degrees of freedom."""


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class GAMM(SolvedEstimator):
    """Rating tables with credibility: a smoothed curve for each number, shrunken categories, and pairs of those.

    monotone: by feature, "increasing" or "decreasing". It holds for the price at every value of the other features.
    bands: by feature, the lower edges of your own bands. Other numbers are cut into at most 64.
    interactions: "auto" finds the pairs that the data supports. Or list pairs of features, or give [] for none.
    fixed: by feature, factors on the price that stand as given: by level, or for a number by lower edge.

    After fitting: ``terms()``, ``factors()``, ``tariff()``, ``edf_``, ``interactions_``, ``group_sd_``,
    ``dispersion_`` and ``converged_``. One from ``glmmnet.distil`` also has ``fidelity_``.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GAMM(family="poisson", groups=["group1"], exposure="exposure")
    >>> model = model.fit(policies, policies["claims"])
    >>> model.terms()["group1"].columns.tolist()
    ['effect', 'lower', 'upper', 'volume']
    """

    monotone: Mapping[str, Literal["increasing", "decreasing"]] | None = None
    bands: Mapping[str, Sequence[Any]] | None = None
    interactions: Literal["auto"] | Sequence[Sequence[str]] = "auto"
    fixed: Mapping[str, Mapping[Any, float]] | None = None
    tolerance: float = 0.05

    spreads = True
    fidelity_ = Stored[float | None](absent=None)

    def _fit(self, training: Training) -> None:
        rows, data, monitor = training.rows, self._training_observations(training), training.monitor
        names = self._own_features()
        monotone, bands, fixed = (
            settings.by_feature(at, getattr(self, at), names) for at in ("monotone", "bands", "fixed")
        )
        self._refuse_conflicts(monotone, bands, fixed)
        self.schema_ = schema = settings.with_fixed_levels(self.schema_, fixed)
        features = [feature for feature in schema.features if feature.name in names]
        given = [settings.fixed_table(schema, rows, own, fixed[own.name]) for own in features if own.name in fixed]
        axes = {
            own.name: settings.axis_of(
                own, training.table, schema.values(rows, own.name), bands.get(own.name), settings.most_bands(schema)
            )
            for own in features
            if own.name not in fixed
        }
        signs = {name: sign * self.family_.direction for name, sign in settings.signs_of(monotone, axes).items()}
        candidates = settings.named_pairs(self.interactions, list(axes), names)

        data = data._replace(offset=sum((torch.from_numpy(table.predictor(rows)) for table in given), data.offset))
        mean = self._mean_plan(rows, data)
        mean.tables = [TableTerm.of_feature(schema, rows, axis, self.family_.pooling) for axis in axes.values()]
        solver, shapes = self._start_solver(rows, data, mean)
        solver = solver.with_rows(slice(None), monitor.device)
        solver.monotone = constraints(mean, axes, signs)
        if candidates:
            self._solve(solver, mean, monitor, ROUGH_NATS)
            solver = with_pairs(solver, mean, rows, axes, candidates, search=isinstance(self.interactions, str))
            solver.monotone = constraints(mean, axes, signs)
        self._solve(solver, mean, monitor)
        self._finish(solver, mean, shapes)

        named = not isinstance(self.interactions, str)
        kept = [table for table in self._mean.tables if named or len(table.axes) == 1 or (table.edf or 0) > LEAST_EDF]
        self._mean = replace(self._mean, tables=[*exactly_monotone(kept, axes, signs), *given])
        self._count_volumes(rows)
        self.fidelity_ = None

    def tariff(self, base: Mapping[str, Any] | None = None) -> Tariff:
        tariff = super().tariff(base)
        if self.fidelity_ is not None:
            for table in tariff.tables.values():
                table[["lower", "upper"]] = np.nan
            tariff.notes.append(
                f"These tables were fitted to another model's prices, and keep {self.fidelity_:.1%} of the variance of "
                "its log rates. They have no intervals, since they have seen no claims."
            )
        return tariff

    def _refuse_conflicts(
        self, monotone: Mapping[str, Any], bands: Mapping[str, Any], fixed: Mapping[str, Any]
    ) -> None:
        if fixed and not self.family_.multiplicative:
            raise InputError(
                f"fixed factors multiply the price, which needs the log link, not {self.family_.link.name}."
            )
        for name in bands.keys() & fixed.keys():
            raise InputError(f"{name!r} is fixed, and its table has its own edges. Take it out of bands.")
        others = {*self._further_features()} & {*monotone, *fixed}
        for name in others:
            raise InputError(
                f"{name!r} cannot be monotone or fixed while it also has a slope, or moves the dispersion or the "
                "chance of zero, since those move the price too. Keep one."
            )

    def _default_zero_features(self) -> list[str]:
        """A monotone or fixed feature moves the price through its table alone."""
        held = [settings.by_feature(at, getattr(self, at), self._own_features()) for at in ("monotone", "fixed")]
        return [name for name in self._own_features() if name not in held[0] and name not in held[1]]

    @property
    def interactions_(self) -> list[tuple[str, str]]:
        """The pairs in the model."""
        return [(table.axes[0].name, table.axes[1].name) for table in self._mean.tables if len(table.axes) == 2]

    @property
    def edf_(self) -> dict[str, float]:
        """Each term's effective degrees of freedom: near 0 if it is flat, and 1 for a line. A fixed table has none."""
        effects = self._mean.effects
        groups = zip(effects.names, effects.plain.groups, strict=True)
        credibility = {name: float((1 - own.variance / own.prior_variance).clamp(min=0).sum()) for name, own in groups}
        return {table.name: table.edf or 0.0 for table in self._mean.tables} | credibility

    def terms(self) -> dict[str, pd.DataFrame]:
        """By name, as "age" or "age:power": the effect on the link scale, its 95% interval and the training volume.

        A band includes its lower end. Each table averages zero over the volume, and so does each row and column of
        a pair. The groups come last.
        """
        check_is_fitted(self)
        terms = {table.name: table.frame() for table in self._mean.tables}
        for name in self.effect_groups:
            effects = self.random_effects(name).rename(columns={"mean": "effect"})[["effect", "lower", "upper"]]
            terms[name] = effects.assign(volume=self._volumes[name])
        return terms

    def factors(self, X: Any) -> pd.DataFrame:
        """The ``base`` and each term's factor. A row's product, times its exposure, is its price.

        Any offset has a column, and so does the effect on the price of a dispersion or a chance of zero that varies.
        """
        rows = self._encode(table := as_table(X))
        if not self.family_.multiplicative:
            raise InputError("Prices are a product of factors only under the log link. terms() gives the effects.")
        intercept = torch.tensor(self._mean.linear.coefficients[0])
        base = self._base_rate()
        logs = {own.name: own.predictor(rows) for own in self._mean.tables}
        logs |= {
            name: (mean + variance / 2).numpy() for name, (mean, variance) in self._mean.effects.by_group(rows).items()
        }
        logs |= {} if rows.offset is None else {"(offset)": offset_of(rows).numpy()}
        factors = pd.DataFrame({name: np.exp(values) for name, values in logs.items()}, index=table.index)
        factors.insert(0, "base", base, allow_duplicates=True)
        volume = volume_of(rows)
        own = self.family_.mean(self.family_.parameters(intercept, self._row_shapes(rows), volume))
        rest = (per(own, volume.exposure) / base).expand(len(rows)).numpy()
        return factors if self._is_product else factors.assign(**{"(shapes)": rest})

    def _mean_coefficients(self) -> pd.DataFrame:
        return self._mean.linear.table()

    def tables(self) -> dict[str, pd.DataFrame]:
        freedom = pd.Series(self.edf_, name="effective degrees of freedom", dtype=float).rename_axis("term").to_frame()
        return super().tables() | {"Terms": freedom} | {f"Table: {own.name}": own.frame() for own in self._mean.tables}


def with_pairs(
    solver: MixedSolver,
    mean: PartPlan,
    rows: Rows,
    axes: Mapping[str, Axis],
    candidates: list[tuple[str, str]],
    search: bool = True,
) -> MixedSolver:
    """Add pairs to ``mean`` and its solver: all the candidates, or in a ``search`` those that the data supports."""
    at = solver.predictors()
    _, slopes, curvature = at.expansion((0,))
    if search and len(axes) > MOST_SCREENED:
        placed = zip(mean.tables, mean.spans()[-len(axes) :], strict=True)
        spreads = [term.volumes @ (term.basis @ solver.coefficients[span].cpu()).numpy() ** 2 for term, span in placed]
        leading = set(np.array(list(axes))[np.argsort(spreads)[-MOST_SCREENED:]])
        candidates = [pair for pair in candidates if leading.issuperset(pair)]
    derivatives = slopes[0].cpu(), at.positive(curvature[0, 0]).cpu()
    found = pairs.screen(mean.effects.schema, rows, axes, candidates, *derivatives, solver.scale)
    if not (found := pairs.supported(found) if search else found):
        return solver
    mean.tables += [pair.term for pair in found]
    designs = [pair.term.on(rows).take(slice(None), solver.units.device) for pair in found]
    return solver.with_terms(designs, [pair.variance for pair in found])
