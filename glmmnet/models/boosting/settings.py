"""The settings of a boosted mixture, and their checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from glmmnet.errors import InputError, require_choice, require_flag, require_number
from glmmnet.models.experts import ExpertList

DEEPEST_TREE = 12


class LearningRates(NamedTuple):
    """That of the mixing, and that of each expert's mean."""

    mixing: float
    means: list[float]


@dataclass(kw_only=True, repr=False, eq=False)
class BoostedSettings:
    """Each setting is described on ``BoostedMixture``."""

    experts: ExpertList | None = None
    mixing: str | Sequence[str] = "boosted"
    means: str | Sequence[str] = "boosted"
    dispersion: str = "separate"
    variance_floor: float = 1e-6
    start: str | Sequence[float] = "best"
    boosting: str = "forward"
    learning_rate: float = 0.3
    mixing_learning_rate: float | None = None
    means_learning_rate: float | Sequence[float | None] | None = None
    max_depth: int = 3
    min_leaf: float = 5.0
    leaf_penalty: float = 10.0
    random_splits: bool = True
    max_trees: int = 1000
    patience: int = 8
    max_steps: int = 200
    tolerance: float = 1e-4
    n_folds: int = 5
    n_members: int | None = None

    def _check_settings(self) -> None:
        require_choice("dispersion", self.dispersion, ("separate", "shared"))
        require_choice("boosting", self.boosting, ("forward", "uncorrelated"))
        if isinstance(self.start, str):
            require_choice("start", self.start, ("best", "quantiles", "clusters"))
        require_flag("random_splits", self.random_splits)
        for name in ("learning_rate", "min_leaf", "tolerance"):
            require_number(name, getattr(self, name), above=0)
        for name in ("max_trees", "patience", "max_steps"):
            require_number(name, getattr(self, name), at_least=1, whole=True)
        require_number("variance_floor", self.variance_floor, above=0, below=1)
        require_number("leaf_penalty", self.leaf_penalty, at_least=0)
        require_number("max_depth", self.max_depth, at_least=1, below=DEEPEST_TREE + 1, whole=True)
        require_number("n_folds", self.n_folds, at_least=2, whole=True)
        if self.n_members is not None:
            require_number("n_members", self.n_members, at_least=1, below=self.n_folds + 1, whole=True)

    def _learning_rates(self, n_experts: int) -> LearningRates:
        """``learning_rate`` stands in for each that is None."""

        def checked(setting: str, rate: Any) -> float:
            rate = self.learning_rate if rate is None else rate
            require_number(setting, rate, above=0)
            return float(rate)

        given: Any = self.means_learning_rate
        means = [given] * n_experts if isinstance(given, str | Mapping) or not hasattr(given, "__len__") else given
        if len(means) != n_experts:
            raise InputError(
                f"means_learning_rate lists {len(means)} rates for {n_experts} experts. Give one, or one for each."
            )
        return LearningRates(
            checked("mixing_learning_rate", self.mixing_learning_rate),
            [checked("means_learning_rate", rate) for rate in means],
        )
