"""LocalGLMnet (Richman and Wüthrich, 2023)."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from glmmnet.nn.network import MLP


class LocalGLMnet(nn.Module):
    """A GLM whose coefficients are a network of the inputs: β₀ + Σ βⱼ(x) xⱼ.

    n_inputs, n_outputs: the widths of its input and its output.
    hidden, activation: those of the network.

    The coefficients βⱼ(x) are its attention weights. One that stays at zero marks a needless feature, a constant one a
    linear effect, and one that moves with other features an interaction.

    >>> import torch
    >>> from glmmnet import nn
    >>> nn.LocalGLMnet(6, 1)(torch.zeros(5, 6)).shape
    torch.Size([5, 1])
    """

    n_bins = 0
    """Ramps would hide the coefficient of the number itself."""
    learning_rate = 0.02

    def __init__(
        self, n_inputs: int, n_outputs: int = 1, hidden: Sequence[int] = (20, 15, 10), activation: str = "tanh"
    ) -> None:
        super().__init__()
        self.shape = n_outputs, n_inputs
        self.coefficients = MLP(n_inputs, n_inputs * n_outputs, hidden, activation)
        self.intercept = nn.Parameter(torch.zeros(n_outputs))

    def attention(self, inputs: Tensor) -> Tensor:
        """(rows, outputs, inputs)."""
        return self.coefficients(inputs).unflatten(1, self.shape)

    def forward(self, inputs: Tensor) -> Tensor:
        return (self.attention(inputs) * inputs[:, None]).sum(2) + self.intercept
