"""Finding a latent class that the data do not need."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from glmmnet.models.lrmoe.batch import BatchSolver
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio

MOST_ROWS = 20_000
REFIT_STEPS = 12
NATS_A_PARAMETER = 2.0
"""Twice AIC's charge, since a spare class in a mixture gains more by chance than a regression's spare terms do."""


class Merger(NamedTuple):
    """Giving the rows of class ``spare`` to class ``into`` loses ``nats`` of log-likelihood."""

    spare: int
    into: int
    nats: float


@torch.no_grad()
def needless_class(model: MixtureOfExperts, data: Portfolio) -> Merger | None:
    """The class most like another, if merging the two loses too little to pay for a class's parameters.

    Spare classes seldom end up with no rows. More often two of them share the work of one, so the pair is merged and
    the experts are fitted again. The gate stays as it was, which overstates the loss and so errs towards silence.
    """
    if model.n_classes < 2:
        return None
    rows = torch.arange(0, data.n_rows, -(-data.n_rows // MOST_ROWS), device=data.design.device)
    sample, whole = data.take(rows), data.n_rows / len(rows)
    log_chance, log_density = model.probabilities(sample).log(), model.log_chances(sample)[0]
    pairs = itertools.permutations(range(model.n_classes), 2)
    spare, into = max(pairs, key=lambda pair: _swapped(log_chance, log_density, *pair))
    kept = [j for j in range(model.n_classes) if j != spare]
    merged = log_chance.clone()
    merged[into] = log_chance[into].logaddexp(log_chance[spare])
    before = _refitted(model, list(range(model.n_classes)), sample, log_chance)
    nats = whole * (before - _refitted(model, kept, sample, merged[kept]))
    size = len(data.design) + len(model.loadings) + sum(part.n_parameters()[spare] for part in model.experts)
    return Merger(spare, into, max(nats, 0.0)) if nats < NATS_A_PARAMETER * size else None


def _swapped(log_chance: Tensor, log_density: Tensor, spare: int, into: int) -> float:
    """The log-likelihood, truncation aside, when one class borrows another's experts."""
    borrowed = log_density.clone()
    borrowed[spare] = log_density[into]
    return float((log_chance + borrowed).logsumexp(0).sum())


def _refitted(model: MixtureOfExperts, classes: list[int], data: Portfolio, log_chance: Tensor) -> float:
    plain = MixtureOfExperts.flat([part.select(classes) for part in model.experts], 1, model.gate_sd)
    data = Portfolio(data.design[:1], data.codes[:0], data.responses, log_chance)
    BatchSolver(plain, data).solve(1e-7, REFIT_STEPS)
    return plain.elbo(data)
