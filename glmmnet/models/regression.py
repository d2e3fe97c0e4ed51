"""What the models share that the mixed solver fits: bounds, a choice of dispersion, and predictors for the shapes."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from glmmnet.distributions.components import GaussianPredictor
from glmmnet.distributions.likelihood import Likelihood
from glmmnet.distributions.observations import Observations, offset_of, volume_of
from glmmnet.distributions.overdispersed_poisson import OverdispersedPoisson
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.quadrature import gaussian_expectation
from glmmnet.distributions.zero_inflated import ZeroInflated
from glmmnet.errors import FitWarning, InputError, require_choice
from glmmnet.models.effects import Effects
from glmmnet.models.parts import Part, PartPlan
from glmmnet.models.single_family import SingleFamilyEstimator
from glmmnet.priors import Normal, Prior
from glmmnet.solvers.axes import Bands
from glmmnet.solvers.linear import LinearTerm
from glmmnet.solvers.mixed import MixedSolver
from glmmnet.solvers.table_terms import TableTerm
from glmmnet.state import Stored
from glmmnet.tables.checks import find_column, fold
from glmmnet.tables.roles import name_list
from glmmnet.tables.schema import Rows

SHAPES = {"dispersion": "dispersion", "zero": "inflation"}
"""Each part that may follow features, with the family's name for its shape."""
HEAVY_TAILED = ("gamma", "inverse_gaussian", "tweedie", "zi_gamma", "zi_inverse_gaussian")
"""The families whose maximum-likelihood dispersion all but ignores large claims."""


