"""How the GAMM grows with rows and places, and what each family costs."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

import glmmnet
from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.portfolio import simulate_portfolio
from glmmnet.distributions.registry import FAMILIES


def _rows(n_rows: int) -> Timed:
    table = simulate_portfolio(n_rows, [n_rows // 100]).table
    model = glmmnet.GAMM(family="poisson", groups=["group1"], exposure="exposure")
    return lambda: {"group_sd": model.fit(table, table["claims"]).group_sd_["group1"]}


def _places(n_places: int = 35_000, n_rows: int = 500_000) -> Timed:
    rng = np.random.default_rng(0)
    east, north, place = (
        rng.uniform(-4, 8, n_places),
        rng.uniform(43, 51, n_places),
        rng.integers(n_places, size=n_rows),
    )
    truth = 0.3 * np.sin(east) * np.cos(1.5 * north) + rng.normal(0, 0.1, n_places)
    table = pd.DataFrame(
        {"place": place, "long": east[place], "lat": north[place], "age": rng.integers(18, 80, n_rows)}
    )
    claims = rng.poisson(np.exp(truth[place] - 1 - table["age"] / 80))
    model = glmmnet.GAMM(family="poisson", groups=["place"], prior=glmmnet.priors.Spatial())

    def work() -> dict[str, float]:
        effects = model.fit(table, claims).random_effects()["mean"]
        return {"correlation_with_truth": np.corrcoef(effects, truth[effects.index])[0, 1]}

    return work


def _family(name: str) -> Timed:
    """A default GLMMNet on 2,400 rows, and the CRPS of 600 more."""
    import glmmnet.training.networks  # Lightning's import would otherwise be most of a first run.

    rng, table = np.random.default_rng(0), simulate_portfolio(3000, [50]).table
    counts, amounts = table.pop("claims"), 2 + rng.gamma(2, 50, len(table))
    y = {"bernoulli": counts.clip(upper=1), "tweedie": counts * amounts, "zi_gamma": counts * amounts}.get(name)
    y = (counts if FAMILIES[name.removeprefix("zi_")].discrete else amounts + 50 * counts) if y is None else y
    model = glmmnet.GLMMNet(family=name, groups=["group1"], random_state=0)
    return lambda: {"crps": model.fit(table[:2400], y[:2400]).predict_distribution(table[2400:]).crps(y[2400:]).mean()}


_LOCATED = [name for name, kind in FAMILIES.items() if kind.has_location and name not in ("poisson", "binomial")]
CASES = [
    Case("gamm_rows", {f"{n_rows:,} rows": partial(_rows, n_rows) for n_rows in (200_000, 2_000_000)}),
    Case("gamm_places", {"35,000 places": _places}),
    Case("families", {name: partial(_family, name) for name in ("poisson", *_LOCATED, "zi_poisson", "zi_gamma")}),
]
