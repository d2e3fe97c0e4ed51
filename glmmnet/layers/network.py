"""Several small feed-forward networks, evaluated in one batched product."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor, nn

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "silu": nn.functional.silu,
    "relu": nn.functional.relu,
    "gelu": nn.functional.gelu,
    "tanh": torch.tanh,
}


class Network(nn.Module):
    """``members`` independent networks with the given layer ``sizes``, inputs first and outputs last.

    Weights are (members, inputs, outputs). ``glorot`` starts them as Keras does; the default start is smaller, and
    nearly zero at the output, so that training begins from the constant model.
    """

    def __init__(self, sizes: Sequence[int], members: int = 1, activation: str = "silu", glorot: bool = False) -> None:
        super().__init__()
        self.members, self.activation = members, ACTIVATIONS[activation]
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for layer, (fan_in, fan_out) in enumerate(itertools.pairwise(sizes), start=2):
            small = (0.1 if layer == len(sizes) else 1) / math.sqrt(max(fan_in, 1))
            bound = math.sqrt(6 / (fan_in + fan_out)) if glorot else small
            self.weights.append(torch.empty(members, fan_in, fan_out).uniform_(-bound, bound))
            self.biases.append(torch.zeros(members, 1, fan_out))
        # Walking a ParameterList costs more than a small layer's product does.
        self._layers = list(zip(self.weights, self.biases, strict=True))

    @classmethod
    def restored(cls, state: Mapping[str, Tensor], activation: str) -> Network:
        weights = [state[f"weights.{layer}"] for layer in range(len(state) // 2)]
        network = cls([weights[0].shape[1], *(weight.shape[2] for weight in weights)], len(weights[0]), activation)
        network.load_state_dict(state)
        return network

    def forward(self, inputs: Tensor, member: int | None = None) -> Tensor:
        """(members, rows, inputs) to (members, rows, outputs). With ``member``, that one alone on the first axis."""
        for depth, (weight, bias) in enumerate(self._layers):
            if member is not None:
                weight, bias = weight[member : member + 1], bias[member : member + 1]
            inputs = torch.baddbmm(bias, self.activation(inputs) if depth else inputs, weight)
        return inputs

    def average(self, inputs: Tensor) -> Tensor:
        """The members' mean output, from (rows, inputs) to (rows, outputs)."""
        return self(inputs.expand(self.members, -1, -1)).mean(0)

    def group_norms(self, groups: Tensor) -> Tensor:
        """The norm of the first-layer weights of each group of inputs, (members, inputs); spare groups are near 0."""
        squares = self._layers[0][0].square().sum(2)
        return (torch.full_like(squares, 1e-8).index_add(1, groups, squares)).sqrt()

    def squared_weights(self, from_layer: int = 0) -> Tensor:
        return sum((weight.square().sum() for weight, _ in self._layers[from_layer:]), self._layers[0][1].new_zeros(()))
