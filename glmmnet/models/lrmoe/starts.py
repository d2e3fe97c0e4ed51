"""Where a Mixed LRMoE's fit begins: clustered moments for the experts, and a moment estimate for the loadings."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from glmmnet.distributions.censoring import Intervals, typical_values
from glmmnet.distributions.family import Family, Volume
from glmmnet.models.lrmoe.batch import BatchSolver
from glmmnet.models.lrmoe.experts import Experts
from glmmnet.models.lrmoe.mixture_of_experts import MixtureOfExperts, Portfolio
from glmmnet.solvers.starts import from_clusters, from_quantiles, within_support

TRIAL_CLAIMS, MOST_TRIAL_ROWS = 4_000, 50_000
"""Starts are compared on a sample that holds about the first number of rows with a claim."""
TRIAL_STEPS, TRIAL_TOLERANCE = 30, 1e-5
BLUR, JITTER = 0.01, 0.05
SLICES = 4
LEAST_REACH, MOST_REACH = 0.2, 2.5


def _values(intervals: Intervals, families: Sequence[Family]) -> tuple[Tensor, Volume]:
    typical = typical_values(intervals.low, intervals.high, any(family.discrete for family in families))
    return typical[intervals.index], intervals.volume.take(intervals.index)


def best_start(
    families: Sequence[Sequence[Family]], data: Portfolio, gate_sd: float, n_starts: int
) -> MixtureOfExperts:
    """The model without effects that is best after a short climb from each start, with its classes in order of mean."""
    values = [_values(response.observed, each) for response, each in zip(data.responses, families, strict=True)]
    experts = [Experts.anchored(each, *value) for each, value in zip(families, values, strict=True)]
    blank = MixtureOfExperts.flat(experts, len(data.design), gate_sd)
    claims = int(torch.stack([y != 0 for y, _ in values]).any(0).sum())
    size = min(TRIAL_CLAIMS * data.n_rows // max(claims, 1), MOST_TRIAL_ROWS)
    rows = torch.randperm(data.n_rows, device=data.design.device)[:size]
    sample = data._replace(codes=data.codes[:0]).take(rows)
    values = [(y[rows], volume.take(rows)) for y, volume in values]
    trials = []
    for number in range(n_starts if blank.n_classes > 1 else 1):
        trials.append(BatchSolver(_clustered(blank, values, sample.design, number), sample))
        trials[-1].solve(TRIAL_TOLERANCE, TRIAL_STEPS)
    # These climb by L-BFGS, which is quicker here than EM, so they cannot enter the shared contest of starts.
    # A later start must be clearly better, so that rounding cannot choose between two that reach the same place.
    best = max(enumerate(trials), key=lambda trial: trial[1].ascent.value - 0.01 * trial[0])[1].model
    return best.select(best.mean_order())


def marginal_start(
    families: Sequence[Sequence[Family]], data: Portfolio, gate_sd: float, n_starts: int
) -> MixtureOfExperts:
    """The same with the starts judged on the responses alone, which a wrong shape of gate cannot mislead."""
    plain = best_start(families, data._replace(design=data.design[:1]), gate_sd, n_starts)
    model = MixtureOfExperts.flat(plain.experts, len(data.design), gate_sd)
    model.coefficients.data[:, :1] = plain.coefficients.detach()
    return model


@torch.no_grad()
def _clustered(
    blank: MixtureOfExperts, values: Sequence[tuple[Tensor, Volume]], design: Tensor, number: int
) -> MixtureOfExperts:
    """Each class at the moments of one cluster. Later starts also try other matches of families to clusters."""
    model, count = blank.select(range(blank.n_classes)), blank.n_classes
    order = [torch.arange(count), torch.arange(count).flip(0), torch.randperm(count)][min(number, 2)]
    pairs = list(zip(model.experts, values, strict=True))
    points = torch.stack([_stabilised(y, part.families) for part, (y, _) in pairs], dim=1)
    shares = _clusters(points, torch.stack([y != 0 for y, _ in values]).any(0), design, count, number)[order]
    possible = torch.stack([torch.stack([f.supports(*value) for f in part.families]) for part, value in pairs]).all(0)
    shares = within_support(shares, possible | ~possible.any(0), BLUR)
    for part, value in pairs:
        part.match_moments(*value, shares)
        used = torch.arange(part.shift.shape[1]) <= torch.tensor([len(f.shape_ranges) for f in part.families])[:, None]
        part.shift.add_(JITTER * torch.randn_like(part.shift) * used.to(part.shift))
    model.coefficients[:, 0] = (shares.mean(1) + 1e-3).log()
    return model


def _stabilised(y: Tensor, families: Sequence[Family]) -> Tensor:
    """The response on a scale where large and small values have like spread."""
    if any(family.discrete for family in families):
        return y.clamp(min=0).sqrt()
    return y if (y < 0).any() or not y.any() else y.clamp(min=y[y > 0].min() / 2).log()


def _clusters(points: Tensor, claimed: Tensor, design: Tensor, count: int, number: int) -> Tensor:
    """In turn: quantiles of the claims, their clusters, and clusters of all rows' responses and features together."""
    seed = int(torch.randint(2**31 - 1, ()))
    if number % 3 == 2 or claimed.sum() < count:
        blend = torch.randn((2, len(design) - 1), dtype=design.dtype, device=design.device) @ design[1:]
        return from_clusters(torch.cat([points, blend.T], dim=1), count, seed, tries=1)
    # Rows without a claim say nothing of size. Every class takes some, and the classes of small claims take most.
    taper = (0.2 + 0.5 * float(torch.rand(()))) ** torch.arange(count).to(points)
    shares = (taper / taper.sum())[:, None].repeat(1, len(points))
    if number % 3 == 1:
        shares[:, claimed] = from_clusters(points[claimed], count, seed, tries=1)
    elif number == 0:
        shares[:, claimed] = from_quantiles(points[claimed, 0], count)
    else:
        shares[:, claimed] = _uneven_quantiles(points[claimed, number // 3 % points.shape[1]], count)
    return shares


def _uneven_quantiles(y: Tensor, count: int) -> Tensor:
    """Consecutive quantiles cut at random, which gives small classes their chance."""
    cuts = (torch.randperm(SLICES * count - 1)[: count - 1] + 1).sort().values
    return torch.stack([part.sum(0) for part in from_quantiles(y, SLICES * count).tensor_split(cuts)])


@torch.no_grad()
def start_effects(
    model: MixtureOfExperts,
    data: Portfolio,
    n_levels: Sequence[int],
    pinned: tuple[int, int] | None = None,
    sd: float = 1.0,
) -> None:
    """Give a model without effects its groups. ``pinned`` are the classes whose loadings are fixed at ``sd`` and 0."""
    residuals = model.derivatives(data._replace(codes=data.codes[:0])).basis[0]
    information = residuals @ residuals.T / data.n_rows
    model.add_groups(n_levels)
    model.effects.count_rows(data.codes)
    for group, codes, loadings in zip(model.effects.groups, data.codes, model.loadings, strict=True):
        sums = group.level_sums(codes, residuals.T)
        loadings.copy_(_moment_loadings(information, sums, group.n_rows))
        if pinned is not None:
            loadings -= loadings[pinned[1]].clone()
            loadings *= -1 if loadings[pinned[0]] < 0 else 1
            loadings[pinned[0]], model.pinned[list(pinned)] = sd, True
        group.variance = 1 / (1 + group.n_rows * (loadings @ information @ loadings))
        group.mean = (group.variance * (sums @ loadings)).clamp(-3, 3)


def _moment_loadings(information: Tensor, sums: Tensor, n_rows: Tensor) -> Tensor:
    """Zero loadings are a saddle point, so start along the direction in which rows of one level agree most.

    Two rows of a level have class residuals with the covariance I β β' I, for a row's information I.
    """
    if len(information) == 1:
        return information.new_zeros(1)
    pairs = (n_rows * (n_rows - 1)).sum().clamp(min=1)
    covariance = (sums.T @ sums - n_rows.sum() * information) / pairs
    sizes, axes = torch.linalg.eigh(information)
    whiten = axes[:, 1:] / (sizes[1:] + 0.01 * sizes[-1] + 1e-12).sqrt()
    strengths, directions = torch.linalg.eigh(whiten.T @ covariance @ whiten)
    loadings = whiten @ directions[:, -1]
    loadings = loadings - loadings.mean()
    reach = (loadings.max() - loadings.min()).clamp(min=1e-12)
    wanted = (reach * strengths[-1].clamp(min=0).sqrt()).clamp(LEAST_REACH, MOST_REACH)
    return loadings * wanted / reach * (-1 if loadings[-1] < loadings[0] else 1)
