"""The total of a random number of claims: a mixture over the count and over the members of the severity's mixture.

The count is independent of the amounts. A row's claims share one member, such as one value of a random effect, and
are independent given that.
"""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from glmmnet.distributions.components import Block, Components, GaussianPredictor, take_rows
from glmmnet.distributions.compound_gamma import MOST_CLAIMS, smaller_of_two_totals
from glmmnet.distributions.cost import Cost, NoClaim
from glmmnet.distributions.crps import crps
from glmmnet.distributions.family import Family, Volume, tweedie_deviance
from glmmnet.distributions.gamma import Gamma
from glmmnet.distributions.mixture import Mixture
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import FitWarning, InputError

CLOSED = ("gamma", "inverse_gaussian")
"""The families in which the average of n claims is again a member, with its dispersion divided by n."""
TAIL = 1e-8
"""The counts that are left out hold less than this share of the chance of a claim."""
MOST_COUNTS = 100_000
MOST_DISPERSION = 100.0
"""It stands in for that of claims with no variance, whose total has none through its single claims."""
DEVIANCE_POWER = 1.5
_TOPS = torch.tensor(np.unique(np.ceil(1.15 ** np.arange(1, 84))).astype(int))
"""The highest counts on offer. They are few, so that many rows share one and can be worked on together."""


@dataclass(frozen=True)
class CountChances:
    """Each row's log chances of 0, 1, ... ``top`` claims, laid end to end from its ``start``."""

    top: Tensor
    start: Tensor
    values: Tensor

    @classmethod
    def of(cls, frequency: PredictiveDistribution, at_risk: Tensor) -> CountChances:
        claimed = (1 - frequency.cdf(0)).clip(min=1e-5)
        needed = torch.from_numpy(frequency.quantile(1 - TAIL * claimed)).masked_fill(~at_risk, 0)
        if not (needed <= MOST_COUNTS).all():
            raise InputError(
                f"Some rows could have over {MOST_COUNTS:,} claims, which is too many to sum over. Their mean and "
                "variance can still be had. Look for a wrong exposure or feature, or split those rows."
            )
        top = _TOPS[torch.bucketize(needed, _TOPS.double())]
        start, values = (top + 1).cumsum(0) - (top + 1), torch.empty(int((top + 1).sum()), dtype=torch.float64)
        for rows, mixture in frequency._chunks():
            which, counts = _each_count(top[rows] + 1)
            found = mixture.at(Mixture.log_prob, which, counts.double())
            certain = torch.zeros_like(found).masked_fill(counts > 0, -math.inf)
            values[start[rows[which]] + counts] = torch.where(at_risk[rows[which]], found, certain)
        return cls(top, start, values)

    def at(self, rows: Tensor, counts: Tensor | int) -> Tensor:
        return self.values[self.start[rows] + counts]


def _each_count(lengths: Tensor) -> tuple[Tensor, Tensor]:
    """Every position of ``lengths``, paired with each of 0, 1, ... up to its length less one."""
    which = torch.repeat_interleave(lengths)
    return which, torch.arange(len(which)) - (lengths.cumsum(0) - lengths)[which]


@dataclass(frozen=True)
class _NoClaims:
    whole: CompoundDistribution

    def sizes(self) -> Tensor:
        return torch.ones(len(self.whole), dtype=torch.long)

    def block(self, rows: Tensor, size: int) -> Block:
        log_weight = self.whole.chances.at(rows, 0)[None]
        return Block(self.whole.families[0], log_weight, {"zero": log_weight.new_zeros(1, 1)})


@dataclass(frozen=True)
class _OneClaim:
    whole: CompoundDistribution
    claim: Components

    @cached_property
    def _sizes(self) -> Tensor:
        if not isinstance(claim := self.claim, GaussianPredictor) or claim.family.name not in CLOSED:
            return claim.sizes()
        # An average of several claims is less noisy than one, and needs the effect's nodes closer together.
        return replace(claim, volume=Volume(weights=2 + self.whole.expected_count)).sizes()

    def sizes(self) -> Tensor:
        return self._sizes

    def block(self, rows: Tensor, size: int) -> Block:
        family, log_weight, parameters = self.claim.block(rows, size)
        scale = {"multiple": log_weight.new_tensor(self.whole.loading)}
        return Block(self.whole.cost_of(family), log_weight + self.whole.chances.at(rows, 1), parameters | scale)


