"""What one rank is given for a network's fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
from torch import Tensor

from glmmnet.nn.predictor import Predictor
from glmmnet.solvers.mixed import MixedSolver


class Companion(NamedTuple):
    """Another fit of the same rows, to be averaged with the networks.

    terms: each row's function of the features.
    whole: each row's whole predictor, with the offset and the effects.
    freedom: the degrees of freedom that the terms spent on these rows.
    alone: whether it is to price without the networks.
    """

    terms: Tensor
    whole: Tensor
    freedom: float
    alone: bool = False

    def take(self, rows: Tensor | slice, device: torch.device | None = None) -> Companion:
        return self._replace(terms=self.terms[rows].to(device), whole=self.whole[rows].to(device))


class NetworkRows(NamedTuple):
    """One rank's part of a fit. The table's ``n_rows`` rows were shuffled before they were dealt out.

    solver: all but the network, at its start, with this rank's observations.
    groups: the solver's modules of the groups that have effects in the mean, by name.
    features: (rows, features), in the encoder's compact form.
    embedded: the embedded groups' codes, (groups, rows).
    """

    predictor: Predictor
    solver: MixedSolver
    groups: dict[str, Any]
    features: Tensor
    embedded: Tensor
    n_rows: int
    seed: int
    companion: Companion | None = None

    def to(self, device: torch.device) -> NetworkRows:
        solver = self.solver.with_rows(slice(None), device)
        moved = self.predictor.to(device), solver, self.groups, self.features.to(device), self.embedded.to(device)
        return NetworkRows(*moved, self.n_rows, self.seed, self.companion and self.companion.take(slice(None), device))
