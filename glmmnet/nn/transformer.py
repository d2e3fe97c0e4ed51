"""A small transformer over the features."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from glmmnet.errors import InputError, require_number


class Transformer(nn.Module):
    """Each feature becomes a token, and the tokens attend to each other. Their sum is read out.

    n_inputs, n_outputs: the widths of its input and its output.
    feature_slices: which inputs belong to each feature. Without it every input is a token.
    width, heads, layers: a token's length, the attention heads, and how many blocks there are.

    >>> import torch
    >>> from glmmnet import nn
    >>> nn.Transformer(6, 1)(torch.zeros(5, 6)).shape
    torch.Size([5, 1])
    """

    learning_rate = 0.01
    owners: Tensor

    def __init__(
        self,
        n_inputs: int,
        n_outputs: int = 1,
        feature_slices: Mapping[str, slice] | None = None,
        width: int = 8,
        heads: int = 1,
        layers: int = 1,
    ) -> None:
        super().__init__()
        for name, value in (("width", width), ("heads", heads), ("layers", layers)):
            require_number(name, value, at_least=1, whole=True)
        if width % heads:
            raise InputError(f"The transformer's width, {width}, must be a multiple of its {heads} heads.")
        spans = [slice(at, at + 1) for at in range(n_inputs)] if feature_slices is None else feature_slices.values()
        self.register_buffer("owners", torch.zeros(n_inputs, max(len(spans), 1), 1))
        for token, span in enumerate(spans):
            self.owners[span, token] = 1
        self.embedding = nn.Parameter(0.2 * torch.randn(n_inputs, 1, width))
        self.identity = nn.Parameter(0.5 * torch.randn(self.owners.shape[1], width))
        self.blocks = nn.Sequential(*(_Block(width, heads) for _ in range(layers)))
        self.read_out = nn.Sequential(nn.Linear(width, 2 * width), nn.SiLU(), last := nn.Linear(2 * width, n_outputs))
        nn.init.zeros_(last.bias)
        last.weight.data *= 0.1

    def forward(self, inputs: Tensor) -> Tensor:
        tokens = (inputs @ (self.owners * self.embedding).flatten(1)).unflatten(1, self.identity.shape) + self.identity
        return self.read_out((self.blocks(tokens) - self.identity).sum(1) / len(self.identity) ** 0.5)


class _Block(nn.Module):
    """Tokens are few and short, for which plain products are quicker than torch's fused attention."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.project = heads, nn.Linear(width, 3 * width)
        self.mix = nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width))

    def forward(self, tokens: Tensor) -> Tensor:
        query, key, value = self.project(tokens).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        attended = (query @ key.mT / key.shape[-1] ** 0.5).softmax(-1) @ value
        return tokens + self.mix(tokens + attended.transpose(1, 2).flatten(2))
