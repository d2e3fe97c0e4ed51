"""Credibility premiums for zero-inflated claim counts (Kim, Jeong and Dey, 2022)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor
from torch.nn.functional import logsigmoid

from glmmnet.distributions.components import Components, Members
from glmmnet.distributions.family import Volume
from glmmnet.distributions.observations import codes_of
from glmmnet.distributions.poisson import Poisson
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.zero import Zero
from glmmnet.errors import InputError, require_choice, require_flag, require_number
from glmmnet.models.base import Estimator, Training
from glmmnet.models.manual import manual_page
from glmmnet.models.targets import single_target
from glmmnet.models.zip.experience import BOUNDARY_SHAPE, Experience, Observed
from glmmnet.models.zip.fit import ZipFitter
from glmmnet.models.zip.limits import warn_of_limits
from glmmnet.models.zip.parts import Designs, ZipParts
from glmmnet.scoring.zero_inflation import ScoreTest, zero_inflation_test
from glmmnet.solvers.linear import LinearTerm
from glmmnet.state import Stored
from glmmnet.tables.checks import as_table, find_column, refuse_rows
from glmmnet.tables.roles import BOUND_ROLES, name_list
from glmmnet.tables.schema import Rows

_NO_BOUNDS = "its likelihood is that of exact counts. GLMM fits censored and truncated ones."


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class ZIPCredibility(Estimator):
    """Zero-inflated Poisson regression, with a gamma multiplier of mean 1 for each policyholder.

    ``groups`` names the policyholder's column; with none there is no effect. ``features`` are the count's.

    zero_features: the features of the chance of a structural zero; None is the count's, and [] a constant.
    inflation: False gives the Poisson-gamma model, or with no group a Poisson regression.
    posterior: "exact", or "variational" for the paper's closed-form premium.
    optimiser: how the variational γ_q is found: "quadrature", or the paper's "score_function".
    joint: estimate γ with the coefficients. False estimates it after them, as the paper does.
    prior_sd: the multiplier's sd, 1/√γ. None estimates it.
    significance: the inflation and the effect are kept if a likelihood-ratio test finds them at this level.
    max_steps: the most Newton steps in any one search.

    After fitting, beside ``coefficients()``, ``random_effects()`` and ``bonus_malus()``:

    shape_: the γ of the multiplier's gamma prior. The larger it is, the less a history moves the price.
    variational_shape_: γ_q, or None under the exact posterior.
    group_sd_: the multiplier's prior sd, 1/√γ, by group.
    inflated_: whether the fitted model has structural zeros.
    log_likelihood_: that of the training rows, with the multipliers integrated out.
    score_test_: van den Broek's test for zero inflation, with its ``statistic`` and one-sided ``p_value``.
    converged_: whether Newton's method converged.

    >>> from glmmnet import ZIPCredibility
    >>> from glmmnet.datasets.zip_panel import simulate_zip_panel
    >>> panel = simulate_zip_panel(n_policyholders=2000).table
    >>> model = ZIPCredibility(features=["x"], groups=["policyholder"]).fit(panel, panel["claims"])
    >>> model.bonus_malus({"x": 1.0}, years=3, claims=2).loc[3].round(1).tolist()  # after 0, 1 and 2 claims
    [0.8, 0.9, 1.1]
    """

    zero_features: Sequence[str] | None = None
    inflation: bool = True
    posterior: str = "exact"
    optimiser: str = "quadrature"
    joint: bool = True
    prior_sd: float | None = None
    significance: float = 0.05
    max_steps: int = 100

    log_likelihood_, converged_, score_test_ = Stored[float](), Stored[bool](), Stored[ScoreTest]()
    _parts, _experience = Stored[ZipParts](), Stored[Experience | None]()
    _average_row = Stored[tuple[float, float]]()

    refused_roles: ClassVar[Mapping[str, str]] = {
        "weights": "an average of zero-inflated counts is not one. Give the counts, with their exposure.",
        "trials": "its counts have no upper limit. GLMM fits the binomial family.",
        **dict.fromkeys(BOUND_ROLES, _NO_BOUNDS),
    }

    @classmethod
    def arguments_for_family(cls, family: str) -> dict[str, Any]:
        return {}

    def _further_features(self) -> list[str]:
        return name_list("zero_features", self.zero_features)

    def _check_settings(self) -> None:
        require_choice("posterior", self.posterior, ("exact", "variational"))
        require_choice("optimiser", self.optimiser, ("quadrature", "score_function"))
        require_number("max_steps", self.max_steps, at_least=1, whole=True)
        require_number("significance", self.significance, above=0)
        if self.significance > 1:
            raise InputError(f"significance must be a probability, such as 0.05, not {self.significance!r}.")
        for setting in ("inflation", "joint"):
            require_flag(setting, getattr(self, setting))
        if self.prior_sd is not None:
            require_number("prior_sd", self.prior_sd, at_least=BOUNDARY_SHAPE**-0.5, below=10)
            if not self.effect_groups:
                raise InputError("prior_sd has no use without a group. Name the policyholder's column under groups.")
        if len(self.effect_groups) > 1:
            raise InputError(
                f"ZIPCredibility takes one group, the policyholder, but groups lists {', '.join(self.effect_groups)}. "
                "Move the others to features, or use GLMM with family='zi_poisson'."
            )
        if not self.inflation and name_list("zero_features", self.zero_features):
            raise InputError("zero_features has no use with inflation=False. Leave out one or the other.")

    def _designs(self, rows: Rows) -> Designs:
        known = [feature.name for feature in self.schema_.features]

        def design(setting: str) -> LinearTerm:
            names = known if getattr(self, setting) is None else name_list(setting, getattr(self, setting))
            return LinearTerm.learn(self.schema_, rows, [find_column(known, name, setting) for name in names])

        count = design("features")
        zero = count if self.zero_features is None else design("zero_features")
        return Designs(count, zero if self.inflation else None)

    def _fit(self, training: Training) -> None:
        self._check_settings()
        rows, device, steps = training.rows, training.monitor.device, itertools.count(1)
        y, designs = _counts(training.targets), self._designs(rows)
        if not y.any():
            raise InputError("Every target is 0, so there is no claim rate to learn. Check the target's column.")

        def record(log_likelihood: float) -> None:
            training.monitor.record(next(steps), {"train/loss": -log_likelihood / len(rows)})

        fitter = ZipFitter(
            regression=designs.regression(rows, y, device),
            levels=codes_of(rows)[0].to(device) if self.effect_groups else None,
            shape=None if self.prior_sd is None else self.prior_sd**-2,
            units=designs.units().to(device),
            significance=self.significance,
            max_steps=self.max_steps,
            after_step=record,
        )
        poisson = fitter.poisson()
        log_means = fitter.regression.without_inflation().predictors(poisson.point)[0]
        self.score_test_ = zero_inflation_test(y.numpy(), log_means.exp().cpu().numpy())
        estimates = fitter.fit(poisson, jointly=self.joint)
        record(estimates.log_likelihood)
        self._parts, self.log_likelihood_ = designs.fitted(estimates), estimates.log_likelihood
        self.converged_ = estimates.converged
        warn_of_limits(fitter, designs, estimates, self.effect_groups)
        self._average_row, self._experience = self._parts.average_row(rows), None
        if self.effect_groups:
            optimiser = self.optimiser if self.posterior == "variational" else None
            self._experience = Experience.learned(self._observed(rows, y), estimates.shape or BOUNDARY_SHAPE, optimiser)

    def _observed(self, rows: Rows, y: Tensor) -> Observed:
        return Observed(len(self.schema_.groups[0]), codes_of(rows)[0], y, *self._parts.predictors(rows))

    def _update(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        self._experience = self._effects().extended(self._observed(rows, _counts(targets)))

    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution:
        log_rate, log_odds = self._parts.predictors(rows)
        parts: list[Components]
        if self._experience is None:
            parts = [Members(Poisson(), logsigmoid(-log_odds)[None], {"rate": log_rate.exp()})]
        else:
            parts = [self._experience.at_risk(codes_of(rows)[0], log_rate, log_odds)]
        if self.inflated_:
            parts.append(Members(Zero(), logsigmoid(log_odds)[None], {"zero": torch.zeros_like(log_rate)}))
        return PredictiveDistribution(parts)

    def _effects(self) -> Experience:
        check_is_fitted(self)
        if self._experience is None:
            raise InputError("This model has no policyholder effect. Name the policyholder's column under groups.")
        return self._experience

    @property
    def inflated_(self) -> bool:
        """Whether the fitted model has structural zeros."""
        return self._parts.zero is not None

    @property
    def shape_(self) -> float:
        """The prior's γ, which is infinite with no group."""
        return math.inf if self._experience is None else self._experience.shape

    @property
    def variational_shape_(self) -> float | None:
        """γ_q, where the posterior is variational."""
        return None if self._experience is None else self._experience.variational_shape

    @property
    def effect_groups(self) -> list[str]:
        return [group.name for group in self.schema_.groups]

    @property
    def group_sd_(self) -> dict[str, float]:
        """The multiplier's prior standard deviation, 1/√γ."""
        return dict.fromkeys(self.effect_groups, self.shape_**-0.5)

    def _random_effects(self, position: int) -> Mapping[str, Any]:
        return self._effects().summary()

    def relativities(self, group: str | None = None) -> pd.DataFrame:
        return self.random_effects(group)[["mean", "lower", "upper"]]

    def coefficients(self, part: str = "count") -> pd.DataFrame:
        """estimate, std_error and p_value by term, of the "count" part (log scale) or the "zero" part (logit)."""
        check_is_fitted(self)
        require_choice("part", part, ("count", "mean", "zero"))
        if (fitted := self._parts.zero if part == "zero" else self._parts.count) is None:
            raise InputError("This model has no zero part: inflation was switched off, or the data showed none.")
        return fitted.table()

    def class_probabilities(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        if not self.inflated_:
            return super().class_probabilities(X)
        log_odds = self._parts.predictors(self._encode(X))[1]
        chances = {"structural zero": log_odds.sigmoid().numpy(), "at risk": (-log_odds).sigmoid().numpy()}
        return pd.DataFrame(chances, index=as_table(X).index)

    def bonus_malus(self, profile: Any = None, years: int = 5, claims: int = 4) -> pd.DataFrame:
        """The premium as a multiple of a newcomer's, by years observed (rows) and total claims made (columns).

        ``profile`` is one row, or a mapping, of the features and the exposure that every year has. None is the
        training table's average row.
        """
        effects = self._effects()
        if profile is None:
            rate, at_risk = torch.tensor(self._average_row, dtype=torch.float64)
            return effects.bonus_malus(rate.log(), -at_risk.logit(), years, claims)
        row = as_table(pd.DataFrame([dict(profile)]) if isinstance(profile, Mapping | pd.Series) else profile)
        if len(row) != 1:
            raise InputError(f"profile must be one row, not {len(row):,}.")
        anyone = {group.name: group.labels[0] for group in self.schema_.groups}
        return effects.bonus_malus(*self._parts.predictors(self._encode(row.assign(**anyone))), years, claims)

    def predict_mcmc(self, X: Any, n_draws: int = 2000, random_state: int | None = 0) -> np.ndarray:
        """The exact premium, estimated by Gibbs sampling: a check on ``predict``, and far slower."""
        effects, rows = self._effects(), self._encode(X)
        log_rate, log_odds = self._parts.predictors(rows)
        a_priori = (log_rate + logsigmoid(-log_odds)).exp().numpy()
        return a_priori * effects.sampled_means(rows.groups[:, 0], n_draws, random_state)

    def tables(self) -> dict[str, pd.DataFrame]:
        figures = {
            "log-likelihood": self.log_likelihood_,
            "average chance of a structural zero": 1 - self._average_row[1],
            "score test for zero inflation": self.score_test_.statistic,
            "its one-sided p-value": self.score_test_.p_value,
            "prior shape γ": self.shape_ if self.effect_groups else None,
            "variational shape γ_q": self.variational_shape_,
        }
        tables = {"Fit": pd.Series(figures, name="value", dtype=float).dropna().rename_axis("figure").to_frame()}
        tables["Count coefficients"] = self.coefficients()
        if self.inflated_:
            tables["Structural zero coefficients"] = self.coefficients("zero")
        if self.effect_groups:
            tables["Bonus-malus relativities of an average risk"] = self.bonus_malus().add_suffix(" claims")
        return tables


def _counts(targets: pd.DataFrame) -> Tensor:
    target = single_target(targets)
    is_count = Poisson().supports(torch.tensor(target.to_numpy()), Volume()).numpy()
    mend = "Correct or remove those rows. ZIPCredibility models claim counts; for amounts, use GLMM or GLMMNet."
    refuse_rows(~is_count, target, "is a claim count, so it must be a whole number, 0 or more", mend)
    return torch.tensor(target.to_numpy()).round()
