"""What a network adds to a mixture's linear gate."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from glmmnet.nn.inputs import ROWS_AT_A_TIME, InputEncoder
from glmmnet.nn.network import Network


class NeuralGate(nn.Module):
    """An ensemble with one output for each class, and the encoder of its inputs."""

    def __init__(self, encoder: InputEncoder, network: Network) -> None:
        super().__init__()
        self.encoder, self.network = encoder, network

    @torch.no_grad()
    def forward(self, features: Tensor) -> Tensor:
        """The members' mean logits, (classes, rows) float64, from features in the encoder's compact form."""
        # In double precision a row's price does not depend on the rows beside it.
        network = copy.deepcopy(self.network).to(features.device).double()
        return torch.cat([network.average(self.encoder(some).double()) for some in features.split(ROWS_AT_A_TIME)]).T

    @torch.no_grad()
    def reorder(self, classes: Sequence[int]) -> None:
        for parameter in (self.network.weights[-1], self.network.biases[-1]):
            parameter.copy_(parameter[:, :, list(classes)])

    def n_parameters(self) -> int:
        """Those of one member."""
        return sum(parameter[0].numel() for parameter in self.network.parameters())
