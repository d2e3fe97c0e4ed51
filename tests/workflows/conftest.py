import numpy as np
import pandas as pd
import pytest

import glmmnet


@pytest.fixture(scope="session")
def motor_book():
    """A small portfolio with the kinds of column that go wrong in files."""
    rng, n = np.random.default_rng(0), 240
    zones = ["007", "7", "NA", "None", "1000", "Liège"]
    zone = rng.integers(len(zones), size=n)
    columns = {
        "policy": [f"{i:05}" for i in range(n)],
        "zone": np.array(zones)[zone],
        "age": np.where(np.arange(n) % 40 == 3, np.nan, rng.integers(18, 80, n)),
        "value": rng.gamma(3, 4000, n).round(2),
        "discount": rng.integers(0, 40, n) / 100,
        "fleet": rng.choice(["yes", "no"], n),
        "start": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
        "expo": rng.uniform(0.1, 1, n).round(3),
    }
    return pd.DataFrame(columns).assign(claims=rng.poisson(columns["expo"] * (1 + zone)))


@pytest.fixture(scope="session")
def motor_model(motor_book):
    features = ["age", "value", "discount", "fleet", "start"]
    model = glmmnet.GLMM(family="poisson", features=features, groups=["zone"], exposure="expo")
    return model.fit(motor_book, motor_book["claims"])


@pytest.fixture(scope="session")
def motor_model_path(motor_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("motor") / "model.glmmnet"
    motor_model.save(path)
    return path
