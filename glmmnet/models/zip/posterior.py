"""Summaries of each policyholder's effect, and the premium relativities of a bonus-malus table."""

from __future__ import annotations

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from glmmnet.models.zip.history import History
from glmmnet.models.zip.quadrature import Kernel, Span
from glmmnet.nn.random_effects import INTERVAL_Z

# A quantile is read between nodes, which needs them closer together than an integral does.
REFINEMENT = 2


def summarise(history: History, shape: float) -> dict[str, Tensor]:
    """mean, sd, a 95% interval, and the experience behind them, for every policyholder under Gamma(shape, shape).

    ``credibility`` is the weight Z that the policyholder's own experience takes from the prior mean of 1. The interval
    is the posterior's, widened on the log scale by the share Z of the intercept's error, whose variance is 1/(γ ΣZ).
    """
    figures = history.claims.new_empty(5, len(history))
    for levels, kernel in history.kernels(torch.arange(len(history)), shape):
        span = kernel.span()
        for some, size in kernel.batches(REFINEMENT * span.sizes(kernel.shape)):
            figures[:, levels[some]] = _figures(kernel.take(some), span.take(some), size)
    mean, sd, log_lower, log_median, log_upper = figures
    credibility = (1 - shape * mean / (shape + history.claims)).clamp(min=0)
    shared = INTERVAL_Z * credibility / (shape * credibility.sum()).clamp(min=1e-300).sqrt()
    return {
        "mean": mean,
        "sd": sd,
        "lower": (log_median - (log_median - log_lower).hypot(shared)).exp(),
        "upper": (log_median + (log_upper - log_median).hypot(shared)).exp(),
        "n_rows": history.n_rows,
        "claims": history.claims,
        "credibility": credibility,
    }


def _figures(kernel: Kernel, span: Span, size: int) -> Tensor:
    """The mean and sd of θ, and the 2.5%, 50% and 97.5% points of log θ: (5, policyholders)."""
    nodes = kernel.nodes(span, size)
    weight = nodes.weight
    mean = (weight * nodes.theta).sum(1)
    sd = (weight * (nodes.theta - mean[:, None]).square()).sum(1).sqrt()
    # The distribution function at each node: the trapezoid rule with its Euler-Maclaurin correction.
    below = (weight.cumsum(1) - weight / 2 - torch.gradient(weight, dim=1)[0] / 12).cummax(1).values
    probits = weight.new_tensor([-INTERVAL_Z, 0, INTERVAL_Z]).repeat(len(mean), 1)
    after = torch.searchsorted(below, torch.special.ndtr(probits)).clamp(1, size - 1)
    # It is nearly straight on the probit scale.
    left, right = (torch.special.ndtri(below.gather(1, at).clamp(1e-15, 1 - 1e-15)) for at in (after - 1, after))
    places = after - (right - probits) / (right - left)
    return torch.cat([torch.stack([mean, sd]), span.log_theta(places / (size - 1)).T])


def bonus_malus(shape: float, log_rate: float, log_odds: float, years: int, claims: int) -> Tensor:
    """E[θ | total claims] after 1 to ``years`` like years and 0 to ``claims`` claims: (years, claims + 1).

    Of t years, a binomial number m were at risk. Given m the total is negative binomial and the posterior a gamma.
    """
    at_risk = torch.arange(years + 1, dtype=torch.float64)
    observed, total = at_risk[1:, None, None], torch.arange(claims + 1, dtype=torch.float64)[:, None]
    structural, odds = observed - at_risk, at_risk.new_tensor(log_odds)
    expected = at_risk * at_risk.new_tensor(log_rate).exp()
    binomial = torch.where(structural > 0, structural * logsigmoid(odds), 0) + at_risk * logsigmoid(-odds)
    binomial = binomial - (at_risk + 1).lgamma() - (structural + 1).lgamma()
    log_weight = binomial + torch.xlogy(total, expected) - (shape + total) * (expected / shape).log1p()
    return (log_weight.softmax(2) * (shape + total) / (shape + expected)).sum(2)
