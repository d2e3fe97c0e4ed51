"""The two ways to train a network, and their settings."""

from __future__ import annotations

import math
from dataclasses import dataclass

LEAST_STEPS = 600


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What both recipes set. The estimators' docstrings say what each means."""

    hidden: tuple[int, ...]
    activation: str
    learning_rate: float
    batch_size: int | None
    max_epochs: int | None
    l2: float
    loss: str = "likelihood"


@dataclass(frozen=True, kw_only=True)
class EnsembleRecipe(Recipe):
    """A few small networks, each leaving out one fold of the rows, under a one-cycle rate and a sparsity penalty."""

    hidden: tuple[int, ...] = (32, 16)
    activation: str = "silu"
    learning_rate: float = 0.02
    batch_size: int | None = None
    max_epochs: int | None = None
    l2: float = 0.3
    members: int = 4
    bins: int = 8
    sparsity: float = 16.0

    def batch_rows(self, n_rows: int) -> int:
        """Batches grow with the table, so that a step's fixed cost stays small beside its arithmetic."""
        return min(self.batch_size or max(min(max(n_rows // 48, 320), 2560), min(n_rows // 1000, 8192)), n_rows)

    def steps(self, n_rows: int) -> int:
        per_epoch = math.ceil(n_rows / self.batch_rows(n_rows))
        return max(LEAST_STEPS, 2 * per_epoch) if self.max_epochs is None else self.max_epochs * per_epoch


@dataclass(frozen=True, kw_only=True)
class PaperRecipe(Recipe):
    """The GLMMNet paper's: one network, Adam at a constant rate, and early stopping on held-out rows."""

    hidden: tuple[int, ...] = (64, 32, 16)
    activation: str = "relu"
    learning_rate: float = 0.001
    batch_size: int = 256
    max_epochs: int = 500
    l2: float = 0.0
    patience: int = 50
    validation_fraction: float = 0.2


RECIPES: dict[str, type[EnsembleRecipe | PaperRecipe]] = {"ensemble": EnsembleRecipe, "paper": PaperRecipe}
