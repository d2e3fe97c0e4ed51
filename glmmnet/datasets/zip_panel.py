"""The zero-inflated credibility paper's simulated panel: one feature, and a gamma effect for each policyholder."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import require_number

COUNT_COEFFICIENTS = (-2.5, 2.0)
ZERO_COEFFICIENTS = (1.0, -2.0)


def simulate_zip_panel(
    n_policyholders: int = 5000, n_years: int = 6, shape: float = 3.8, seed: int | None = 0
) -> Dataset:
    """Draw one panel, whose last year is the test.

    Its truth is each row's ``mean`` given its effect, each policyholder's ``effects``, and their gamma's ``shape``.
    """
    require_number("n_policyholders", n_policyholders, at_least=1, whole=True)
    require_number("n_years", n_years, at_least=2, whole=True)
    require_number("shape", shape, above=0)
    rng = np.random.default_rng(seed)
    policyholder, year = np.divmod(np.arange(n_policyholders * n_years), n_years)

    effects, x = rng.gamma(shape, 1 / shape, n_policyholders), rng.normal(size=len(year))
    rate = np.exp(COUNT_COEFFICIENTS[0] + COUNT_COEFFICIENTS[1] * x) * effects[policyholder]
    inflation = special.expit(ZERO_COEFFICIENTS[0] + ZERO_COEFFICIENTS[1] * x)
    claims = rng.poisson(rate) * (rng.random(len(year)) >= inflation)

    table = pd.DataFrame({"policyholder": policyholder, "year": year + 1, "x": x, "claims": claims})
    truth = {"mean": (1 - inflation) * rate, "effects": effects, "shape": shape}
    roles = {"features": ["x"], "groups": ["policyholder"]}
    return Dataset(table, "claims", roles, "zi_poisson", year == n_years - 1, truth)
