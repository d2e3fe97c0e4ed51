"""The Bernoulli family."""

from __future__ import annotations

from glmmnet.distributions.binomial import Binomial


class Bernoulli(Binomial):
    """A binomial with one trial."""

    name = "bernoulli"
    support = "0 or 1"
    roles = frozenset()
