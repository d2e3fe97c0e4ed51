"""The two ways to train a network, and their settings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch

from glmmnet.nn.inputs import InputEncoder
from glmmnet.nn.members import Members
from glmmnet.nn.network import Network
from glmmnet.tables.schema import Schema

LEAST_STEPS = 400
FULL_PENALTY_ROWS = 5_000


class Candidate(NamedTuple):
    """One way to regularise: a multiple of the recipe's sparsity, the piecewise-linear inputs or none, and how
    sharply the activation bends."""

    sparsity: float
    ramps: bool
    sharpness: float = 1.0


FLEXIBLE, SMOOTH = Candidate(0.25, True, 6.0), Candidate(2.5, False)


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
    network: Any = "mlp"
    optimizer: Any = "adamw"
    scheduler: Any = "one_cycle"

    @property
    def batched(self) -> bool:
        """Whether the network is the built-in one, which alone has penalties and a choice of candidates."""
        return self.network == "mlp"

    def new_network(
        self,
        encoder: InputEncoder,
        schema: Schema,
        more: dict[str, int],
        n_outputs: int,
        members: int,
        glorot: bool = False,
    ) -> Network | Members:
        """``more`` has the widths of any inputs that follow the encoder's."""
        size = len(encoder) + sum(more.values())
        if self.batched:
            return Network.starting([size, *self.hidden, n_outputs], members, self.activation, glorot)
        widths = {name: span.stop - span.start for name, span in encoder.feature_slices(schema).items()} | more
        order = torch.cat([encoder.by_feature(), torch.arange(len(encoder), size)])
        return Members.starting(self.network, order, widths, n_outputs, members)


@dataclass(frozen=True, kw_only=True)
class EnsembleRecipe(Recipe):
    """A few small networks, each leaving out one fold of the rows, under a one-cycle rate and a sparsity penalty."""

    hidden: tuple[int, ...] = (32, 16)
    activation: str = "silu"
    learning_rate: float = 0.025
    batch_size: int | None = None
    max_epochs: int | None = None
    l2: float = 0.3
    n_members: int = 4
    n_bins: int = 24
    sparsity: float = 16.0
    flexible: Candidate = FLEXIBLE

    def batch_rows(self, n_rows: int) -> int:
        """Batches grow with the table, so that a step's fixed cost stays small beside its arithmetic."""
        grown = max(320, min(n_rows // 64, 2048), min(n_rows // 2000, 8192))
        return min(self.batch_size or grown, n_rows)

    def steps(self, n_rows: int) -> int:
        """More rows can show finer shapes, but need fewer passes, so the steps grow as the square root."""
        if self.max_epochs is None:
            return max(LEAST_STEPS, round(1.1 * math.sqrt(n_rows)))
        return self.max_epochs * math.ceil(n_rows / self.batch_rows(n_rows))

    def penalties(self, n_rows: int, progress: float) -> tuple[float, float]:
        """The lasso and the ridge on a member's mean loss, once a share ``progress`` of the steps is done."""
        scale = math.sqrt(min(n_rows / FULL_PENALTY_ROWS, 1)) / n_rows
        # At full strength from the start, the lasso would switch off features before their interactions are found.
        return scale * min(2 * progress, 1) * self.sparsity, scale * self.l2


@dataclass(frozen=True, kw_only=True)
class SingleRecipe(Recipe):
    """One network, Adam at a constant rate, and early stopping on held-out rows."""

    hidden: tuple[int, ...] = (64, 32, 16)
    activation: str = "relu"
    learning_rate: float = 0.001
    batch_size: int = 256
    max_epochs: int = 500
    l2: float = 0.0
    patience: int = 50
    optimizer: Any = "adam"
    scheduler: Any = "none"
    validation_fraction: float = 0.2


RECIPES: dict[str, type[EnsembleRecipe | SingleRecipe]] = {"ensemble": EnsembleRecipe, "paper": SingleRecipe}

SMALL_TABLE = 20_000


def candidates(n_rows: int, recipe: EnsembleRecipe) -> list[Candidate]:
    """On a small table the choice matters and a second ensemble costs little, so the left-out rows decide."""
    return [recipe.flexible, SMOOTH] if n_rows <= SMALL_TABLE and recipe.batched else [recipe.flexible]
