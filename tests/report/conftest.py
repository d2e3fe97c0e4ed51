import numpy as np
import pandas as pd
import pytest

import glmmnet


@pytest.fixture(scope="package")
def policies():
    """Claim counts that rise by 2% a year of age and by half for diesel. ``colour`` has no effect."""
    rng, n = np.random.default_rng(0), 6000
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n),
            "fuel": rng.choice(["petrol", "diesel"], n),
            "colour": rng.choice(["red", "blue"], n),
            "postcode": rng.integers(0, 30, n),
            "expo": rng.uniform(0.2, 1, n),
        }
    )
    log_rate = -1.5 + 0.02 * table["age"] + np.log(1.5) * (table["fuel"] == "diesel")
    table["claims"] = rng.poisson(table["expo"] * np.exp(log_rate + rng.normal(0, 0.3, 30)[table["postcode"]]))
    return table


@pytest.fixture(scope="package")
def frequency(policies):
    """A GLMM fitted on the first 4,000 policies."""
    training = policies[:4000]
    return glmmnet.GLMM(family="poisson", groups=["postcode"], exposure="expo").fit(training, training["claims"])


@pytest.fixture(scope="package")
def limited():
    """Two responses: a count over an exposure, and a cost under a deductible and a limit."""
    rng, n = np.random.default_rng(1), 3000
    table = pd.DataFrame({"x": rng.normal(size=n), "expo": rng.uniform(0.5, 2, n), "deductible": 1.0})
    large = rng.random(n) < 1 / (1 + np.exp(-2 * table["x"]))
    table["count"] = rng.poisson(table["expo"] * np.where(large, 5, 1))
    table["cost"] = rng.lognormal(np.where(large, 2.0, 0.5), 0.6)
    table = table[table["cost"] >= 1]
    table = table.assign(limit=np.where(table["cost"] > 9, 9.0, np.nan), cost=table["cost"].where(table["cost"] <= 9))
    model = glmmnet.MixedLRMoE(
        experts={"count": ["poisson"] * 2, "cost": ["lognormal"] * 2},
        gate="linear",
        features=["x"],
        exposure="expo",
        censoring={"cost": ("limit", None)},
        truncation={"cost": ("deductible", None)},
        random_state=0,
    )
    return model.fit(table, table[["count", "cost"]]), table
