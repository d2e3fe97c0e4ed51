"""The gamma-count family, which allows counts more regular than the Poisson's as well as less."""

from __future__ import annotations

import math

import numpy as np
import torch
from scipy import special
from torch import Tensor

from glmmnet.distributions.counts import Counts, claim_rate
from glmmnet.distributions.family import Parameters, Range, Shapes, Volume, average, times
from glmmnet.distributions.special import gammainc, gammaincc, log_gammainc, log_gammaincc


class GammaCount(Counts):
    """Events by ``time`` m, when the waits between them are gamma with mean 1 and ``shape`` s.

    P(N > n) = P((n + 1)s, ms), the regularised lower incomplete gamma function.
    """

    name = "gamma_count"
    links = ("log",)
    roles = frozenset({"exposure"})
    shape_ranges = {"shape": Range(0.01, 1e3)}

    @property
    def multiplicative(self) -> bool:
        # An effect multiplies the time, and the mean count is not in proportion to that.
        return False

    def parameters(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Parameters:
        return {"time": times(self.location(eta), volume.exposure), "shape": shapes["shape"]}

    def start(self, y: Tensor, volume: Volume, share: Tensor | None = None) -> tuple[Tensor, dict[str, Tensor]]:
        rate = claim_rate(y, volume, share)
        mean = times(rate.expand_as(y), volume.exposure)
        shape = average(mean, share) / average((y - mean).square(), share)
        return rate.log(), {"shape": shape.clamp(0.2, 20)}

    def _cdf(self, y: Tensor, p: Parameters) -> Tensor:
        return gammaincc((y + 1) * p["shape"], p["time"] * p["shape"])

    def _sf(self, y: Tensor, p: Parameters) -> Tensor:
        return gammainc((y + 1) * p["shape"], p["time"] * p["shape"])

    def _log_prob(self, y: Tensor, p: Parameters) -> Tensor:
        y, time, shape = torch.broadcast_tensors(y, p["time"], p["shape"])
        x, none = time * shape, y == 0
        result = torch.zeros_like(x).masked_scatter(none, log_gammaincc(shape[none], x[none]))
        # Difference whichever tail is the smaller, so that nothing cancels. Each is dear, so a row takes only its own.
        for rows, log_tail, step in ((y > time, log_gammainc, 0), (~none & ~(y > time), log_gammaincc, 1)):
            larger, smaller = (log_tail((y[rows] + at) * shape[rows], x[rows]) for at in (step, 1 - step))
            result = result.masked_scatter(rows, larger + (-(smaller - larger).clamp(max=-1e-300).expm1()).log())
        return result

    def _capped_moments(self, most: Tensor | float, p: Parameters) -> tuple[Tensor, Tensor]:
        """The mean and variance of min(N, most), summed over the counts whose chance is not negligible."""
        columns = torch.broadcast_tensors(p["time"], p["shape"], torch.as_tensor(most).to(p["time"]))
        time, shape, cap = (column.reshape(-1) for column in columns)
        reach = 9 * (time / shape).sqrt() + 30 / shape + 2
        first = (time - reach).floor().clamp(min=0).minimum(cap)
        # Once the process has forgotten its start, renewal theory gives both moments to the last digit.
        forgetting = shape * (1 - (2 * math.pi / shape.clamp(min=4)).cos())
        settled = (time * forgetting > 30) & (cap > time + reach)
        above, square = torch.zeros_like(first), torch.zeros_like(first)
        active, step = (~settled & (first < cap)).nonzero()[:, 0], 0
        while len(active):
            tail = self._sf(first[active] + step, {"time": time[active], "shape": shape[active]})
            above, square = above.index_add(0, active, tail), square.index_add(0, active, (2 * step + 1) * tail)
            step += 1
            active = active[(tail > 1e-15 * above[active]) & (first[active] + step < cap[active])]
        mean = torch.where(settled, time + (1 / shape - 1) / 2, first + above)
        variance = torch.where(settled, time / shape + (1 - shape**-2) / 12, square - above.square())
        return mean.view(columns[0].shape), variance.view(columns[0].shape)

    def mean(self, p: Parameters) -> Tensor:
        return self._capped_moments(math.inf, p)[0]

    def variance(self, p: Parameters) -> Tensor:
        return self._capped_moments(math.inf, p)[1]

    def _partial_mean(self, y: Tensor, p: Parameters) -> Tensor:
        return self._capped_moments(y, p)[0] - y * self._sf(y, p)

    def sample(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        # The cdf is continuous in (n + 1)s, and gdtrib inverts it in that argument.
        waits = special.gdtrib(1.0, rng.random(p["time"].shape), (p["time"] * p["shape"]).numpy())
        return np.floor(waits / p["shape"].numpy())

    def noise(self, eta: Tensor, shapes: Shapes, volume: Volume) -> Tensor:
        return (self.parameters(eta, shapes, volume)["time"] * shapes["shape"]).rsqrt()