@dataclass(frozen=True)
class _SeveralClaims:
    """A member for each count from 2 and each member of ``one``. That is in the mixture too, so the rows of a block
    agree in both numbers."""

    one: _OneClaim

    def sizes(self) -> Tensor:
        return self.one.sizes() * (self.one.whole.chances.top - 1)

    def block(self, rows: Tensor, size: int) -> Block:
        whole, members = self.one.whole, int(self.one.sizes()[rows[0]])
        family, log_weight, p = self.one.claim.block(rows, members)
        if family.name not in CLOSED:
            mean = family.mean(p)
            dispersion = (family.variance(p) / mean.square()).nan_to_num(MOST_DISPERSION, MOST_DISPERSION)
            family, p = Gamma(), {"mean": mean, "dispersion": dispersion}
        counts = torch.arange(2, 2 + size // members)[:, None, None]

        def flat(values: Tensor) -> Tensor:
            return values.expand(len(counts), members, values.shape[-1]).reshape(size, -1)

        average = {"mean": p["mean"], "dispersion": p["dispersion"] / counts.double()}
        parameters = {name: flat(at) for name, at in (average | {"multiple": whole.loading * counts.double()}).items()}
        return Block(whole.cost_of(family), flat(log_weight + whole.chances.at(rows, counts)), parameters)


class CompoundDistribution(PredictiveDistribution):
    """The total of ``frequency`` claims, each of which is ``loading`` times a draw from ``severity``.

    A row that is not ``at_risk`` has no claim. The mean and the variance are always exact, and so is the rest for
    gamma and inverse Gaussian claims. Otherwise a total of two or more is taken as the gamma with its mean and
    variance, a warning says so, and ``error_bound`` gives what that can cost.
    """

    def __init__(
        self, frequency: PredictiveDistribution, severity: PredictiveDistribution, loading: float, at_risk: np.ndarray
    ) -> None:
        self.frequency, self.loading = frequency, loading
        self.severity = PredictiveDistribution([_with_nodes(part) for part in severity._parts])
        self.at_risk = torch.tensor(at_risk)
        counts, self._claim_families = frequency.families, severity.families
        self._link = "log" if all(own.multiplicative for own in counts + self._claim_families) else "identity"
        if wrong := [own.name for own in counts if not own.discrete and own.name != "zero"]:
            raise _no_distribution(f"the frequency's {wrong[0]} family is not one of counts", "poisson")
        if wrong := [own.name for own in self._claim_families if own.lower < 0 or own.has_zero_mass]:
            raise _no_distribution(f"the severity's {wrong[0]} family is not one of positive amounts", "gamma")
        single = [_OneClaim(self, part) for part in self.severity._parts]
        super().__init__([_NoClaims(self), *single, *map(_SeveralClaims, single)])

    def __len__(self) -> int:
        return len(self.at_risk)

    def cost_of(self, family: Family) -> Family:
        return Cost(family, self._link)

    @property
    def families(self) -> list[Family]:
        return [NoClaim(self._link), *map(self.cost_of, self._claim_families)]

    @property
    def exact(self) -> bool:
        return all(family.name in CLOSED for family in self._claim_families)

    def error_bound(self) -> np.ndarray:
        """How far any value of the cdf may be out: 0 if it is exact, and otherwise the chance of two or more claims."""
        return np.zeros(len(self)) if self.exact else (1 - self.frequency.cdf(1)) * self.at_risk.numpy()

    @cached_property
    def expected_count(self) -> Tensor:
        return torch.from_numpy(self.frequency.mean()) * self.at_risk

    @cached_property
    def chances(self) -> CountChances:
        if not self.exact:
            if not np.isfinite(self.severity.mean()).all():
                raise _no_distribution("the severity's mean is infinite", "gamma")
            warnings.warn(
                f"A total of several {self._claim_families[0].name} claims is approximated by a gamma. The mean and "
                "the variance are exact, and no probability is out by more than the row's chance of two or more "
                "claims, which error_bound() gives.",
                FitWarning,
                stacklevel=2,
            )
        return CountChances.of(self.frequency, self.at_risk)

    def mean(self) -> np.ndarray:
        return expected_cost(self.expected_count.numpy(), self.severity.mean(), self.loading)

    def variance(self) -> np.ndarray:
        def over_members(value: Callable[[Block], Tensor]) -> Tensor:
            return torch.from_numpy(self.severity._map(lambda mixture: mixture._average(value)))

        count, spread = self.expected_count, torch.from_numpy(self.frequency.variance())
        mean = over_members(lambda block: block.family.mean(block.parameters))
        within = over_members(lambda block: block.family.variance(block.parameters))
        square = over_members(lambda block: block.family.mean(block.parameters).square())
        total = count * within + spread * square + count.square() * (square - mean.square()).clamp(min=0)
        variance = torch.where(self.at_risk, self.loading**2 * total.nan_to_num(math.inf, math.inf), 0)
        return self._warn_if_infinite("variance", variance.numpy())

    def deviance(self, y: ArrayLike, mean: ArrayLike | None = None) -> np.ndarray:
        """The Tweedie deviance with a power of 1.5."""
        prices = torch.from_numpy(self.mean()) if mean is None else self._per_row("mean", mean)
        return tweedie_deviance(self._per_row("y", y), prices.clamp(min=1e-300), DEVIANCE_POWER).numpy()

    def log_prob(self, y: ArrayLike) -> np.ndarray:
        if (claim := self.severity._gaussian) is None or not self.exact:
            return super().log_prob(y)
        # The severity's own density follows an outlier beyond the nodes, so it is asked for each count's average.
        totals, everyone = self._per_row("y", y), torch.arange(len(self))
        values = self.chances.at(everyone, 0).masked_fill(totals != 0, -math.inf)
        for top in self.chances.top[totals > 0].unique().tolist():
            for some in everyone[(totals > 0) & (self.chances.top == top)].split(1 + 2**18 // top):
                rows, counts = some.repeat(top), torch.arange(1, top + 1).repeat_interleave(len(some))
                shapes, volume = take_rows(claim.shapes, rows), Volume(weights=counts.double())
                average = GaussianPredictor(claim.family, claim.eta[rows], claim.variance[rows], shapes, volume)
                multiple = self.loading * counts.double()
                each = (totals[rows] / multiple).numpy()
                density = torch.from_numpy(PredictiveDistribution([average]).log_prob(each))
                values[some] = (density - multiple.log() + self.chances.at(rows, counts)).view(top, -1).logsumexp(0)
        return values.numpy()

    def crps(self, y: ArrayLike) -> np.ndarray:
        def score(mixture: Mixture, outcome: Tensor, share: Tensor) -> Tensor:
            return crps(mixture, outcome, None if share.isnan().any() else share)

        return self._warn_if_infinite("CRPS", self._map(score, self._per_row("y", y), self._tabulated_shares()))

    def _tabulated_shares(self) -> Tensor:
        """E min(Y, Y') / E Y where it can be had quickly, and otherwise NaN."""
        shares, claim, top = torch.full((len(self),), math.nan).double(), self.severity._gaussian, self.chances.top
        rows = (top <= MOST_CLAIMS).nonzero()[:, 0]
        is_gamma = claim is not None and claim.family.name == "gamma" and claim.family.multiplicative
        if claim is not None and is_gamma and claim.shapes["dispersion"].numel() == 1 and len(rows):
            counts = torch.arange(1, int(top[rows].max()) + 1)[:, None]
            chances = self.chances.at(rows, counts.minimum(top[rows])).exp() * (counts <= top[rows])
            shape, sd = 1 / float(claim.shapes["dispersion"]), claim.variance[rows].sqrt().numpy()
            if (smaller := smaller_of_two_totals(chances.T.numpy(), shape, sd)) is not None:
                shares[rows] = torch.from_numpy(smaller) / self.expected_count[rows].clamp(min=1e-300)
        return shares


def _with_nodes(claim: Components) -> Components:
    """A lognormal would fold its effect into one member, and then a row's claims would no longer share that effect."""
    if not isinstance(claim, GaussianPredictor):
        return claim
    family = copy.copy(claim.family)
    vars(family)["convolved"] = lambda *_: None
    return replace(claim, family=family)


def expected_cost(count: np.ndarray, claim: np.ndarray, loading: float) -> np.ndarray:
    """Where no claim is expected there is no cost, even if a claim's mean is infinite."""
    return count * np.where(count == 0, 0, claim) * loading


def _no_distribution(reason: str, usual: str) -> InputError:
    return InputError(
        f"The total cost has no distribution here, because {reason}. predict still gives the product of the two "
        f"means. For more, choose a family such as {usual}."
    )