@dataclass(kw_only=True, repr=False, eq=False)
class RegressionEstimator(SingleFamilyEstimator):
    """dispersion: which one sets credibility and standard errors: "ml", "pearson", or "auto" for Pearson's under
        the gamma, inverse Gaussian and Tweedie. With poisson, "pearson" is the over-dispersed Poisson.
    dispersion_features: the columns that move the log of the dispersion.
    zero_features: the columns, or groups, that move a zi_ family's chance of zero. None is all features for amounts,
        and none for counts.
    """

    dispersion: Literal["ml", "pearson", "auto"] = "auto"
    dispersion_features: Sequence[str] | None = None
    zero_features: Sequence[str] | None = None

    _mean, _shape_parts = Stored[Part](), Stored[dict[str, Part]](absent={})
    _excess, _mean_features = Stored[float](absent=1.0), Stored[list[str] | None](absent=None)

    refused_roles: ClassVar[Mapping[str, str]] = {}
    curved: ClassVar[bool] = True
    """Whether a shape's predictor has curves beside its lines, and shrinks its categories."""

    def _further_features(self) -> list[str]:
        groups = set(map(fold, name_list("groups", self.groups)))
        named = (name for part in SHAPES for name in name_list(f"{part}_features", getattr(self, f"{part}_features")))
        return [name for name in named if fold(name) not in groups]

    def _own_features(self) -> list[str]:
        """The features of the mean: not those that only another part names."""
        known = [feature.name for feature in self.schema_.features]
        return known if self.features is None else known[: len(name_list("features", self.features))]

    def _default_zero_features(self) -> list[str]:
        return self._own_features()

    def _priors(self) -> dict[str, Prior]:
        """Those of the groups that have effects in the mean."""
        return {}

    def _uses_pearson(self, data: Observations) -> bool:
        require_choice("dispersion", self.dispersion, ("ml", "pearson", "auto"))
        name = self.family_.name
        if self.dispersion != "pearson":
            return self.dispersion == "auto" and name in HEAVY_TAILED and data.bounds is None
        if data.bounds is not None:
            raise InputError(
                "Pearson's dispersion needs each row's residual, which a censored or truncated row does not have. "
                "Use dispersion='ml'."
            )
        if name not in (*HEAVY_TAILED, "gaussian", "poisson"):
            raise InputError(
                f"The {name} family has no Pearson's dispersion. Use dispersion='ml', or one of the families "
                f"gaussian, poisson, {', '.join(HEAVY_TAILED)}."
            )
        return True

    def _shape_plans(self, rows: Rows) -> dict[str, PartPlan]:
        family, schema, plans = self.family_, self.schema_, {}
        features, groups = ([known.name for known in columns] for columns in (schema.features, schema.groups))
        for part, shape in SHAPES.items():
            given = getattr(self, setting := f"{part}_features")
            names = [find_column([*features, *groups], name, setting) for name in name_list(setting, given)]
            if shape not in family.shape_ranges:
                if names:
                    mend = "Choose a zi_ family" if part == "zero" else "Choose a family with a dispersion"
                    raise InputError(f"The {family.name} family has no {part} part. {mend}, or drop {setting}.")
                continue
            if given is None and part == "zero" and isinstance(family, ZeroInflated) and family.hurdle:
                names = self._default_zero_features()
            priors = {name: self._priors().get(name, Normal()) for name in groups if name in names}
            if priors and part == "dispersion":
                raise InputError(f"dispersion_features takes features, but {next(iter(priors))!r} is a group.")
            linear = LinearTerm.learn(schema, rows, [name for name in dict.fromkeys(names) if name not in priors])
            linear = replace(linear, pooling="logit" if part == "zero" else "log", shrunk=self.curved)
            bands = (
                Bands.learn(n, schema.values(rows, n.name)) for n in schema.numeric if self.curved and n.name in names
            )
            curves = [TableTerm.of_feature(schema, rows, axis, "identity", True) for axis in bands if len(axis) > 2]
            plans[shape] = PartPlan(linear, Effects.starting(schema, rows, priors, {}, 1.0), priors, curves)
        return plans

    def _start_solver(self, rows: Rows, data: Observations, mean: PartPlan) -> tuple[MixedSolver, dict[str, PartPlan]]:
        """On the CPU, at the constant model. It comes with the plans of the shapes' parts."""
        pearson, shapes, order = self._uses_pearson(data), self._shape_plans(rows), list(self.family_.shape_ranges)
        blocks = mean.effects.blocks(rows, mean.priors, 0)
        for shape, plan in shapes.items():
            blocks += plan.effects.blocks(rows, plan.priors, 1 + order.index(shape))
        shape_designs = {shape: plan.designs(rows) for shape, plan in shapes.items()}
        return MixedSolver(Likelihood(self.family_, data), mean.designs(rows), blocks, shape_designs, pearson), shapes

    def _keep(
        self, solver: MixedSolver, mean: PartPlan, shapes: Mapping[str, PartPlan], covariances: Sequence[Tensor]
    ) -> None:
        def fitted(plan: PartPlan, number: int) -> Part:
            span = solver.spans[number]
            return plan.fitted(solver.coefficients[span], covariances[number], solver.smoothing.freedom[span])

        order = list(self.family_.shape_ranges)
        self._mean, self._excess, self._mean_features = fitted(mean, 0), solver.excess, self._own_features()
        self._shape_parts = {shape: fitted(plan, 1 + order.index(shape)) for shape, plan in shapes.items()}
        self._shapes = {name: value.detach().cpu() for name, value in solver.shapes.items()}
        for part in self._shape_parts.values():
            part.linear.design.warn_of_separation(part.linear.covariance)
        if self.family_.name == "poisson" and self._excess < 0.8:
            warnings.warn(
                f"The counts are under-dispersed ({self._excess:.3g}). Credibility and standard errors allow for that, "
                "but the predictive distribution stays Poisson. The gamma_count family can be narrower.",
                FitWarning,
                stacklevel=2,
            )

    @property
    def dispersion_(self) -> float:
        """The dispersion that set credibility and standard errors, at the average of any ``dispersion_features``."""
        return float(self._shapes.get("dispersion", 1.0)) * self._excess

    @property
    def family_parameters_(self) -> dict[str, float]:
        """The predictive distribution's shapes at the features' averages. An inflation is for one unit of exposure."""
        found, family = {name: float(value) for name, value in self._shapes.items()}, self.family_
        if isinstance(family, ZeroInflated):
            found["inflation"] **= 1 / family.period
        return found | ({"dispersion": self._excess} if self._overdispersed else {})

    @property
    def _is_product(self) -> bool:
        """Whether the price is the exposure, times a constant, times the exponential of the mean's predictor."""
        family, varying = (
            self.family_,
            [n for n, p in self._shape_parts.items() if p.linear.design.terms or p.effects.names],
        )
        base = family.base if isinstance(family, ZeroInflated) else family
        timed = isinstance(family, ZeroInflated) and family.hurdle and "exposure" in self.schema_.amounts
        moves = "inflation" in varying or ("dispersion" in varying and base.name == "lognormal")
        return family.multiplicative and not timed and not moves

    @property
    def _overdispersed(self) -> bool:
        return self.family_.name == "poisson" and self._excess > 1 + 1e-6

    def coefficients(self, part: Literal["mean", "dispersion", "zero"] = "mean") -> pd.DataFrame:
        """estimate, std_error and p_value by term, in the features' own units.

        The "mean" is on the link scale, the "dispersion" on the log scale, and the chance of "zero" on the logit.
        """
        check_is_fitted(self)
        require_choice("part", part, ("mean", *SHAPES))
        if part == "mean":
            return self._mean_coefficients()
        if (fitted := self._shape_parts.get(SHAPES[part])) is None:
            raise InputError(f"This {self.family_.name} model has no {part} part with coefficients.")
        estimate = fitted.linear.coefficients.copy()
        if part == "dispersion":
            estimate[0] = math.log(self.dispersion_)
        return replace(fitted.linear, coefficients=estimate).table()

    def _mean_coefficients(self) -> pd.DataFrame:
        raise InputError(f"The mean of a {type(self).__name__} has no coefficients. Its report shows the shapes.")

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = super().tables()
        if self._excess != 1:
            tables["Response"]["Pearson's dispersion"] = self.dispersion_
        for part, shape in SHAPES.items():
            if shape in self._shape_parts and self._shape_parts[shape].linear.design.terms:
                tables[f"Coefficients of the {part} part"] = self.coefficients(part)  # type: ignore[arg-type]
        return tables

    def _fixed_part(self, rows: Rows) -> Tensor:
        """Each row's predictor without its effects or offset, (rows,) float64."""
        return self._mean.terms(rows)

    def _predictor(self, rows: Rows) -> tuple[Tensor, Tensor]:
        mean, variance = self._mean.effects(rows, self.family_.multiplicative)
        return self._fixed_part(rows) + mean, variance

    def _free_shapes(self, rows: Rows) -> list[Tensor]:
        """Each shape's predictor without its effects. One that follows nothing is a single number."""
        free = dict(zip(self.family_.shape_ranges, self.family_.unconstrain(self._shapes), strict=True))
        parts = self._shape_parts.items()
        return list((free | {name: p.terms(rows) for name, p in parts if p.linear.design.terms or p.tables}).values())

    def _row_shapes(self, rows: Rows) -> dict[str, Tensor]:
        family, free, zero = self.family_, self._free_shapes(rows), self._shape_parts.get("inflation")
        shapes = family.constrain(free) if any(values.dim() for values in free) else dict(self._shapes)
        if zero is not None and zero.effects.names and isinstance(family, ZeroInflated):
            # A row's distribution is linear in its chance of zero, so averaging that integrates the effects out.
            mean, variance = zero.effects(rows)
            power = (
                torch.from_numpy(rows.exposure / family.period) if family.hurdle and rows.exposure is not None else 1
            )
            chance = gaussian_expectation(lambda at: at.sigmoid() ** power, free[-1] + mean, variance, 21)
            shapes["inflation"] = (chance ** (1 / power)).clamp(1e-11, 1 - 1e-11)
        return shapes

    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution:
        (eta, variance), family, shapes = self._predictor(rows), self.family_, self._row_shapes(rows)
        if self._overdispersed:
            family = OverdispersedPoisson(family.link.name).with_unit(family.unit)
            shapes = {"dispersion": eta.new_tensor(self._excess)}
        return PredictiveDistribution(
            [GaussianPredictor(family, eta + offset_of(rows), variance, shapes, volume_of(rows))]
        )
