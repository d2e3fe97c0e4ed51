"""EM for an ``ExpertMixture`` without trees: where it starts, and a loop sped up by extrapolation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from glmmnet.models.boosting.expert_mixture import Estimates, ExpertMixture, own_shapes, with_shapes
from glmmnet.solvers.starts import from_clusters, from_quantiles, within_support

BLUR = 1e-6
"""The part of each row that every expert starts with, if one would otherwise start with no rows at all."""
TRIAL_CYCLES = 3
"""How long each of several starts is run before the likeliest is chosen."""


def starting_shares(mixture: ExpertMixture, y: Tensor, start: str | Tensor, seed: int) -> Tensor:
    """Responsibilities from "quantiles", from "clusters" or as given, within each expert's support.

    Under the first two, a zero or Pareto expert starts on the rows it can produce, and the others divide the rest.
    """
    if not isinstance(start, str):
        return _supported(start, mixture.possible)
    located = torch.tensor([expert.family.has_location for expert in mixture.experts], device=y.device)
    shares = (mixture.possible & ~located[:, None]).to(y.dtype)
    rest = mixture.possible[located].any(0) & ((shares.sum(0) == 0) | (y == 0))
    if rest.any():
        values, count = y[rest], int(located.sum())
        # Amounts are skewed, so their peaks are looked for on the log scale.
        points = values.log() if (values > 0).all() else values
        parts = from_quantiles(values, count) if start == "quantiles" else from_clusters(points, count, seed)
        shares[located[:, None] & rest] = parts.flatten()
    return _supported(shares, mixture.possible)


def _supported(shares: Tensor, possible: Tensor) -> Tensor:
    supported = within_support(shares, possible)
    return supported if supported.any(1).all() else within_support(shares, possible, BLUR)


def best_start(mixture: ExpertMixture, y: Tensor, start: str | Tensor, seed: int) -> Estimates:
    """Starting estimates. "best" tries both clusters and quantiles, and goes on from the likelier."""
    if not isinstance(start, str) or start != "best":
        return mixture.start(starting_shares(mixture, y, start, seed))
    if sum(expert.family.has_location for expert in mixture.experts) < 2:
        return best_start(mixture, y, "quantiles", seed)
    trials = [run_em(mixture, best_start(mixture, y, way, seed), TRIAL_CYCLES) for way in ("clusters", "quantiles")]
    return max((found for found, _ in trials), key=lambda at: float(mixture.expect(at, mixture.no_shifts)[1].sum()))


def run_em(
    mixture: ExpertMixture,
    estimates: Estimates,
    max_cycles: int,
    tolerance: float = 1e-4,
    record: Callable[[float], None] | None = None,
) -> tuple[Estimates, bool]:
    """Run EM until a cycle gains less than ``tolerance`` a row, and say whether it did. ``record`` takes each loss.

    A cycle is two EM steps and a jump along their path (SQUAREM, of Varadhan and Roland), kept only if it gains.
    """

    def step(at: Estimates, to_beat: float = -math.inf) -> tuple[Estimates | None, float]:
        shares, log_likelihood = mixture.expect(at, mixture.no_shifts)
        value = float(log_likelihood.mean())
        return mixture.maximise(at, shares, mixture.no_shifts) if value > to_beat else None, value

    previous, longest = -math.inf, 4.0
    for _ in range(max_cycles):
        once, value = step(estimates)
        if record:
            record(-value)
        if once is None or value - previous < tolerance:
            return estimates, once is not None
        previous = value
        twice, value = step(once)
        if twice is None:
            return estimates, False
        landed, _ = step(_jump(mixture, [estimates, once, twice], longest), to_beat=value)
        estimates, longest = (twice, max(longest / 4, 2)) if landed is None else (landed, min(longest * 2, 1e3))
    return estimates, False


def _jump(mixture: ExpertMixture, path: Sequence[Estimates], longest: float) -> Estimates:
    first, second, third = (_flat(mixture, at) for at in path)
    move, bend = second - first, third - 2 * second + first
    length = (move.norm() / bend.norm()).nan_to_num(1).clamp(1, longest)
    return _unflat(mixture, path[0], first + 2 * length * move + length**2 * bend)


def _flat(mixture: ExpertMixture, estimates: Estimates) -> Tensor:
    """Every parameter, unconstrained and free of the target's unit."""
    parts = [estimates.gate.flatten()]
    for expert, glm in zip(mixture.experts, estimates.experts, strict=True):
        parts += [glm.coefficients[0] / expert.scale, glm.family.unconstrain(own_shapes(glm)).to(estimates.gate)]
    return torch.cat(parts)


def _unflat(mixture: ExpertMixture, like: Estimates, flat: Tensor) -> Estimates:
    sizes = [size for glm in like.experts for size in (glm.coefficients.numel(), len(glm.shapes))]
    gate, *parts = flat.split([like.gate.numel(), *sizes])
    glms = []
    for expert, glm, coefficients, free in zip(mixture.experts, like.experts, parts[::2], parts[1::2], strict=True):
        moved = glm._replace(coefficients=coefficients[None] * expert.scale)
        glms.append(with_shapes(moved, expert.floored(glm.family.constrain(free))))
    return Estimates(gate.view_as(like.gate), glms)
