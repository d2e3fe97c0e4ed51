"""A blend's members: who they are, that they agree on what they model, and each one once it is fitted."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import pandas as pd

from glmmnet.distributions.blended import rescaled, single_predictor
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family
from glmmnet.errors import FitWarning, InputError, listing, require_choice
from glmmnet.models.base import Estimator
from glmmnet.models.evaluation import record_of
from glmmnet.models.registry import ESTIMATORS, estimator_class
from glmmnet.models.totals import keeps_totals, log_shortfall
from glmmnet.tables.checks import fold
from glmmnet.tables.roles import ROLE_NAMES, name_list, named_columns
from glmmnet.training.runtime import Runtime

USUAL = ("GAMM", "GLMMNet", "GLMMBoost")
_UNMIXABLE = {"FrequencySeverity": "Blend its frequency and its severity apart, and give it the two blends."}


def unfitted_members(models: Any, roles: Mapping[str, Any], response: Mapping[str, Any]) -> dict[str, Estimator]:
    """Copies of the models by name, with the blend's ``roles`` and ``response`` wherever they have none."""
    if models is not None and (isinstance(models, str) or not isinstance(models, Sequence) or not models):
        raise InputError(f"models must list at least one estimator, or be None for {listing(USUAL)}.")
    given, members = [_estimator(model) for model in models or USUAL], dict[str, Estimator]()
    kinds = [type(model).__name__ for model in given]
    for position, (kind, model) in enumerate(zip(kinds, given, strict=True)):
        if kind in _UNMIXABLE:
            raise InputError(f"A {kind} cannot be a member of a Blend. {_UNMIXABLE[kind]}")
        name = kind if kinds.count(kind) == 1 else f"{kind} {kinds[: position + 1].count(kind)}"
        members[name] = _completed(model, roles, response)
    _refuse_other_roles(members, roles)
    _refuse_other_targets(dict(zip(members, given, strict=True)), members)
    return members


def _estimator(model: Any) -> Estimator:
    if isinstance(model, str):
        names = {name.lower(): name for name in ESTIMATORS if name != "Blend"}
        require_choice("A name in models", model.lower(), names)
        return estimator_class(names[model.lower()])()
    if not isinstance(model, Estimator):
        raise InputError(f"Each of models must be one of glmmnet's estimators, such as GAMM(), not {model!r:.60}.")
    return model


def _completed(model: Estimator, roles: Mapping[str, Any], response: Mapping[str, Any]) -> Estimator:
    kind, own = type(model), model.get_params(deep=False)
    offered = {name: response[name] for name in ("link", "power") if response[name] is not None}
    if response["family"] is not None:
        offered |= kind.arguments_for_family(response["family"])
    # A member with a family of its own takes no link or power that was meant for another.
    usual, differs = own.get("family") == getattr(kind, "family", None), own.get("family") != response["family"]
    offered = {} if differs and not usual and response["family"] is not None else offered
    unset = {name for name, value in own.items() if value is None or (name == "family" and usual)}
    return kind(**own | {name: value for name, value in {**roles, **offered}.items() if name in unset})


def _columns(role: str, value: Any) -> Any:
    """A role in a form that is the same however it was written."""
    if role in ("features", "groups"):
        return None if value is None and role == "features" else set(map(fold, name_list(role, value)))
    if isinstance(value, Mapping):
        return {key: _columns(role, item) for key, item in value.items()}
    if isinstance(value, str | int):
        return fold(str(value))
    return value and [_columns(role, item) for item in value]


def _refuse_other_roles(members: Mapping[str, Estimator], roles: Mapping[str, Any]) -> None:
    for name, member in members.items():
        for role in {role for role, _ in named_columns(member)} & member.refused_roles.keys():
            raise InputError(f"The Blend's {name} cannot use {role}: {member.refused_roles[role]}")
    for role in ROLE_NAMES:
        named = {} if roles[role] is None else {"the Blend itself": roles[role]}
        (first, wanted), *others = (named | {name: getattr(own, role) for name, own in members.items()}).items()
        for name, value in others:
            if _columns(role, value) != _columns(role, wanted):
                raise InputError(
                    f"A Blend's members must have the same roles, but {first} has {role}={wanted!r} and {name} has "
                    f"{role}={value!r}. Give the roles once, to the Blend."
                )


def _refuse_other_targets(given: Mapping[str, Estimator], members: Mapping[str, Estimator]) -> None:
    earlier = {name: listing(own.schema_.targets) for name, own in given.items() if hasattr(own, "schema_")}
    families = {name: vars(own).get("family") for name, own in members.items()}
    counts = {name: make_family(family).discrete for name, family in families.items() if family is not None}
    refuse_mixed_targets(earlier)
    refuse_mixed_targets({name: "counts" if discrete else "amounts" for name, discrete in counts.items()})


def refuse_mixed_targets(targets: Mapping[str, str]) -> None:
    if len(set(targets.values())) > 1:
        found = "; ".join(f"{name} models {target}" for name, target in targets.items())
        raise InputError(f"A Blend's members must have the same target, but {found}. Give the Blend one family.")


@dataclass(frozen=True)
class Member:
    """A fitted model. ``log_factor`` brings the total of its prices to that of the claims that it was fitted to."""

    model: Estimator
    log_factor: float

    @classmethod
    def fitted(cls, unfitted: Estimator, table: pd.DataFrame, targets: pd.DataFrame, runtime: Runtime) -> Member:
        """Its warnings are left in its ``warnings_``."""
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            model = copy(unfitted).fit(table, targets, runtime)
            part = single_predictor(model.predict_distribution(table.iloc[:1]))
            record = record_of(model, table, targets.iloc[:, 0], model.schema_.targets[0])
            bounded = not record.exact.all() or bool(record.bounds.truncated.any())
            if part is None or not keeps_totals(part.family) or bounded or getattr(model, "balanced_", False):
                return cls(model, 0.0)
            weights = model.schema_.encode(table).weights
            return cls(model, log_shortfall(record.bounds.low.numpy(), model.predict(table), weights))

    def forecast(self, table: pd.DataFrame) -> PredictiveDistribution:
        return rescaled(self.model.predict_distribution(table), self.log_factor)
