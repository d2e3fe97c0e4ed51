"""The settings of a boosted mixture, and their checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from glmmnet.errors import require_choice, require_flag, require_number
from glmmnet.models.experts import ExpertList

DEEPEST_TREE = 12


@dataclass(kw_only=True, repr=False, eq=False)
class BoostedSettings:
    """experts: one family for each class; None chooses them from the target's support.

    mixing, means: "constant", "linear" or "boosted"; one value, or one for each expert.
    dispersion: "separate", or "shared" among the experts of one family.
    variance_floor: the least dispersion of an amount, as a share of that of its family fitted alone.
    start: "quantiles", "clusters", the "best" of those two, or the edges between the experts' intervals.
    boosting: "forward" adds to the last iteration's trees; "uncorrelated" grows each iteration's afresh.
    learning_rate, max_depth: the trees' shrinkage and depth.
    min_leaf, leaf_penalty: the least curvature in a leaf, and what is added to it to shrink the leaf's value.
    random_splits: try one random threshold for each feature, which gives smoother fits than trying all.
    max_trees, patience: one boosting step ends after this many trees, or this many with no gain on held-out rows.
    max_steps, tolerance: the outer loop ends after this many, or once it gains less than this for each row.
    n_folds: each member of the ensemble holds out one of this many folds.
    n_members: how many members are averaged; None is one for each fold, and fewer on large tables.
    """

    experts: ExpertList | None = None
    mixing: str | Sequence[str] = "boosted"
    means: str | Sequence[str] = "boosted"
    dispersion: str = "separate"
    variance_floor: float = 1e-6
    start: str | Sequence[float] = "best"
    boosting: str = "forward"
    learning_rate: float = 0.3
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
