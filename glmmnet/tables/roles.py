"""Which column plays which part."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from glmmnet.errors import InputError

Bounds = Sequence[str | None] | Mapping[str, Sequence[str | None]]
AMOUNT_ROLES = ("exposure", "weights", "offset", "trials")
BOUND_ROLES = ("censoring", "truncation", "policy_limit")


@dataclass(kw_only=True, repr=False, eq=False)
class Roles:
    """The column roles, which mean the same in every estimator.

    features: rating factors; by default every column with no other role.
    groups: high-cardinality columns, crossed or nested.
    exposure: time at risk.
    weights: the target is an average of this many observations.
    offset: added to the predictor, on the link scale.
    trials: the binomial's number of trials.
    censoring: a pair of columns (low, high) between which the true value lies, or such pairs by response.
    truncation: the same, for the bounds outside which a row would not have been recorded.
    policy_limit: a column of limits, blank for none. A row whose amount reached its limit is censored there.
    """

    features: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    exposure: str | None = None
    weights: str | None = None
    offset: str | None = None
    trials: str | None = None
    censoring: Bounds | None = None
    truncation: Bounds | None = None
    policy_limit: str | Mapping[str, str] | None = None


ROLE_NAMES = tuple(field.name for field in fields(Roles))


def name_list(setting: str, value: Any) -> list[str]:
    """A setting that names columns, as a list. One name alone stands for a list of one."""
    names = [] if value is None else [value] if isinstance(value, str | int) else value
    if isinstance(names, Mapping) or not hasattr(names, "__len__") or not all(isinstance(n, str | int) for n in names):
        raise InputError(f"{setting} must be a list of column names, not {value!r:.60}.")
    return [str(name) for name in names]


def named_columns(roles: Roles) -> Iterator[tuple[str, str]]:
    """Every (role, column) that the user has named."""
    for role in ("features", "groups"):
        yield from ((role, name) for name in name_list(role, getattr(roles, role)))
    for role in AMOUNT_ROLES:
        if (name := getattr(roles, role)) is not None:
            if not isinstance(name, str | int):
                raise InputError(f"{role} must be the name of one column of X, not a {type(name).__name__}.")
            yield role, str(name)
    for role in ("censoring", "truncation"):
        bounds = getattr(roles, role)
        for pair in bounds.values() if isinstance(bounds, Mapping) else [bounds]:
            if pair is not None and (isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2):
                raise InputError(f"{role} must be a pair of column names, (low, high); either may be None.")
            yield from ((role, str(name)) for name in pair or () if name is not None)
    for name in roles.policy_limit.values() if isinstance(roles.policy_limit, Mapping) else [roles.policy_limit]:
        if not isinstance(name, str | int | None):
            raise InputError(f"policy_limit must be the name of one column of X, not a {type(name).__name__}.")
        yield from [] if name is None else [("policy_limit", str(name))]
