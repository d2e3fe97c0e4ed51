"""A policy's total cost, as a model of its number of claims times a model of their size."""

from __future__ import annotations

import copy
import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from glmmnet.distributions.compound import CompoundDistribution, expected_cost
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import InputError, require_number
from glmmnet.models.base import Estimator, NoTables, Training, no_tables
from glmmnet.models.combined import two_parts
from glmmnet.models.combined.claims import Claims, Key
from glmmnet.models.combined.two_parts import NUMBER, at_risk, severity_rows, speaking_of
from glmmnet.models.manual import manual_page
from glmmnet.models.registry import estimator_class
from glmmnet.models.targets import as_targets, single_target
from glmmnet.state import Stored
from glmmnet.tables.checks import as_table, column, refuse_rows
from glmmnet.tables.roles import BOUND_ROLES, Roles, name_list
from glmmnet.tables.schema import Rows
from glmmnet.tariff.arithmetic import multiplied, rebased
from glmmnet.tariff.tariff import Tariff
from glmmnet.training.cluster import Cluster
from glmmnet.training.runtime import Runtime

log = logging.getLogger(__name__)

USUAL_FAMILIES = {"frequency": "poisson", "severity": "gamma"}
NORMAL_95 = 1.959963984540054


class _Plan(NamedTuple):
    """What ``fit`` has worked out for ``_fit``: the parts with their roles, and the claims."""

    parts: dict[str, Estimator]
    claims: Claims


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class FrequencySeverity(Estimator):
    """A policy's total cost: one model of its number of claims, times one of a claim's size.

    frequency: the model of the count. None is ``GAMM(family="poisson")``. A copy is fitted.
    severity: the model of one claim's cost. None is ``GAMM(family="gamma")``. It is weighted by the count for you.
    counts: the column with each policy's number of claims. With a table of claims it is optional, and is checked
        against that. Prediction never needs it.
    cap: the most that one claim counts for in the severity, or a policy's average claim where only totals are given.
        The excess is spread over all prices as ``loading_``.
    features, groups: those of each part that names none itself. By default the features are the columns with no other
        role, and never the count, the cost or the key.
    exposure, offset: those of the frequency, unless it names its own. A policy with no exposure and no claims is left
        out of the fit, and its price is 0.
    random_state: the seed of each part that has none.

    After fitting:

    frequency_, severity_: the fitted parts. Claims that closed at nil are left out of both, so the frequency is that
        of paid claims.
    loading_: the factor on every price: the training cost over the capped training cost. It is 1 without a cap.
    experience_: the training data's numbers of paid, nil and capped claims, and its cost in all and above the cap.
    group_sd_: each group's prior standard deviation, of the two parts' effects together.

    >>> import numpy as np, pandas as pd, glmmnet
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"urban": rng.integers(2, size=20_000), "expo": 1.0})
    >>> policies["nclaims"] = rng.poisson(0.2 + 0.2 * policies["urban"])
    >>> policies["amount"] = rng.gamma(2 * policies["nclaims"], 500)
    >>> model = glmmnet.FrequencySeverity(exposure="expo", counts="nclaims").fit(policies, policies["amount"])
    >>> model.predict(pd.DataFrame({"urban": [0, 1], "expo": 1.0})).round(-2)
    array([200., 400.])
    """

    frequency: Estimator | None = None
    severity: Estimator | None = None
    counts: str | None = None
    cap: float | None = None

    frequency_, severity_ = Stored[Estimator](), Stored[Estimator]()
    loading_, experience_ = Stored[float](), Stored[dict[str, float]]()

    refused_roles: ClassVar[Mapping[str, str]] = {
        "weights": "its target is each policy's own total, and it weights the severity by the count itself.",
        "trials": "a cost has none. Give them to a binomial frequency.",
        **dict.fromkeys(BOUND_ROLES, "a bound applies to one claim, not to a total. Give it to the severity."),
    }

    @classmethod
    def arguments_for_family(cls, family: str) -> dict[str, Any]:
        return {}

    def _given_parts(self) -> dict[str, Estimator]:
        parts = {}
        for name, family in USUAL_FAMILIES.items():
            usual: Any = estimator_class("GAMM")
            parts[name] = usual(family=family) if getattr(self, name) is None else getattr(self, name)
            if not isinstance(parts[name], Estimator):
                raise InputError(
                    f"{name} must be one of glmmnet's estimators, such as GAMM(family={family!r}), not "
                    f"{parts[name]!r:.60}. On the command line, choose it as in model/{name}=glmm."
                )
        return parts

    @property
    def _fitted_parts(self) -> dict[str, Estimator]:
        check_is_fitted(self)
        return {"frequency": self.frequency_, "severity": self.severity_}

    def settings(self) -> dict[str, Any]:
        return super().settings() | {name: type(own)(**own.settings()) for name, own in self._given_parts().items()}

    def roles(self) -> dict[str, Any]:
        return super().roles() | {"groups": [group.name for group in self.schema_.groups]} | self.schema_.amounts

    def _without_trainer(self) -> str | None:
        return "its parts are fitted one after the other in one process"

    def processes(self, runtime: Runtime) -> Cluster:
        if isinstance(runtime, Runtime) and any(own._without_trainer() is None for own in self._given_parts().values()):
            runtime = replace(runtime, trainer={}, callbacks=())
        return super().processes(runtime)

    def fit(
        self,
        X: Any,
        y: Any,
        runtime: Runtime | None = None,
        *,
        claims: Any = None,
        key: Key | None = None,
        sample_weight: Any = None,
    ) -> Self:
        """Fit both parts to the policies ``X``. If that fails, the estimator is left as it was.

        y: each policy's total cost. With ``claims``, it is the name of their column of costs.
        claims: a table with a row for each claim.
        key: the column, or columns, that name the policy in both tables.
        """
        self._refuse_weights(sample_weight)
        if self.cap is not None:
            require_number("cap", self.cap, above=0)
        table, totals, found = _read(X, y, self.counts, claims, key)
        counts = name_list("counts", self.counts)
        reserved = [*counts, str(totals.name), *name_list("key", key)]
        parts = two_parts.with_roles(self._given_parts(), self, next(iter(counts), None), table.columns, reserved)
        table, totals, found = _exposed(table, totals, found, parts["frequency"].exposure)
        if not len(found.policy):
            raise InputError("No claim has a cost, so there is no severity to learn. Check the cost's column.")
        self._plan = _Plan(parts, found)
        try:
            return super().fit(table, totals, runtime)
        finally:
            del self._plan

    def _refuse_weights(self, sample_weight: Any) -> None:
        if sample_weight is not None:
            raise InputError(f"FrequencySeverity cannot use sample_weight: {self.refused_roles['weights']}")

    def _column_roles(self) -> Roles:
        return two_parts.joint_roles(self._plan.parts) if hasattr(self, "_plan") else super()._column_roles()

    def _coordinates(self) -> list[str]:
        parts = self._plan.parts.values() if hasattr(self, "_plan") else ()
        return list(dict.fromkeys(name for part in parts for name in part._coordinates()))

    def _fit(self, training: Training) -> None:
        (parts, claims), table, monitor = self._plan, training.table, training.monitor
        for offset, (name, part) in enumerate(parts.items()):
            part.random_state = training.seed + offset if part.random_state is None else part.random_state
            runtime = two_parts.runtime_of(part, name, monitor.runtime)
            with speaking_of(name):
                if name == "frequency":
                    part.fit(table, _count_column(table, claims, self.counts), runtime)
                else:
                    self._fit_severity(part, table, claims, runtime)
            for step, figures in part.history_.iterrows():
                monitor.record(step, figures.dropna().add_prefix(f"{name}/").to_dict())
            monitor.used |= {f"{name}.{setting}": value for setting, value in part.used_.items()}
        self.frequency_, self.severity_ = parts.values()
        over = claims.cost / claims.number - claims.averages(self.cap)
        cost, excess = float(claims.cost.sum()), float(claims.number @ over)
        self.loading_ = cost / (cost - excess)
        self.experience_ = {
            "paid claims": int(claims.number.sum()),
            "nil claims": claims.n_nil,
            "capped claims": int(claims.number[over > 0].sum()),
            "cost": cost,
            "cost above the cap": excess,
        }
        for note in self._notes(self.cap):
            log.info("%s", note)
        self._derive()

    def _fit_severity(self, part: Estimator, table: pd.DataFrame, claims: Claims, runtime: Runtime) -> None:
        name = self.schema_.targets[0]
        try:
            part.set_params(weights=NUMBER).fit(*severity_rows(table, claims, self.cap, name, True), runtime)
        except InputError as error:
            # Only the part knows whether all its families take weights, and it says so before it trains.
            if "cannot use weights" not in str(error):
                raise
            part.set_params(weights=None).fit(*severity_rows(table, claims, self.cap, name, False), runtime)

    def _derive(self) -> None:
        self.schema_ = two_parts.PolicySchema(*(getattr(self.schema_, own.name) for own in fields(self.schema_)))

    def _check(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        """Each part has checked its own prices."""

    def _price_one_row(self) -> None:
        """Each part has priced one as it was opened."""
        require_number("The loading", self.loading_, above=0)
        for group in self.effect_groups:
            self.random_effects(group)

    def _to_price(self, X: Any) -> tuple[pd.DataFrame, np.ndarray]:
        check_is_fitted(self)
        return at_risk(as_table(X), self.schema_.amounts.get("exposure"))

    def predict(self, X: Any) -> np.ndarray:
        """The expected count, times the expected cost of a claim, times ``loading_``."""
        table, covered = self._to_price(X)
        return expected_cost(self.frequency_.predict(table) * covered, self.severity_.predict(table), self.loading_)

    def predict_distribution(self, X: Any, response: str | None = None) -> PredictiveDistribution:
        """The compound distribution of each row's total cost, with every claim multiplied by ``loading_``."""
        table, covered = self._to_price(X)
        if response not in (None, *self.schema_.targets):
            raise InputError(f"response must be one of the model's targets: {self.schema_.targets[0]}.")
        count, claim = self.frequency_.predict_distribution(table), self.severity_.predict_distribution(table)
        return CompoundDistribution(count, claim, self.loading_, covered)

    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution:
        raise TypeError("Each part encodes the table in its own way, so call predict_distribution with the table.")

    def update(self, X: Any, y: Any, *, claims: Any = None, key: Key | None = None, sample_weight: Any = None) -> Self:
        """Add new policies' experience, given as to ``fit``, to both parts' random effects. The loading stays."""
        check_is_fitted(self)
        self._refuse_weights(sample_weight)
        if not self.effect_groups:
            raise InputError("This FrequencySeverity has no random effects to update. Fit it again on all the rows.")
        counts, cap = self._fitted_arguments["counts"], self._fitted_arguments["cap"]
        table, _, found = _exposed(*_read(X, y, counts, claims, key), self.schema_.amounts.get("exposure"))
        frequency, severity = map(copy.copy, self._fitted_parts.values())
        if frequency.effect_groups:
            with speaking_of("frequency"):
                frequency.update(table, _count_column(table, found, counts))
        if severity.effect_groups and len(found.policy):
            with speaking_of("severity"):
                weighted = "weights" in severity.schema_.amounts
                severity.update(*severity_rows(table, found, cap, self.schema_.targets[0], weighted))
        self.schema_, self.frequency_, self.severity_ = self.schema_.with_new_levels(table), frequency, severity
        return self

    @property
    def effect_groups(self) -> list[str]:
        theirs = {group for part in self._fitted_parts.values() for group in part.effect_groups}
        return [group.name for group in self.schema_.groups if group.name in theirs]

    def _holders(self, group: str) -> list[Estimator]:
        """The parts whose effects of this group add up. Unless all are factors they do not, and the first stands."""
        parts = [part for part in self._fitted_parts.values() if group in part.effect_groups]
        return parts if all(part.relativities(group) is not None for part in parts) else parts[:1]

    def _group(self, group: str | None) -> tuple[str, pd.Index]:
        name = self.effect_groups[self._group_position(group, "random effects", self.effect_groups)]
        return name, next(known for known in self.schema_.groups if known.name == name).index()

    @property
    def group_sd_(self) -> dict[str, float]:
        sds = {group: [part.group_sd_[group] for part in self._holders(group)] for group in self.effect_groups}
        return {group: float(np.linalg.norm(own)) for group, own in sds.items()}

    def random_effects(self, group: str | None = None) -> pd.DataFrame:
        """The sum of each level's effects in the two parts: mean, sd, lower, upper and n_rows. Each part has its own.

        A level with no claims has the severity's prior. Effects that are not on the log scale cannot be added, and
        then these are the frequency's alone.
        """
        (name, index), each = self._group(group), []
        for part in self._holders(name):
            sd = part.group_sd_[name]
            prior = {"mean": 0.0, "sd": sd, "lower": -NORMAL_95 * sd, "upper": NORMAL_95 * sd, "n_rows": 0}
            each.append(_by_level(part.random_effects(name), index, prior))
        mean = sum(own["mean"] for own in each)
        below, above = (np.sqrt(sum((own[end] - own["mean"]) ** 2 for own in each)) for end in ("lower", "upper"))
        summed = {"mean": mean, "sd": np.sqrt(sum(own["sd"] ** 2 for own in each))}
        return pd.DataFrame(summed | {"lower": mean - below, "upper": mean + above, "n_rows": each[0]["n_rows"]})

    def relativities(self, group: str | None = None) -> pd.DataFrame | None:
        """Each level's factor on the total cost, with the interval of its effect."""
        name, index = self._group(group)
        factors = np.exp(self.random_effects(name)[["mean", "lower", "upper"]]).assign(mean=1.0)
        for part in (part for part in self._fitted_parts.values() if name in part.effect_groups):
            if (own := part.relativities(name)) is None:
                return None
            factors["mean"] *= _by_level(own, index, {"mean": np.exp(part.group_sd_[name] ** 2 / 2)})["mean"]
        return factors

    def places(self, group: str | None = None) -> pd.DataFrame | None:
        name = self._group(group)[0]
        found = (part.places(name) for part in self._fitted_parts.values() if name in part.effect_groups)
        return next((places for places in found if places is not None), None)

    def terms(self) -> dict[str, pd.DataFrame]:
        """Both parts' terms, as "age (frequency)" and "age (severity)". ``random_effects`` has the groups."""
        terms = {}
        for name, part in self._fitted_parts.items():
            for title, term in part.terms().items():
                if title not in part.effect_groups:
                    terms[f"{title} ({name})"] = term
                    term.attrs |= {"volume": "claims"} if name == "severity" else {}
        return terms

    def tables(self) -> dict[str, pd.DataFrame]:
        parts = self._fitted_parts.items()
        claims = pd.Series(self.experience_ | {"loading": self.loading_}, name="value", dtype=object)
        theirs = {f"{title} ({name})": table for name, part in parts for title, table in part.tables().items()}
        return {"Claims": claims.rename_axis("in training").to_frame()} | theirs

    def tariff(self, base: Mapping[str, Any] | None = None) -> Tariff:
        """The product of the parts' tariffs, with ``loading_`` in the base rate.

        base: by column, the level or the value that gets a factor of 1. By default it is that with most exposure.
        """
        tariffs = {}
        for name, part in self._fitted_parts.items():
            try:
                tariffs[name] = part.tariff()
            except NoTables as error:
                raise no_tables(self, f"those of its {name}, a {type(part).__name__}, are not") from error
        both = multiplied(tariffs["frequency"], tariffs["severity"], "severity")
        notes = [*self._notes(self._fitted_arguments["cap"]), *both.notes]
        return rebased(replace(both, base_rate=both.base_rate * self.loading_, notes=notes), base)

    def _notes(self, cap: float | None) -> list[str]:
        notes, seen = [], self.experience_
        if cap is not None:
            notes.append(
                f"Claims were capped at {cap:,.10g}, which {seen['capped claims']:,} of {seen['paid claims']:,} "
                f"exceeded. The base rate includes a loading of {self.loading_ - 1:.2%} for the excess."
            )
        if seen["nil claims"]:
            notes.append(f"The frequency is that of paid claims. It leaves out {seen['nil claims']:,} closed at nil.")
        return notes


def _read(X: Any, y: Any, counts: str | None, claims: Any, key: Key | None) -> tuple[pd.DataFrame, pd.Series, Claims]:
    """The policies, their total costs and their claims."""
    if not isinstance(counts, str | int | None):
        raise InputError(f"counts must be the name of one column of X, not a {type(counts).__name__}.")
    table, counts = as_table(X), None if counts is None else str(counts)
    if claims is not None:
        if not isinstance(y, str):
            raise InputError("With claims, y is the name of their column of costs, as in fit(policies, 'amount', ...).")
        found = Claims.of_table(table, claims, y, key or (), counts)
        return table, pd.Series(found.totals(len(table)), table.index, name=y), found
    if key is not None:
        raise InputError("key joins a table of claims to the policies, but none was given. Add claims=, or drop key.")
    if counts is None:
        raise InputError(
            "FrequencySeverity needs each policy's number of claims. Name its column with counts (model.counts=), or "
            "give a table of claims with claims and key (data.claims_path= and data.key=)."
        )
    totals = single_target(as_targets(y, table))
    return table, totals, Claims.of_totals(column(table, counts, "counts"), totals)


def _exposed(
    table: pd.DataFrame, totals: pd.Series, claims: Claims, exposure: str | None
) -> tuple[pd.DataFrame, pd.Series, Claims]:
    """Without the policies that had no exposure, which say nothing."""
    if (covered := at_risk(table, exposure)[1]).all():
        return table, totals, claims
    cells, problem = column(table, str(exposure), "exposure"), "is the exposure, so it must be positive"
    refuse_rows(~covered & (totals > 0), cells, f"{problem} where there is a claim", "Correct or remove those rows.")
    if not covered.any():
        raise InputError(f"Column {cells.name!r} is the exposure, but it is 0 in every row.")
    log.info("%s policies have no exposure and no claims, so they are left out.", f"{(~covered).sum():,}")
    return table[covered], totals[covered], claims.among(covered)


def _count_column(table: pd.DataFrame, claims: Claims, counts: str | None) -> pd.Series:
    return pd.Series(claims.counts(len(table)), table.index, name=NUMBER if counts is None else counts)


def _by_level(own: pd.DataFrame, index: pd.Index, absent: Mapping[str, float]) -> pd.DataFrame:
    """A part's columns for all the levels, with the ``absent`` values for those that it has not seen."""
    own, labels = own.rename(index=str), index.map(str)
    return pd.DataFrame({name: own[name].reindex(labels, fill_value=at) for name, at in absent.items()}).set_axis(index)
