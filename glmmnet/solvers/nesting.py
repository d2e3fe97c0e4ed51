"""Arranging groups into hierarchies."""

from __future__ import annotations

from collections.abc import Sequence

from torch import Tensor

from glmmnet.nn.random_effects import GroupEffects, RandomEffects
from glmmnet.priors import Prior
from glmmnet.solvers.hierarchy import Hierarchy

FIRST_SD = 0.3
"""Where a learned sd starts, as a share of the predictor's natural scale."""


def starting_effects(codes: Tensor, n_levels: Sequence[int], priors: Sequence[Prior], scale: float) -> RandomEffects:
    """Effects of zero for the groups of these (groups, rows) codes."""
    sds = [prior.sd or FIRST_SD * scale for prior in priors]
    effects = RandomEffects(list(map(GroupEffects.at_prior, n_levels, sds))).to(codes.device)
    effects.count_rows(codes)
    for group in effects.groups:
        group.variance = group.variance.clamp(max=(FIRST_SD * scale) ** 2) / (1 + group.n_rows).sqrt()
    return effects


def hierarchies(effects: RandomEffects, priors: Sequence[Prior], codes: Tensor, predictor: int = 0) -> list[Hierarchy]:
    """One for each group that is nested in no other, with the chain of those below it."""
    below = {group.within: position for position, group in enumerate(effects.groups)}
    chains = [[position] for position, group in enumerate(effects.groups) if group.within is None]
    for chain in chains:
        while chain[-1] in below:
            chain.append(below.pop(chain[-1]))
    return [
        Hierarchy(
            [effects.groups[at] for at in chain], [priors[at] for at in chain], [codes[at] for at in chain], predictor
        )
        for chain in chains
    ]
