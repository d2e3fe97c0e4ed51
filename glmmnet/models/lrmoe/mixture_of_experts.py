"""The Mixed LRMoE on tensors: a linear gate, loaded random effects, and each response's experts."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from glmmnet.distributions.censoring import Intervals
from glmmnet.models.lrmoe import gate_quadrature as quadrature
from glmmnet.models.lrmoe.experts import Experts
from glmmnet.nn.random_effects import RandomEffects

INTERCEPT_SD = 10.0


class Response(NamedTuple):
    """What is known of one response: where each value lies, and the window that it had to lie in to be recorded."""

    observed: Intervals
    window: Intervals | None

    def take(self, rows: Tensor | slice) -> Response:
        return Response(self.observed.take(rows), self.window and self.window.take(rows))

    def to(self, device: torch.device) -> Response:
        return Response(self.observed.to(device), self.window and self.window.to(device))


class Portfolio(NamedTuple):
    """``design`` is (terms, rows), intercept first. ``codes`` is (groups, rows). ``offset`` is added to the logits."""

    design: Tensor
    codes: Tensor
    responses: Sequence[Response]
    offset: Tensor | None = None

    @property
    def n_rows(self) -> int:
        return self.design.shape[1]

    def take(self, rows: Tensor | slice) -> Portfolio:
        responses = [response.take(rows) for response in self.responses]
        offset = None if self.offset is None else self.offset[:, rows]
        return Portfolio(self.design[:, rows], self.codes[:, rows], responses, offset)

    def to(self, device: torch.device) -> Portfolio:
        responses = [response.to(device) for response in self.responses]
        offset = None if self.offset is None else self.offset.to(device)
        return Portfolio(self.design.to(device), self.codes.to(device), responses, offset)


class MixtureOfExperts(nn.Module):
    """Class j has the logit ``coefficients[j]`` · x + Σ ``loadings[l, j]`` w[l], for standard normal effects w.

    Only differences between classes matter, so the Gaussian prior of sd ``gate_sd`` is on departures from the classes'
    average, and no class is special while fitting. ``pinned``, (classes,), marks those whose loadings are fixed.
    """

    pinned: Tensor
    precision: Tensor

    def __init__(
        self,
        experts: Sequence[Experts],
        coefficients: Tensor,
        gate_sd: float,
        loadings: Tensor,
        pinned: Tensor,
        effects: RandomEffects,
    ) -> None:
        super().__init__()
        self.experts, self.gate_sd, (self.n_classes, n_terms) = list(experts), gate_sd, coefficients.shape
        for position, part in enumerate(experts):
            self.add_module(f"experts_{position}", part)
        self.coefficients, self.loadings, self.effects = nn.Parameter(coefficients), nn.Parameter(loadings), effects
        self.register_buffer("precision", coefficients.new_tensor([INTERCEPT_SD] + [gate_sd] * (n_terms - 1)) ** -2)
        self.register_buffer("pinned", pinned)

    @classmethod
    def flat(cls, experts: Sequence[Experts], n_terms: int, gate_sd: float) -> MixtureOfExperts:
        """With every class equally likely, and no groups."""
        zeros = experts[0].anchor.new_zeros((len(experts[0].families), n_terms))
        return cls(experts, zeros, gate_sd, zeros.new_zeros((0, len(zeros))), zeros[:, 0].bool(), RandomEffects([]))

    def add_groups(self, n_levels: Sequence[int]) -> None:
        """Replace the groups by new ones, whose levels are at the prior and whose loadings are zero."""
        self.effects = RandomEffects.at_prior(n_levels).to(self.coefficients.device)
        self.loadings = nn.Parameter(self.coefficients.new_zeros((len(n_levels), self.n_classes)))

    @torch.no_grad()
    def select(self, classes: Sequence[int]) -> MixtureOfExperts:
        """A copy with these classes, in this order."""
        kept = list(classes)
        gate = self.coefficients[kept], self.gate_sd, self.loadings[:, kept], self.pinned[kept]
        return MixtureOfExperts([part.select(kept) for part in self.experts], *gate, copy.deepcopy(self.effects))

    def row_effects(self, codes: Tensor) -> list[tuple[Tensor, Tensor]]:
        """For each group, each row's posterior mean and sd."""
        moments = (group(levels) for group, levels in zip(self.effects.groups, codes, strict=True))
        return [(mean, variance.sqrt()) for mean, variance in moments]

    def basis(self, data: Portfolio, effects: Sequence[tuple[Tensor, Tensor]] | None = None) -> Tensor:
        """(1 + groups, classes, rows): the logits at the effects' means, then their move for one sd of each group."""
        effects = self.row_effects(data.codes) if effects is None else effects
        logits = self.coefficients @ data.design
        if data.offset is not None:
            logits = logits + data.offset
        if not effects:
            return logits[None]
        loadings = torch.where(self.pinned, self.loadings.detach(), self.loadings)
        means, sds = (torch.stack(part) for part in zip(*effects, strict=True))
        return torch.cat([logits.addmm(loadings.T, means)[None], loadings[:, :, None] * sds[:, None]])

    def log_chances(self, data: Portfolio) -> tuple[Tensor, Tensor | None]:
        """Under each class, the log chance of what was seen and that of escaping truncation, each (classes, rows)."""
        pairs = list(zip(self.experts, data.responses, strict=True))
        densities = [experts(response.observed) for experts, response in pairs]
        windows = [experts(response.window) for experts, response in pairs if response.window is not None]
        return sum(densities[1:], densities[0]), sum(windows[1:], windows[0]) if windows else None

    def forward(
        self, data: Portfolio, rule: quadrature.Rule, effects: Sequence[tuple[Tensor, Tensor]] | None = None
    ) -> Tensor:
        """Each row's log-likelihood, averaged over the posterior of its effects."""
        return quadrature.expected_log_likelihood(self.basis(data, effects), rule, *self.log_chances(data))

    @torch.no_grad()
    def derivatives(self, data: Portfolio) -> quadrature.Derivatives:
        return quadrature.derivatives(self.basis(data), self.fitting_rule(), *self.log_chances(data))

    @torch.no_grad()
    def elbo(self, data: Portfolio) -> float:
        return float(self(data, self.fitting_rule()).sum() - self.effects.kl())

    def penalty(self) -> Tensor:
        """Minus the log prior of the gate and the experts, in nats."""
        gate = ((self.coefficients - self.coefficients.mean(0)).square() * self.precision).sum()
        loadings = torch.where(self.pinned, self.loadings.detach(), self.loadings)
        gate = gate + (loadings - loadings.mean(1, keepdim=True)).square().sum() / self.gate_sd**2
        return sum((part.penalty() for part in self.experts), gate / 2)

    def _reaches(self) -> list[float]:
        """For each group, the most that one unit of its effect moves a difference of logits."""
        return (self.loadings.amax(1) - self.loadings.amin(1)).tolist()

    def fitting_counts(self) -> tuple[int, ...]:
        """The nodes that each group needs, judged by a typical row's posterior sd."""
        weights = [group.n_rows.clamp(min=1) for group in self.effects.groups]
        sds = [((w * g.variance).sum() / w.sum()).sqrt() for w, g in zip(weights, self.effects.groups, strict=True)]
        return quadrature.fitting_counts([reach * float(sd) for reach, sd in zip(self._reaches(), sds, strict=True)])

    def fitting_rule(self) -> quadrature.Rule:
        return quadrature.fitting_rule(self.fitting_counts(), self.coefficients.device)

    def pricing_rule(self) -> quadrature.Rule:
        """Nodes that depend on the loadings alone, so that a row has one price whatever rows come with it."""
        return quadrature.pricing_rule(self._reaches(), self.coefficients.device)

    @torch.no_grad()
    def probabilities(self, data: Portfolio) -> Tensor:
        """Each row's class probabilities with its effects integrated out, (classes, rows)."""
        return quadrature.mean_probabilities(self.basis(data), self.pricing_rule())

    def mean_order(self) -> list[int]:
        """The classes from the lowest mean of the first response to the highest; later responses break ties."""
        means = torch.stack([part.moments()[0] for part in self.experts], dim=1).tolist()
        return sorted(range(self.n_classes), key=means.__getitem__)
