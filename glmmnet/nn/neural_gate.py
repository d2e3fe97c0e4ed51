"""What a network adds to a mixture's linear gate."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from glmmnet.nn.inputs import InputEncoder
from glmmnet.nn.members import Members
from glmmnet.nn.network import Network


class NeuralGate(nn.Module):
    """A network with one output for each class, and the encoder of its inputs. Its logits add to a linear gate's.

    encoder: a ``FeatureEncoder``'s ``inputs``.
    network: the members, which ``NeuralGate.starting`` makes.

    >>> import pandas as pd, torch
    >>> from glmmnet import nn
    >>> encoder = nn.FeatureEncoder(pd.DataFrame({"age": [20, 30, 50]}))
    >>> nn.NeuralGate.starting(encoder.inputs, n_classes=4)(torch.zeros(5, 1)).shape
    torch.Size([4, 5])
    """

    def __init__(self, encoder: InputEncoder, network: Network | Members) -> None:
        super().__init__()
        self.encoder, self.network = encoder, network

    @classmethod
    def starting(cls, encoder: InputEncoder, n_classes: int, hidden: Sequence[int] = (32, 16)) -> NeuralGate:
        return cls(encoder, Network.starting([len(encoder), *hidden, n_classes], 1, "silu"))

    def forward(self, features: Tensor) -> Tensor:
        """The members' mean logits, (classes, rows), from features in the encoder's compact form."""
        return self.network.average(self.encoder(features).to(self.network.dtype)).T

    @torch.no_grad()
    def logits(self, features: Tensor) -> Tensor:
        """The same for pricing: in double precision, so that a row's price does not depend on the rows beside it."""
        exact = NeuralGate(self.encoder, copy.deepcopy(self.network).to(features.device).eval().in_double())
        return torch.cat([exact(some) for some in features.split(self.encoder.rows_at_a_time)], 1).double()

    def n_parameters(self) -> int:
        """Those of one member."""
        return sum(parameter.numel() for parameter in self.network.parameters()) // self.network.members
