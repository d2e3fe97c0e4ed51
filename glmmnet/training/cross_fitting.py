"""Cross-fitting: each member of an ensemble leaves out one fold of the rows.

So every row has an output from a network that never saw it. Those outputs refresh the effects and the dispersion,
which keeps overfitting out of both, and they give the validation loss without costing any rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from torch import Tensor

from glmmnet.distributions.family import picked
from glmmnet.nn.ranks import current_rank, summed
from glmmnet.training.recipe import EnsembleRecipe
from glmmnet.training.rounds import RoundsModule

PROBE_ROWS = 2048


class CrossFittedModule(RoundsModule):
    """``folds`` is the fold of each of this rank's rows."""

    recipe: EnsembleRecipe
    folds: Tensor

    def plan(self, recipe: EnsembleRecipe, n_rows: int, rounds: int) -> None:
        self.recipe, self.n_rows, self.trained_rows = recipe, n_rows, n_rows
        self.batch_rows, self.rounds = recipe.batch_rows(n_rows), min(rounds, recipe.steps(n_rows))
        self.steps_per_round = math.ceil(recipe.steps(n_rows) / self.rounds)

    def penalties(self) -> tuple[float, float]:
        """The lasso and the ridge at this step."""
        return self.recipe.penalties(self.n_rows, self.global_step / (self.rounds * self.steps_per_round))

    def members_loss(self, fits: Tensor, rows: Tensor) -> Tensor:
        """The sum of the members' mean losses, from (folds, ..., rows) log-likelihoods. None sees its own fold."""
        seen = picked(self.folds, rows) != torch.arange(len(fits), device=rows.device).view(-1, *[1] * (fits.dim() - 1))
        return (fits * seen).sum() * (self.batch_share() * len(fits) / (1 - len(fits)))

    def probe_rows(self) -> Tensor:
        """A sample of the whole table's rows."""
        return torch.arange(0, self.n_rows, math.ceil(self.n_rows / PROBE_ROWS), device=self.folds.device)

    def optimism(self, fits_of: Callable[[Tensor], Tensor]) -> float:
        """How much better a row fits under the members that trained on it, from a sample of the rows."""
        sample = self.probe_rows()
        fits = fits_of(rows := current_rank().own(sample))
        gap = (fits.sum(0) - len(fits) * fits.gather(0, self.folds[None, rows])).sum()
        return float(summed(gap)) / (len(fits) - 1) / len(sample)
