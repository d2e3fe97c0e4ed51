"""Standard errors for an ``ExpertMixture``'s linear parts, from the observed information of the mixture itself.

The M step's own curvature treats the classes as known, and so would be too sure. A row's likelihood depends on the
parameters through a few predictors, so differences in those give the whole Hessian in a few passes, for any family.
"""

from __future__ import annotations

import itertools

import torch
from torch import Tensor

from glmmnet.models.boosting.expert_mixture import RIDGE, Estimates, ExpertMixture, Shifts, own_shapes, with_shapes
from glmmnet.solvers.designs import weighted_gram
from glmmnet.solvers.newton import by_differences
from glmmnet.solvers.standard_errors import covariance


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

    edges = [0, *itertools.accumulate(design.shape[1] for design in designs)]
    spans, used = list(itertools.starmap(slice, itertools.pairwise(edges))), torch.tensor(edges).diff().nonzero()[:, 0]
    still = scales.new_zeros(len(designs))
    curvature = by_differences(lambda move: log_likelihood(still.index_put((used,), move)), len(used), scales)[2]
    information = RIDGE * torch.eye(edges[-1]).to(scales)
    for (a, i), (b, j) in itertools.product(enumerate(used.tolist()), repeat=2):
        information[spans[i], spans[j]] += weighted_gram(designs[i], curvature[:, a, b], designs[j])
    # A direction that the data do not bound is left with the vague prior's variance.
    whole = covariance(information, least=RIDGE)
    blocks = [whole[span, span] for span in spans]
    return blocks[: len(classes)], [blocks[len(classes) + k] * scales[k] ** 2 for k in classes]
