"""What a boosted mixture is asked to fit: its experts, and the kind of each part."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from glmmnet.distributions.counts import looks_counted
from glmmnet.distributions.family import Family, times
from glmmnet.distributions.observations import volume_of
from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError, require_choice
from glmmnet.tables.schema import Rows

KINDS = ("constant", "linear", "boosted")


class ClassPlan(NamedTuple):
    """One latent class: its place among the experts, its family, and the kinds of its logit and of its mean."""

    position: int
    family: Family
    mixing: str
    mean: str

    @property
    def name(self) -> str:
        return f"class {self.position + 1} ({self.family.name})"


def plan_classes(families: Sequence[Family], mixing: Any, means: Any) -> list[ClassPlan]:
    """The zero and Pareto experts have no mean to model, so theirs is constant whatever ``means`` says."""
    logits, locations = _kinds("mixing", mixing, len(families)), _kinds("means", means, len(families))
    return [
        ClassPlan(k, family, logits[k], locations[k] if family.has_location else "constant")
        for k, family in enumerate(families)
    ]


def _kinds(setting: str, value: Any, count: int) -> list[str]:
    kinds = [value] * count if isinstance(value, str | Mapping) or not hasattr(value, "__len__") else list(value)
    if len(kinds) != count:
        raise InputError(f"{setting} lists {len(kinds)} kinds for {count} experts. Give one value, or one for each.")
    for kind in kinds:
        require_choice(setting, kind, KINDS)
    return kinds


def experts_for_support(y: np.ndarray, rows: Rows) -> list[str]:
    """Experts that can produce the target and use the rows' roles."""
    if rows.trials is not None:
        return ["binomial", "binomial"]
    if (y < 0).any():
        return ["gaussian"] * 3
    volume = volume_of(rows)
    if looks_counted(times(torch.tensor(y), volume.weights), volume.exposure):
        if rows.weights is not None:
            return ["zero", "poisson"] if (y == 0).any() else ["poisson", "poisson"]
        if rows.exposure is None and rows.offset is None and set(np.unique(y)) == {0, 1}:
            return ["bernoulli"]
        return ["zero", "negative_binomial"] if (y == 0).any() else ["negative_binomial"] * 2
    zero = ["zero"] if (y == 0).any() else []
    if rows.exposure is not None or (zero and rows.weights is not None):
        return [*zero, "tweedie"]
    # Gammas keep the fitted total at the observed one, which a lognormal does not.
    return [*zero, "gamma", "gamma", "gamma"]


def experts_for_family(name: str) -> list[str] | None:
    """Experts for a target that ``name`` suits, or None where the target's support must decide."""
    family, base = make_family(name), name.removeprefix("zi_")
    if base in ("bernoulli", "binomial"):
        return ["zero", base] if base != name else [base]
    if family.discrete:
        return ["zero", base]
    return None if family.has_zero_mass or not family.has_location else [name] * 3
