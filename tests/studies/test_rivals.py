import importlib.util

import numpy as np
import pandas as pd
import pytest

from glmmnet import GLMM, InputError
from glmmnet.datasets.dataset import Dataset
from glmmnet.studies.candidates import RIVALS, build_candidate, checked_candidates
from glmmnet.studies.rivals.lightgbm_trees import BoostedRival
from glmmnet.studies.rivals.sklearn_glm import LinearRival


def portfolio(family, n_rows=2000):
    """Each row's true mean is under ``mean``."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "age": rng.random(n_rows),
            "fuel": rng.choice(["diesel", "petrol"], n_rows),
            "town": rng.integers(12, size=n_rows),
            "size": rng.integers(1, 6, n_rows),
            "tariff": rng.normal(0, 0.3, n_rows),
        }
    )
    eta = table["age"] + 0.3 * (table["fuel"] == "diesel") + np.linspace(-0.8, 0.8, 12)[table["town"]]
    size, rate, chance = table["size"], np.exp(eta + table["tariff"]), 1 / (1 + np.exp(-eta))
    mean, y, roles = {
        "gaussian": (np.log(rate), rng.normal(np.log(rate), 0.5 / np.sqrt(size)), {"weights": "size"}),
        "gamma": (900 * rate, rng.gamma(4 * size, 900 * rate / 4 / size), {"weights": "size"}),
        "lognormal": (rate * np.exp(0.125), rng.lognormal(np.log(rate), 0.5), {}),
        "poisson": (size * rate, rng.poisson(size * rate), {"exposure": "size"}),
        "tweedie": (size * rate, rng.gamma(rng.poisson(size * rate), 1.0), {"exposure": "size"}),
        "binomial": (size * chance, rng.binomial(size, chance), {"trials": "size", "offset": None}),
    }[family]
    roles = {"features": ["age", "fuel"], "groups": ["town"], "offset": "tariff"} | roles
    return Dataset(table.assign(y=y, mean=mean), "y", roles, family)


def error(model, table):
    return np.std(model.predict(table) - table["mean"]) / np.std(table["mean"])


@pytest.mark.parametrize("family", ["gaussian", "gamma", "lognormal", "poisson", "tweedie", "binomial"])
def test_both_libraries_honour_the_roles(family):
    data = portfolio(family)
    table, settings = data.table, {"family": family, "power": 1.5 if family == "tweedie" else None, **data.roles}
    linear = LinearRival(encoding="one_hot", random_state=0, **settings).fit(table, table["y"])
    trees = BoostedRival(encoding="category", trees=None, random_state=0, **settings).fit(table, table["y"])
    levels = table.astype({"town": "category"})
    glm = GLMM(**settings | {"features": ["age", "fuel", "town"], "groups": None}).fit(levels, table["y"])
    if family != "lognormal":
        assert linear.predict(table) == pytest.approx(glm.predict(levels), rel=2e-3, abs=2e-3)
    assert linear.dispersion_ == pytest.approx(glm.dispersion_, rel=0.2)
    assert max(error(linear, table), error(trees, table)) < 0.25


@pytest.mark.parametrize("name", RIVALS)
def test_each_rival_uses_the_group_unless_it_ignores_it(name):
    pytest.importorskip(RIVALS[name][0].library)
    data = portfolio("poisson", 1000)
    model = build_candidate(name, data, 0, {}).fit(data.table, data.table["y"])
    assert (error(model, data.table) > 0.4) == name.endswith("ignore")
    strangers = data.table.assign(town=99, fuel="electric")
    assert 0.6 < model.predict(strangers).mean() / data.table["y"].mean() < 1.4


@pytest.mark.parametrize("family", ["gaussian", "gamma", "tweedie"])
@pytest.mark.parametrize("name", ["lightgbm", "gpboost_linear", "catboost", "glum", "t_boost"])
def test_the_tuned_rivals_honour_exposure_weights_and_offsets(name, family):
    pytest.importorskip(RIVALS[name][0].library)
    data = portfolio(family, 1500)
    model = build_candidate(name, data, 0, {"power": 1.5} if family == "tweedie" else {})
    assert error(model.fit(data.table, data.table["y"]), data.table) < 0.25


def test_credibility_ratios_never_hold_a_rows_own_claims():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"policy": np.arange(4000) // 2, "y": rng.poisson(0.5, 4000)})
    model = build_candidate("lightgbm", Dataset(table, "y", {"groups": ["policy"]}, "poisson"), 0, {})
    assert model.fit(table, table["y"]).predict(table).std() < 0.05


def test_the_dispersion_is_not_flattered_by_overfitting():
    rng = np.random.default_rng(0)
    table, y = pd.DataFrame({"level": np.arange(900) % 300}), rng.normal(size=900)
    model = LinearRival(encoding="one_hot", groups=["level"], random_state=0).fit(table, y)
    assert np.var(y - model.predict(table)) < 0.8 < 1.1 < model.dispersion_


def test_a_family_that_a_library_lacks_is_refused():
    table = portfolio("gamma", 50).table
    with pytest.raises(InputError, match="no burr family"):
        BoostedRival(family="burr", features=["age"]).fit(table, table["y"])


def test_an_absent_rival_is_left_out_with_its_extra_named(monkeypatch):
    said = []
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name == "sklearn" or None)
    monkeypatch.setattr("glmmnet.studies.candidates.log.warning", lambda text, *values: said.append(text % values))
    assert list(checked_candidates(["glm_ignore", "gpboost", "t_boost"])) == ["glm_ignore"]
    assert "glmmnet[peers]" in said[0]
    assert "glmmnet[t-boost]" in said[1]
