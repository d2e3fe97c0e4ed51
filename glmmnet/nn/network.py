"""Several small feed-forward networks, evaluated in one batched product."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from glmmnet.errors import require_choice

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "silu": nn.functional.silu,
    "relu": nn.functional.relu,
    "gelu": nn.functional.gelu,
    "tanh": torch.tanh,
}
EVERY_MEMBER = slice(None)


class Network(nn.Module):
    """Independent networks side by side. Each layer's weights are (members, inputs, outputs).

    In training, a member's activation may be f(kx) / k for its ``sharpness`` k, which brings SiLU close to ReLU.
    """

    sharpness: Tensor | None

    def __init__(self, weights: Sequence[Tensor], biases: Sequence[Tensor], activation: str) -> None:
        super().__init__()
        self.weights, self.biases = nn.ParameterList(weights), nn.ParameterList(biases)
        self.members, self.activation = len(weights[0]), activation
        self.register_buffer("sharpness", None, persistent=False)

    @classmethod
    def starting(cls, sizes: Sequence[int], members: int, activation: str, glorot: bool = False) -> Network:
        """``sizes`` has the inputs first and the outputs last. ``glorot`` starts the weights as Keras does.

        The default start is smaller, and nearly zero at the output, so that training begins from the constant model.
        """
        weights = []
        for layer, (fan_in, fan_out) in enumerate(itertools.pairwise(sizes), start=2):
            small = (0.1 if layer == len(sizes) else 1) / math.sqrt(max(fan_in, 1))
            bound = math.sqrt(6 / (fan_in + fan_out)) if glorot else small
            weights.append(torch.empty(members, fan_in, fan_out).uniform_(-bound, bound))
        return cls(weights, [torch.zeros(members, 1, size) for size in sizes[1:]], activation)

    @property
    def _layers(self) -> list[tuple[Tensor, Tensor]]:
        # Indexing a ParameterList costs more than a small layer's product does.
        return list(zip(self.weights.parameters(recurse=False), self.biases.parameters(recurse=False), strict=True))

    def weighted(self, shares: Tensor) -> Network:
        """The members that have a share, with outputs scaled so that their plain mean is the weighted one."""
        kept = shares > 0
        weights, biases = ([layer.detach()[kept] for layer in layers] for layers in (self.weights, self.biases))
        for layer in range(len(weights) - 1 if self.sharpness is not None else 0):
            sharpness = self.sharpness[kept]  # type: ignore[index]
            weights[layer], biases[layer] = weights[layer] * sharpness, biases[layer] * sharpness
            weights[layer + 1] = weights[layer + 1] / sharpness
        for last in (weights[-1], biases[-1]):
            last *= (shares[kept] / shares[kept].mean()).float()[:, None, None]
        return Network(weights, biases, self.activation)

    def forward(self, inputs: Tensor, members: slice = EVERY_MEMBER, own: Tensor | None = None) -> Tensor:
        """(rows, inputs) that all members share, to (members, rows, outputs).

        ``own`` is each member's further inputs, (members, rows, more). Inside, rows lie along the last axis, so the
        first layer is one matrix product and the narrow layers still vectorise.
        """
        layers = self._layers if members == EVERY_MEMBER else [(w[members], b[members]) for w, b in self._layers]
        (first, bias), activation = layers[0], ACTIVATIONS[self.activation]
        shared = first if own is None else first[:, : inputs.shape[1]]
        values = torch.addmm(bias.reshape(-1, 1), shared.mT.flatten(0, 1), inputs.T).unflatten(0, (len(first), -1))
        if own is not None:
            values = torch.baddbmm(values, first[:, inputs.shape[1] :].mT, own.mT)
        for weight, bias in layers[1:]:
            if self.sharpness is not None:
                values, weight = values * self.sharpness[members], weight / self.sharpness[members]
            if len(inputs) == 1:
                # A batched product wakes every thread, and on a busy machine one quote would wait for the slowest.
                values = (bias + (weight * activation(values)).sum(1, keepdim=True)).mT
            else:
                values = torch.baddbmm(bias.view(len(bias), -1, 1), weight.mT, activation(values))
        return values.mT

    def average(self, inputs: Tensor) -> Tensor:
        """The members' mean output, from (rows, inputs) to (rows, outputs)."""
        return self(inputs).mean(0)

    @torch.no_grad()
    def add_penalty_gradients(self, groups: Tensor, lasso: Tensor | float, ridge: float) -> None:
        """Add the gradients of ``lasso`` × Σ‖first-layer weights of a group of inputs‖ + ``ridge`` × Σ later weights².

        ``groups`` labels the first inputs, and ``lasso`` may be (members, 1). Autograd would take a tenth of a step.
        """
        first, *later = self.weights.parameters(recurse=False)
        grouped = first[:, : len(groups)]
        squares = grouped.square().sum(2)
        norms = torch.full_like(squares, 1e-8).index_add_(1, groups, squares).sqrt_().index_select(1, groups)
        _gradient(first)[:, : len(groups)].addcmul_(grouped, (lasso / norms)[:, :, None])
        for weight in later:
            _gradient(weight).add_(weight, alpha=2 * ridge)

    def readers(self, first: int) -> Tensor:
        """The first layer's weights on the inputs from the ``first`` on, (members, inputs, units)."""
        return self.weights[0][:, first:]

    @torch.no_grad()
    def reorder(self, outputs: Sequence[int]) -> None:
        for parameter in (self.weights[-1], self.biases[-1]):
            parameter.copy_(parameter[:, :, list(outputs)])

    def in_double(self) -> Network:
        return self.double()

    @property
    def dtype(self) -> torch.dtype:
        return self.weights[0].dtype

    def squared_weights(self) -> Tensor:
        return torch.stack([weight.square().sum() for weight, _ in self._layers]).sum()


class MLP(nn.Module):
    """One member of the estimators' default ensemble: a feed-forward network whose outputs start near zero.

    n_inputs, n_outputs: the widths of its input and its output.
    hidden: the hidden layers' sizes.
    activation: "silu", "relu", "gelu" or "tanh".

    >>> import torch
    >>> from glmmnet import nn
    >>> nn.MLP(6, 1)(torch.zeros(5, 6)).shape
    torch.Size([5, 1])
    """

    def __init__(
        self, n_inputs: int, n_outputs: int = 1, hidden: Sequence[int] = (32, 16), activation: str = "silu"
    ) -> None:
        super().__init__()
        require_choice("activation", activation, ACTIVATIONS)
        self.layers = Network.starting([n_inputs, *hidden, n_outputs], 1, activation)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs)[0]


def _gradient(weight: Tensor) -> Tensor:
    if weight.grad is None:
        weight.grad = torch.zeros_like(weight)
    return weight.grad
