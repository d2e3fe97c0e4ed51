"""Standard errors for an ``ExpertMixture``'s linear parts, from the observed information of the mixture itself.

The M step's own curvature treats the classes as known, and so would be too sure. A row's likelihood depends on the
parameters through a few predictors, so differences in those give the whole Hessian in a few passes, for any family.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from glmmnet.models.boosting.expert_mixture import RIDGE, Estimates, ExpertMixture, Shifts, own_shapes, with_shapes

DIFFERENCE = 1e-4


def mixture_covariances(mixture: ExpertMixture, estimates: Estimates, shifts: Shifts) -> tuple[list[Tensor], ...]:
    """The covariance of each class's logit's coefficients, and of each expert's, with the trees held fixed."""
    classes = range(mixture.n_classes)
    pools = [pool for pool in mixture.pools if not mixture.experts[pool[0]].at_floor(estimates.experts[pool[0]])]
    shape_counts = [len(estimates.experts[pool[0]].shapes) for pool in pools]
    scales = shifts.means.new_tensor([expert.scale for expert in mixture.experts])
    designs = [mixture.gate_design[:, free] for free in mixture.free]
    designs += [expert.design if expert.family.has_location else expert.design[:, :0] for expert in mixture.experts]
    designs += [mixture.gate_design[:, :1]] * sum(shape_counts)

    def log_likelihood(move: Tensor) -> Tensor:
        mixing, means, *shape_moves = move.split([len(classes), len(classes), *shape_counts])
        glms = list(estimates.experts)
        for pool, step in zip(pools, shape_moves, strict=True):
            for k in pool:
                family = glms[k].family
                glms[k] = with_shapes(glms[k], family.constrain(family.unconstrain(own_shapes(glms[k])) + step))
        moved = Shifts(shifts.mixing + mixing[:, None], shifts.means + (scales * means)[:, None])
        return mixture.expect(Estimates(estimates.gate, glms), moved)[1]

    information, spans = _information(log_likelihood, designs)
    # A direction that the data do not bound is left with the vague prior's variance.
    sizes, axes = torch.linalg.eigh(information.nan_to_num(0, 0, 0))
    covariance = (axes / (sizes.clamp(min=0) + RIDGE)) @ axes.T
    blocks = [covariance[span, span] for span in spans]
    return blocks[: len(classes)], [blocks[len(classes) + k] * scales[k] ** 2 for k in classes]


def _information(log_likelihood: Callable[[Tensor], Tensor], designs: list[Tensor]) -> tuple[Tensor, list[slice]]:
    """Minus the Hessian in the coefficients of ``designs``, one for each predictor, and where each one's lie."""
    edges = [0, *itertools.accumulate(design.shape[1] for design in designs)]
    spans = list(itertools.starmap(slice, itertools.pairwise(edges)))
    used = [i for i, design in enumerate(designs) if design.shape[1]]
    moves = DIFFERENCE * torch.eye(len(designs)).to(designs[0])
    centre = log_likelihood(0 * moves[0])

    def bend(move: Tensor) -> Tensor:
        return (2 * centre - log_likelihood(move) - log_likelihood(-move)) / DIFFERENCE**2

    own = {i: bend(moves[i]) for i in used}
    information = centre.new_zeros(edges[-1], edges[-1])
    for i, j in itertools.combinations_with_replacement(used, 2):
        curvature = own[i] if i == j else (bend(moves[i] + moves[j]) - own[i] - own[j]) / 2
        information[spans[i], spans[j]] = (designs[i].T * curvature) @ designs[j]
        information[spans[j], spans[i]] = information[spans[i], spans[j]].T.clone()
    return information, spans
