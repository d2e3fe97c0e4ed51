"""How a frequency and a severity share the columns, and how each is given its rows."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from glmmnet.errors import FitWarning, InputError
from glmmnet.models.base import Estimator
from glmmnet.models.combined.claims import Claims
from glmmnet.tables.checks import find_column, fold
from glmmnet.tables.roles import Roles, name_list, named_columns
from glmmnet.tables.schema import Rows, Schema
from glmmnet.tables.values import as_numbers
from glmmnet.training.runtime import Runtime

NUMBER = "(claims)"
"""The severity's weights. No table to be priced has this column, so the severity always prices one claim."""


def with_roles(
    given: Mapping[str, Estimator], shared: Roles, counts: str | None, columns: Iterable[str], reserved: Iterable[str]
) -> dict[str, Estimator]:
    """Copies of the parts, with the ``shared`` roles that they lack. No ``reserved`` column is a default feature."""
    parts = {name: clone(part) for name, part in given.items()}
    frequency, severity = parts.values()
    if frequency.weights is not None:
        raise InputError("The frequency cannot use weights: its target is each policy's count. Give it the exposure.")
    if severity.exposure is not None:
        raise InputError("The severity cannot use exposure, on which a claim's cost does not depend. Leave it out.")
    if severity.weights is not None and fold(str(severity.weights)) != fold(str(counts)):
        raise InputError("The severity is weighted by the number of claims, so it cannot use other weights.")
    severity.weights = None
    for role in ("exposure", "offset"):
        own, common = getattr(frequency, role), getattr(shared, role)
        setattr(frequency, role, common if own is None else own)
    takers = [part for part in parts.values() if "groups" not in part.refused_roles] or [frequency]
    for part in (part for part in takers if part.groups is None):
        part.groups = _without(name_list("groups", shared.groups), name_list("features", part.features)) or None
    taken = [*reserved, *(name for part in parts.values() for name in part._coordinates())]
    taken += [name for own in (shared, *parts.values()) for role, name in named_columns(own) if role != "features"]
    features = _without(columns, taken) if shared.features is None else name_list("features", shared.features)
    for part in parts.values():
        if part.features is None:
            part.features = _without(features, name_list("groups", part.groups))
        for role, name in named_columns(part._column_roles()):
            if counts is not None and fold(name) == fold(counts):
                raise InputError(f"The count {name!r} is also listed under {role}, which gives the claims away.")
    return parts


def joint_roles(parts: Mapping[str, Estimator]) -> Roles:
    """The columns that either part reads. One that is a group in either is a group."""
    frequency, severity = (part._column_roles() for part in parts.values())
    groups, features = (
        _without([*name_list(role, getattr(frequency, role)), *name_list(role, getattr(severity, role))], ())
        for role in ("groups", "features")
    )
    offset = severity.offset if frequency.offset is None else frequency.offset
    return Roles(features=_without(features, groups), groups=groups, exposure=frequency.exposure, offset=offset)


def _without(names: Iterable[str], others: Iterable[str]) -> list[str]:
    """Each name once, unless it is among the others."""
    kept, unwanted = dict[str, str](), set(map(fold, others))
    for name in names:
        kept.setdefault(fold(name), name)
    return [name for key, name in kept.items() if key not in unwanted]


def at_risk(table: pd.DataFrame, exposure: str | None) -> tuple[pd.DataFrame, np.ndarray]:
    """The table with 1 in place of each exposure of 0, which a part would refuse, and a mark on the other rows."""
    if exposure is None:
        return table, np.ones(len(table), dtype=bool)
    header = find_column(table.columns, str(exposure), "exposure")
    values = as_numbers(table[header], "exposure", yes_no=False)
    covered = values != 0
    return table if covered.all() else table.assign(**{header: np.where(covered, values, 1)}), covered


class PolicySchema(Schema):
    """A schema under which a policy may have no exposure."""

    def encode(self, table: pd.DataFrame, *, fitting: bool = False) -> Rows:
        usable, covered = at_risk(table, self.amounts.get("exposure"))
        rows = super().encode(usable, fitting=fitting)
        return rows if rows.exposure is None else replace(rows, exposure=rows.exposure * covered)


def severity_rows(
    policies: pd.DataFrame, claims: Claims, cap: float | None, name: str, weighted: bool
) -> tuple[pd.DataFrame, pd.Series]:
    """Each entry's policy and its average claim: with its number as the weight, or else once for each claim."""
    entries = np.arange(len(claims.policy)).repeat(1 if weighted else claims.number.astype(int))
    if len(entries) > len(claims.policy):
        warnings.warn(
            "It cannot use weights, so a policy's average stands for each of its claims, which understates their "
            "spread. Give a table of single claims, or choose the gamma family.",
            FitWarning,
            stacklevel=2,
        )
    table = policies.iloc[claims.policy[entries]].assign(**{NUMBER: claims.number[entries]})
    return table, pd.Series(claims.averages(cap)[entries], table.index, name=name)


def runtime_of(part: Estimator, name: str, runtime: Runtime) -> Runtime:
    """One process and its own checkpoints. The Trainer's settings go only to a part that has one."""
    trains = part._without_trainer() is None
    return Runtime(
        accelerator=runtime.accelerator,
        progress=runtime.progress,
        checkpoint_dir=None if runtime.checkpoint_dir is None else Path(runtime.checkpoint_dir) / name,
        trainer={key: at for key, at in runtime.trainer.items() if trains and key not in ("strategy", "num_nodes")},
        callbacks=runtime.callbacks if trains else (),
    )


@contextmanager
def speaking_of(part: str) -> Iterator[None]:
    """Name the part in the block's errors and warnings. What is said of a feature is said of the whole model."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            yield
    except InputError as error:
        raise InputError(f"In the {part}: {error}") from None
    for said in caught:
        own = issubclass(said.category, FitWarning) and not str(said.message).startswith("Feature ")
        warnings.warn(FitWarning(f"In the {part}: {said.message}") if own else said.message, stacklevel=3)
