"""The fixed part of a neural model: from a row's features to its predictor."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from glmmnet.distributions.links import pooled
from glmmnet.nn.embeddings import Embeddings
from glmmnet.nn.inputs import InputEncoder
from glmmnet.nn.members import Members
from glmmnet.nn.network import EVERY_MEMBER, Network

POOLED_LEVELS = 32


class Predictor(nn.Module):
    """An ensemble on the encoded features and any embedded groups. Its output is in units of ``scale``.

    Under a log link, ``level_shares`` has each category's mix of levels, over whose prices a new level is averaged.
    """

    def __init__(
        self,
        encoder: InputEncoder,
        embeddings: Embeddings,
        network: Network | Members,
        scale: float,
        level_shares: Sequence[Tensor] = (),
    ) -> None:
        super().__init__()
        self.encoder, self.embeddings, self.network, self.scale = encoder, embeddings, network, scale
        self.level_shares = list(level_shares)

    def forward(self, inputs: Tensor, codes: Tensor, members: slice = EVERY_MEMBER) -> Tensor:
        """(rows, inputs) and the embedded groups' (groups, rows) codes, to (members, rows) float64."""
        return self.of_vectors(inputs, self.embeddings(codes, members) if len(codes) else None, members)

    def of_vectors(self, inputs: Tensor, vectors: Tensor | None, members: slice = EVERY_MEMBER) -> Tensor:
        """The same from the groups' (members, rows, width) vectors."""
        return self.network(inputs, members, vectors).squeeze(2).double() * self.scale

    def keep(self, shares: Tensor) -> None:
        """Make the members' plain mean their average weighted by ``shares``, dropping those that have none."""
        self.network = self.network.weighted(shares)
        self.embeddings = self.embeddings.of_members(shares > 0)

    @torch.no_grad()
    def average(self, compact: Tensor, codes: Tensor) -> Tensor:
        """The members' mean for any number of rows, from the encoder's compact form."""
        plain = self._average(compact, codes)
        if not (compact[:, len(self.encoder.centre) :] < 0).any():
            return plain
        result = plain.clone()
        for column, shares in enumerate(self.level_shares, start=len(self.encoder.centre)):
            if len(new := (compact[:, column] < 0).nonzero()[:, 0]):
                # The mix of one-hot inputs averages effects, which a level with no claims would drag down.
                (common, levels), some, outputs = shares.topk(min(POOLED_LEVELS, len(shares))), compact[new], []
                for level in levels:
                    some[:, column] = level
                    outputs.append(self._average(some, codes[:, new]))
                result[new] += pooled(torch.stack(outputs, 1), common / common.sum(), "log") - plain[new]
        return result

    def _average(self, compact: Tensor, codes: Tensor) -> Tensor:
        chunks = zip(compact.split(size := self.encoder.rows_at_a_time), codes.split(size, dim=1), strict=True)
        return torch.cat([self(self.encoder(features).to(self.dtype), levels).mean(0) for features, levels in chunks])

    @torch.no_grad()
    def attention(self, compact: Tensor, codes: Tensor) -> Tensor | None:
        """(rows, features): the weight on each standardised number, and on each row's own level of a category."""
        inputs, encoder = self.encoder(compact).to(self.dtype), self.encoder
        vectors = self.embeddings(codes) if len(codes) else None
        if not isinstance(self.network, Members) or (weights := self.network.attention(inputs, vectors)) is None:
            return None
        used = (inputs + encoder.mean) * (encoder.source >= len(encoder.centre))
        used[:, : len(encoder.centre)] = 1
        return weights.new_zeros(compact.shape).index_add_(1, encoder.source, weights * used) * self.scale

    @property
    def dtype(self) -> torch.dtype:
        return self.network.dtype

    def for_pricing(self) -> Predictor:
        """On the CPU and in double precision, so that a row's price does not depend on the rows beside it."""
        self.cpu().eval().requires_grad_(False)
        self.network.in_double()
        self.embeddings.double()
        return self
