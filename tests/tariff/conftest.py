import warnings

import numpy as np
import pandas as pd
import pytest

import glmmnet

LABELS = ["=1+1", "O'Brien", 'a"; --', "007", "7", "Liège", "A*", "a*", "(new)", "1.5"]
FEATURES = ["age", "value", "make", "cover", "fleet", "start", "factor", "a/b: 'c'"]


def simulate(n, seed):
    rng = np.random.default_rng(seed)
    zone = rng.integers(30, size=n)
    table = pd.DataFrame(
        {
            "id": np.arange(n),
            "age": np.where(rng.random(n) < 0.03, np.nan, rng.integers(18, 80, n)),
            "value": rng.gamma(3, 9000, n),
            "make": pd.array(rng.choice([*LABELS, None], n), dtype="str"),
            "cover": pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"], ordered=True),
            "fleet": rng.choice(["yes", "no"], n),
            "start": pd.Timestamp("2019-11-01") + pd.to_timedelta(rng.integers(0, 900 * 24, n), "h"),
            "factor": rng.choice(["x", "y"], n),
            "a/b: 'c'": rng.integers(-3, 4, n) / 3,
            "region": [f"r{code // 6}" for code in zone],
            "zone": 1000 + zone,
            "broker": [f"b{code}" for code in rng.integers(12, size=n)],
            "expo": rng.uniform(0.2, 1, n),
            "shift": rng.normal(0, 0.1, n),
        }
    )
    young, effects = table["age"].fillna(30) < 35, np.random.default_rng(0).normal(0, 0.3, 50)
    rate = (
        0.5 * young + 0.6 * young * (table["cover"] == "high") + 0.3 * (table["make"] == "007") + table["value"] / 1e5
    )
    rate += effects[zone] + effects[30 + zone // 6] + table["a/b: 'c'"] / 3 + (table["start"].dt.year - 2020) / 5
    return table.assign(claims=rng.poisson(table["expo"] * np.exp(rate.to_numpy(float) + table["shift"])))


@pytest.fixture(scope="session")
def book():
    return simulate(4000, 1)


@pytest.fixture(scope="session", params=["GAMM", "GLMM"])
def model(request, book):
    roles = {"features": FEATURES, "groups": ["region", "zone", "broker"], "exposure": "expo", "offset": "shift"}
    pairs = (
        {"interactions": [("age", "cover"), ("make", "fleet"), ("start", "factor")]} if request.param == "GAMM" else {}
    )
    with warnings.catch_warnings(action="ignore"):
        return getattr(glmmnet, request.param)(family="poisson", **roles, **pairs).fit(book, book["claims"])


@pytest.fixture(scope="session")
def renewals(model):
    """Blanks, new levels, a level under another parent, values on every band's edge, and values beyond the range."""
    table = simulate(400, 2).drop(columns="claims").astype({"cover": "str", "zone": float})
    for at, name in enumerate([*FEATURES, "region", "zone", "broker"]):
        table.loc[at, name] = None
    for at, name in enumerate(["make", "cover", "factor", "region", "broker"], start=12):
        table.loc[at, name] = "never seen"
    table.loc[17:18, "zone"], table.loc[18:19, "region"] = 9999, ["never seen", "r0"]
    table.loc[20:21, ["age", "value"]] = [[17, 0], [101, 2e5]]
    table.loc[22, "expo"] = 0
    for name, term in model.terms().items():
        if name in ("age", "value", "a/b: 'c'"):
            edges = [band.left for band in term.index if isinstance(band, pd.Interval)][1:]
            table.loc[23 : 22 + len(edges), name] = edges
    table.loc[100:, "start"] = table["start"].dt.normalize()
    return table
