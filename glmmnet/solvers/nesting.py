"""Arranging groups into hierarchies."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from glmmnet.nn.random_effects import GroupEffects, RandomEffects
from glmmnet.priors import Prior
from glmmnet.solvers.hierarchy import Hierarchy

FIRST_SD = 0.3
"""Where a learned sd starts, as a share of the predictor's natural scale."""
MOST_STRAYS = 0.1
"""A group counts as nested though this share of the rows lie under another parent, as when policyholders move."""


def starting_effects(
    codes: Tensor, n_levels: Sequence[int], priors: Sequence[Prior], scale: float, nest: bool = True
) -> RandomEffects:
    """Effects of zero for the groups of these (groups, rows) codes, with their nesting found if ``nest``."""
    sds = [prior.sd or FIRST_SD * scale for prior in priors]
    effects = RandomEffects(list(map(GroupEffects.at_prior, n_levels, sds))).to(codes.device)
    effects.count_rows(codes)
    for group in effects.groups:
        group.variance = group.variance.clamp(max=(FIRST_SD * scale) ** 2) / (1 + group.n_rows).sqrt()
    childless: list[int] = []
    for child in sorted(range(len(n_levels) * nest), key=n_levels.__getitem__):
        for parent in reversed(childless):
            parents, group = usual_parents(codes[child], codes[parent], n_levels[child]), effects.groups[child]
            # Under a parent with one dominant level, any group would seem to be nested.
            outside = codes.shape[1] - effects.groups[parent].n_rows.max()
            if (parents[codes[child]] != codes[parent]).sum() <= MOST_STRAYS * outside:
                group.within, group.parents, group.coupling = parent, parents, torch.zeros_like(group.mean)
                childless.remove(parent)
                break
        childless.append(child)
    return effects


def usual_parents(children: Tensor, parents: Tensor, n_levels: int) -> Tensor:
    """For each child level, the parent level that most of its rows have."""
    width = int(parents.max()) + 1
    pairs, counts = (children * width + parents).unique(return_counts=True)
    best = pairs.new_zeros(n_levels).scatter_reduce_(0, pairs // width, counts * width + pairs % width, "amax")
    return best % width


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
