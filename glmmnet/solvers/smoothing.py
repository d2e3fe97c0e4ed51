"""Learning how smooth each term is, from the marginal likelihood."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from glmmnet.solvers.designs import Design
from glmmnet.solvers.standard_errors import variances_of

FIRST_VARIANCE = 0.01
"""Where each part starts, in units of the predictor's natural scale, squared."""
LEAST_FREEDOM = 0.005
"""A part keeps about this many degrees of freedom, from which it can grow again if the evidence changes."""
LONGEST_MOVE = 30.0
SETTLED_NATS = 0.02
WORK = 4e9
"""Each round inverts a matrix, so a large model takes fewer of them for each Newton step."""


class Smoothing:
    """The variances of the designs' ``components``. ``units`` is each coefficient's predictor's natural scale.

    ``freedom`` is each coefficient's effective degrees of freedom, as last seen.
    """

    def __init__(self, designs: Sequence[Design], units: Tensor) -> None:
        blocks = [units.new_zeros(0, d.size) if d.components is None else d.components.to(units) for d in designs]
        self.weights = torch.block_diag(units.new_zeros(0, 0), *blocks) * units.square()
        self.variances, self.freedom = units.new_full((len(self.weights),), FIRST_VARIANCE), torch.ones_like(units)
        self.shrunk = self.weights.any(0)

    def to(self, device: torch.device) -> Smoothing:
        other = object.__new__(Smoothing)
        vars(other).update({name: values.to(device) for name, values in vars(self).items()})
        return other

    def precision(self, flat: Tensor) -> Tensor:
        """Each coefficient's prior precision, which is that of ``flat`` where it has no component."""
        return torch.where(self.shrunk, 1 / (self.variances @ self.weights), flat)

    def learn(self, span: slice, information: Tensor, evidence: Tensor, flat: Tensor) -> tuple[float, Tensor | None]:
        """Fit the variances to the Gaussian log-likelihood evidence · b - b' information b / 2 of some coefficients.

        This is the fixed point of MacKay, and of Fellner and Schall. Returns the nats gained, and the Cholesky factor
        of the coefficients' posterior precision.
        """
        weights, shrunk = self.weights[:, span], self.shrunk[span]
        own, values, kept, kept_factor = weights.any(1), list[float](), self.variances, None
        least = (LEAST_FREEDOM / (weights @ information.diagonal().clamp(min=0))).clamp(max=FIRST_VARIANCE)
        variances = self.variances
        for _ in range(int(min(max(WORK / len(evidence) ** 3, 3), 15))):
            precision = torch.where(shrunk, 1 / (variances @ weights), flat)
            factor, failed = torch.linalg.cholesky_ex(information + precision.diag())
            estimate = torch.cholesky_solve(evidence[:, None], factor)[:, 0]
            value = float((evidence @ estimate + precision.log().sum()) / 2 - factor.diagonal().log().sum())
            if failed or (values and not value > values[-1] + SETTLED_NATS):
                break
            values.append(value)
            kept, kept_factor = variances, factor
            self.freedom = self.freedom.clone()
            self.freedom[span] = freedom = (1 - precision * variances_of(factor)).clamp(min=1e-12)
            ratio = (weights @ (precision * estimate).square()) / (weights @ (precision * freedom))
            moved = (variances * ratio.clamp(1 / LONGEST_MOVE, LONGEST_MOVE)).maximum(least)
            variances = torch.where(own, moved, variances)
        self.variances = kept
        return (values[-1] - values[0] if values else 0.0), kept_factor
