"""EM for any finite mixture: squared extrapolation, Aitken's stopping rule, and a contest among starts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import torch
from torch import Tensor

from glmmnet.errors import FitError

P = TypeVar("P")

# Below this a share is nothing, and exp() and products of it are slow.
LEAST_LOG_SHARE = -100.0
STRIDE_GROWTH = 4.0


class Mixture(Protocol[P]):
    """The rows of one fit, with the steps on them for parameters of the type P."""

    def log_joint(self, parameters: P) -> Tensor:
        """The log chance of each class and row together, (classes, rows), as a tensor that may be written over."""

    def maximise(self, parameters: P, shares: Tensor) -> P:
        """Parameters that suit the (classes, rows) responsibilities at least as well as these do."""

    def collapsed(self, parameters: P) -> bool:
        """Whether the likelihood owes its height to a floor or to a handful of rows, and so cannot be compared."""


@dataclass(frozen=True)
class Fit(Generic[P]):
    """Parameters with their E step. ``trace`` is the log-likelihood after each EM step so far, the latest last."""

    mixture: Mixture[P]
    parameters: P
    log_shares: Tensor
    trace: tuple[float, ...]
    converged: bool = False

    @classmethod
    def at(cls, mixture: Mixture[P], parameters: P, earlier: tuple[float, ...] = ()) -> Fit[P]:
        """The E step."""
        joint = mixture.log_joint(parameters)
        top = joint.amax(0)
        joint = joint.sub_(top).clamp_(min=LEAST_LOG_SHARE)
        log_total = joint.exp().sum(0).log_()
        return cls(mixture, parameters, joint.sub_(log_total), (*earlier, float(top.sum() + log_total.sum())))

    @property
    def log_likelihood(self) -> float:
        return self.trace[-1]

    @property
    def shares(self) -> Tensor:
        """The responsibilities, (classes, rows)."""
        return self.log_shares.exp()

    @property
    def collapsed(self) -> bool:
        return self.mixture.collapsed(self.parameters)

    def stepped(self, shares: Tensor | None = None) -> Fit[P]:
        parameters = self.mixture.maximise(self.parameters, self.shares if shares is None else shares)
        return Fit.at(self.mixture, parameters, self.trace)


@torch.no_grad()
def run_em(fit: Fit[P], tolerance: float, max_steps: int) -> Fit[P]:
    """Climb until less than ``tolerance`` nats are left to gain, or the trace is ``max_steps`` long.

    Each round takes two EM steps and then leaps along their path (SQUAREM, of Varadhan and Roland). A leap that would
    lower the likelihood is dropped.
    """
    longest_stride = STRIDE_GROWTH
    while len(fit.trace) < max_steps:
        first = fit.stepped()
        second = first.stepped()
        if not math.isfinite(second.log_likelihood):
            raise FitError("The fit diverged: its likelihood is no longer finite. Check the data for extreme values.")
        shares, stride = _extrapolated(fit, first, second, longest_stride)
        leap = second.stepped(shares) if stride > 1 else second
        if leap.log_likelihood < second.log_likelihood:
            # A leap along a curved ridge lands beside it, and one more step often regains it further up.
            leap = replace(leap, trace=second.trace).stepped()
        if leap.log_likelihood >= second.log_likelihood:
            longest_stride = max(longest_stride, stride * STRIDE_GROWTH)
        else:
            leap, longest_stride = second, max(stride / STRIDE_GROWTH, 2)
        left = max(aitken_gap(*second.trace[-3:]), leap.log_likelihood - fit.log_likelihood)
        if left < tolerance or second.log_likelihood - fit.log_likelihood < 1e-12 * fit.log_shares.shape[1]:
            return replace(leap, converged=True)
        fit = leap
    return replace(fit, converged=False)


def contest(starts: Iterable[Fit[P]], tolerance: float, steps: int, max_steps: int) -> list[Fit[P]]:
    """Give each start some more steps, and rank the results."""
    return ranked([run_em(fit, tolerance, min(len(fit.trace) + steps, max_steps)) for fit in starts])


def ranked(fits: Iterable[Fit[P]]) -> list[Fit[P]]:
    """By likelihood, with those that have a collapsed class last."""
    return sorted(fits, key=lambda fit: (fit.collapsed, -fit.log_likelihood))


def aitken_gap(first: float, second: float, third: float) -> float:
    """How far the limit of three successive log-likelihoods lies above the last; infinite if they do not slow."""
    earlier, later = second - first, third - second
    if later <= 0:
        return 0.0
    return later * later / (earlier - later) if later < earlier else math.inf


def _extrapolated(start: Fit[P], first: Fit[P], second: Fit[P], longest_stride: float) -> tuple[Tensor, float]:
    """The leap is in the log responsibilities, since an M step from any of those gives valid parameters."""
    change = first.log_shares - start.log_shares
    turn = second.log_shares - first.log_shares - change
    weight = second.shares
    ratio = (weight * change.square()).sum() / (weight * turn.square()).sum().clamp(min=1e-300)
    stride = min(float(ratio.sqrt()), longest_stride)
    log_shares = (start.log_shares + 2 * stride * change + stride**2 * turn).log_softmax(0)
    return log_shares.clamp_(min=LEAST_LOG_SHARE).exp_(), stride
