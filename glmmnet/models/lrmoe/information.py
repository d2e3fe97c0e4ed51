"""The Mixed LRMoE's Fisher information, from the outer product of its rows' scores.

The shared parameters are in the order coefficients, loadings, then each response's experts.
"""

from __future__ import annotations

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import cg
from torch import Tensor

from glmmnet.models.lrmoe.experts import DRIFT_SCALE, Experts
from glmmnet.models.lrmoe.gate_quadrature import Derivatives
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio, Response
from glmmnet.solvers.standard_errors import covariance_root

DAMPING = 0.5
DIFFERENCE = 1e-6
PRECONDITIONER_WORK = 4e9
"""The most multiplications spent on one preconditioner; beyond that it is taken from some of the rows."""
ROWS_AT_A_TIME = 2**14


@torch.no_grad()
def damped_information(model: MixtureOfExperts, data: Portfolio) -> Tensor:
    """With the effects taken as known, and damped so that it is positive definite."""
    size = sum(parameter.numel() for parameter in model.parameters())
    stride = int(data.n_rows * size**2 // PRECONDITIONER_WORK) + 1
    total = DAMPING * torch.eye(size, dtype=data.design.dtype, device=data.design.device)
    for rows in torch.arange(0, data.n_rows, stride, device=total.device).split(ROWS_AT_A_TIME):
        some = data if len(rows) == data.n_rows else data.take(rows)
        scores = _scores(model, some, model.derivatives(some))
        total.addmm_(scores, scores.T, alpha=stride)
    return total + torch.diag(1e-10 * total.diagonal())


@torch.no_grad()
def coefficient_covariance(model: MixtureOfExperts, data: Portfolio, reference: int) -> Tensor:
    """(classes, terms, terms): of each class's coefficients less the reference's, with all else integrated out."""
    spreads = [(model.loadings, model.gate_sd**-2), *((part.shift, 2 / DRIFT_SCALE**2) for part in model.experts)]
    others = [torch.full_like(parameter, precision).flatten() for parameter, precision in spreads]
    total = torch.cat([model.precision.repeat(model.n_classes), *others]).diag()
    groups, slopes = model.effects.groups, []
    crosses = [total.new_zeros((len(group.mean), len(total))) for group in groups]
    for rows in torch.arange(data.n_rows, device=total.device).split(ROWS_AT_A_TIME):
        found = model.derivatives(some := data.take(rows))
        scores = _scores(model, some, found)
        total.addmm_(scores, scores.T)
        slopes.append(model.loadings @ found.basis[0])
        for cross, codes, slope in zip(crosses, some.codes, slopes[-1], strict=True):
            cross.index_add_(0, codes, (scores * slope).T)
    if groups:
        total -= _through_levels(torch.cat(crosses), torch.cat(slopes, 1), data.codes, [len(g.mean) for g in groups])
    roots = covariance_root(total, least=1e-3)[: model.coefficients.numel()].unflatten(0, model.coefficients.shape)
    contrasts = roots - roots[reference]
    return contrasts @ contrasts.mT


def _through_levels(cross: Tensor, slopes: Tensor, codes: Tensor, n_levels: list[int]) -> Tensor:
    """C' A⁻¹ C, the information that the levels could equally explain. A is their own, and is sparse."""
    columns = codes.cpu().numpy() + np.cumsum([0, *n_levels[:-1]])[:, None]
    rows = np.broadcast_to(np.arange(codes.shape[1]), codes.shape)
    scores = sparse.csr_array(
        (slopes.cpu().numpy().ravel(), (rows.ravel(), columns.ravel())), (len(rows.T), len(cross))
    )
    own = (scores.T @ scores + sparse.eye_array(len(cross))).tocsr()
    jacobi = sparse.diags_array(1 / own.diagonal())
    solved = np.stack([cg(own, column, rtol=1e-8, M=jacobi)[0] for column in cross.T.cpu().numpy()])
    return torch.from_numpy(solved).to(cross) @ cross


def _scores(model: MixtureOfExperts, data: Portfolio, found: Derivatives) -> Tensor:
    """(shared parameters, rows)."""
    scores = [(found.basis[0, :, None] * data.design).flatten(0, 1)]
    for position, (mean, sd) in enumerate(model.row_effects(data.codes), start=1):
        scores.append((found.basis[0] * mean + found.basis[position] * sd) * ~model.pinned[:, None])
    scores += [_expert_scores(*pair, found) for pair in zip(model.experts, data.responses, strict=True)]
    return torch.cat(scores).nan_to_num_(0, 0, 0).clamp_(-1e3, 1e3)


def _expert_scores(experts: Experts, response: Response, found: Derivatives) -> Tensor:
    """A class's density depends on its own parameters alone, so one difference serves a slot of every class."""
    nudges = DIFFERENCE * torch.eye(experts.shift.shape[1], dtype=experts.shift.dtype, device=experts.shift.device)
    total = found.value.new_zeros((*experts.shift.shape, len(found.value)))
    weights = found.responsibilities, found.basis[0] - found.responsibilities
    for intervals, weight in zip(response, weights, strict=True):
        if intervals is not None:
            here = experts(intervals)
            for slot, nudge in enumerate(nudges):
                total[:, slot] += weight * (experts(intervals, experts.shift + nudge) - here) / DIFFERENCE
    return total.flatten(0, 1)
