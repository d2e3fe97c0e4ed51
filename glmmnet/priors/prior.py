"""What every prior on a group's effects provides."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from glmmnet.errors import require_number
from glmmnet.priors.field import FieldBasis
from glmmnet.tables.columns import Levels


class Prior(ABC):
    """A distribution about zero for each level's effect: a normal, or a mixture of normals of different widths.

    A subclass is a frozen dataclass of its settings, and writes ``log_density``. Its KL, each level's precision and the
    learning of its scale all follow from that. ``sd`` fixes the scale, and None learns it from the data.
    """

    sd: float | None
    structured = False
    """Whether levels also share a smooth part, which ``field`` describes."""
    heavy_tailed = False
    """Whether a new level is priced under a normal with the fitted effects' variance, as its own mean is infinite."""

    def __post_init__(self) -> None:
        if self.sd is not None:
            require_number("A prior's sd", self.sd, above=0)

    def columns(self) -> list[str]:
        """The table's columns that place each level."""
        return []

    def field(self, levels: Levels, places: np.ndarray) -> FieldBasis:
        """The smooth part of a ``structured`` prior. ``places`` is (levels, ``columns``), NaN where it is not known."""
        raise NotImplementedError

    @abstractmethod
    def log_density(self, square: Tensor) -> Tensor:
        """At a scale of 1, the log density of an effect with this square."""

    def kl(self, square: Tensor, log_variance: Tensor, scale: Tensor) -> Tensor:
        """The KL divergence of Gaussian posteriors from the prior, summed. Beyond the normal it is an upper bound.

        ``square`` is each effect's expected square, and ``scale`` is the square of the prior's sd.
        """
        entropy = (log_variance + math.log(2 * math.pi * math.e)) / 2
        return (scale.log() / 2 - self.log_density(square / scale) - entropy).sum()

    def precision(self, square: Tensor) -> Tensor:
        """At a scale of 1, the precision of the normal that stands in for the prior at this expected square."""
        with torch.enable_grad():
            square = square.detach().requires_grad_()
            return -2 * torch.autograd.grad(self.log_density(square).sum(), square)[0]
