"""GLMMBoost against known truths."""

import doctest

import numpy as np
import pandas as pd
import pytest

import glmmnet
from glmmnet import GAMM, FitWarning, GLMMBoost, InputError
from glmmnet.models.mixed import glmmboost

pytestmark = pytest.mark.filterwarnings("error::glmmnet.FitWarning")


def tariff(n, seed):
    """Its loading needs three features at once, which no table or pair can follow."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.integers(18, 40, n), "power": rng.integers(10, size=n)})
    table = table.assign(use=rng.choice(["work", "home", "farm"], n), zone=rng.integers(40, size=n))
    sign = np.where(table["age"] < 29, 1, -1) * np.where(table["power"] < 4, 1, -1)
    effects = np.random.default_rng(0).normal(0, 0.3, 40)
    truth = np.exp(6 - table["age"] / 40 + 0.4 * sign * (table["use"] == "work") + effects[table["zone"]])
    return table, truth * rng.gamma(25, 1 / 25, n), truth, effects


@pytest.fixture(scope="module")
def model():
    return GLMMBoost(family="gamma", groups=["zone"], random_state=0).fit(*tariff(3000, 1)[:2])


def test_trees_find_what_tables_cannot(model):
    tables, (table, _, truth, _) = GAMM(family="gamma", groups=["zone"]).fit(*tariff(3000, 1)[:2]), tariff(2000, 2)
    ours, theirs = (np.log(own.predict(table) / truth).std() for own in (model, tables))
    assert ours < 0.07 and ours < theirs / 2
    assert model.importance_.sum() == pytest.approx(1)


def test_the_effects_and_the_dispersion_are_the_true_ones(model):
    truth, found = tariff(10, 0)[3], model.random_effects("zone").sort_index()
    assert (found["mean"] - truth).std() < 0.04
    assert model.group_sd_["zone"] == pytest.approx(truth.std(), rel=0.1)
    assert model.dispersion_ == pytest.approx(1 / 25, rel=0.15)


def test_a_file_keeps_the_trees(model, tmp_path):
    table = tariff(200, 3)[0].assign(use=["work", "new", None, "home"] * 50)
    model.save(tmp_path / "model.glmmnet")
    np.testing.assert_array_equal(glmmnet.load(tmp_path / "model.glmmnet").predict(table), model.predict(table))


def test_a_new_category_is_priced_as_the_known_ones_average(model):
    rows = pd.DataFrame({"age": 20, "power": 1, "use": ["work", "home", "farm", "new"], "zone": 0})
    *known, new = model.predict(rows)
    assert new == pytest.approx(np.mean(known), rel=0.04)


def test_noise_grows_next_to_no_trees():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 3)), columns=list("abc"))
    model = GLMMBoost(family="poisson", random_state=0).fit(table, rng.poisson(0.5, 3000))
    assert np.log(model.predict(table)).std() < 0.04


@pytest.mark.parametrize("family", ["poisson", "gamma", "tweedie"])
def test_training_prices_total_the_claims(family):
    (table, _, truth, _), rng = tariff(1000, 4), np.random.default_rng(0)
    table["size"] = rng.integers(1, 4, 1000)
    counts = rng.poisson(table["size"] * truth / 200)
    amounts = truth * rng.lognormal(0, 1.2, 1000)
    y = {"poisson": counts / table["size"], "gamma": amounts, "tweedie": amounts * (counts > 0)}[family]
    model = GLMMBoost(family=family, groups=["zone"], weights="size", random_state=0).fit(table, y)
    assert table["size"] @ model.predict(table) == pytest.approx(table["size"] @ y, rel=1e-8)


# Under the inverse link a price is a sum over nodes, whose rounding differs between equal rows.
@pytest.mark.parametrize(("link", "rounding"), [("log", 0), ("inverse", 1e-12)])
def test_monotone_holds_exactly_against_data_that_disagrees(link, rounding):
    table, y, *_ = tariff(1200, 5)
    grades = pd.CategoricalDtype(list("jihgfedcba"), ordered=True)
    table["power"] = pd.Categorical.from_codes(table["power"], dtype=grades)
    monotone = {"age": "decreasing", "power": "increasing"}
    model = GLMMBoost(family="gamma", link=link, groups=["zone"], monotone=monotone, random_state=0).fit(table, y)
    grid = pd.MultiIndex.from_product([np.arange(15, 45, 0.5), grades.categories, ["work", "home", "new"], [3]])
    prices = model.predict(grid.to_frame(index=False, name=list(table))).reshape(60, 10, 3)
    assert model.n_rounds_ > 0
    assert (np.diff(prices, axis=0) <= rounding).all() and (np.diff(prices, axis=1) >= -rounding).all()
    assert (prices[0] > 1.3 * prices[-1]).all()


def test_a_levels_own_feature_prices_new_levels():
    rng = np.random.default_rng(0)
    density, zone = rng.uniform(-1, 1, 80), rng.integers(80, size=4000)
    y = rng.poisson(np.exp(1 + density**2 + rng.normal(0, 0.1, 80))[zone])
    table = pd.DataFrame({"zone": zone, "density": density[zone]})
    model = GLMMBoost(family="poisson", groups=["zone"], random_state=0).fit(table, y)
    new = pd.DataFrame({"zone": -1, "density": [-0.8, 0, 0.8]})
    np.testing.assert_allclose(model.predict(new), np.exp(1 + new["density"] ** 2), rtol=0.12)
    assert model.group_sd_["zone"] < 0.15


def test_censored_amounts_give_the_uncensored_mean():
    table, y, truth, _ = tariff(1000, 6)
    table["limit"] = np.quantile(y, 0.7)
    model = GLMMBoost(family="gamma", groups=["zone"], policy_limit="limit", random_state=0)
    prices = model.fit(table, np.minimum(y, table["limit"])).predict(table)
    assert prices.sum() == pytest.approx(truth.sum(), rel=0.03)
    assert np.log(prices / truth).std() < 0.14 and not model.balanced_


def test_slopes_a_spatial_prior_and_a_varying_dispersion_are_learned():
    rng = np.random.default_rng(0)
    places, slopes = rng.uniform(0, 10, (60, 2)), rng.normal(0, 500, 20)
    zone, fleet, year = rng.integers(60, size=1500), rng.integers(20, size=1500), rng.uniform(-1, 1, 1500)
    table = pd.DataFrame({"zone": zone, "fleet": fleet, "year": year, "x": places[zone, 0], "y": places[zone, 1]})
    table["wide"] = rng.integers(2, size=1500)
    y = 200 * table["x"] + (1000 + slopes[fleet]) * year + rng.normal(0, 200 * (1 + table["wide"]))
    prior = {"zone": glmmnet.priors.Spatial(coordinates=["x", "y"], degrees=False)}
    parts = {"prior": prior, "slopes": {"fleet": ["year"]}, "dispersion_features": ["wide"]}
    model = GLMMBoost(features=["year"], groups=["zone", "fleet"], **parts, random_state=0).fit(table, y.to_numpy())
    assert np.corrcoef(model.random_effects("fleet", "year").sort_index()["mean"], slopes)[0, 1] > 0.98
    assert model.coefficients("dispersion").loc["wide", "estimate"] == pytest.approx(np.log(4), abs=0.25)
    west, east = model.predict(table[:1].loc[[0, 0]].assign(zone=-1, x=[2, 8], y=5))
    assert east - west == pytest.approx(1200, rel=0.15)


def test_a_table_too_small_for_folds_gets_tables_and_is_told():
    table, y, truth, _ = tariff(90, 7)
    with pytest.warns(FitWarning, match="too small for folds"):
        model = GLMMBoost(family="gamma", groups=["zone"], random_state=0).fit(table, y)
    assert model.n_rounds_ == 0 and np.corrcoef(model.predict(table), truth)[0, 1] > 0.6


def test_the_log_tells_of_too_few_rounds(caplog):
    with caplog.at_level("INFO", "glmmnet"):
        model = GLMMBoost(family="gamma", groups=["zone"], max_rounds=7, random_state=0).fit(*tariff(1000, 1)[:2])
    assert model.n_rounds_ == 7 and "still gaining" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"monotone": {"use": "increasing"}}, "category with no order"),
        ({"monotone": {"age": "up"}}, "increasing"),
        ({"monotone": {"agee": "increasing"}}, "Did you mean 'age'"),
        ({"monotone": {"age": "increasing"}, "slopes": {"zone": ["age"]}}, "cannot be monotone"),
        ({"max_rounds": 0}, "max_rounds"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        GLMMBoost(family="gamma", groups=["zone"], **settings).fit(*tariff(200, 1)[:2])


def test_the_docstrings_example_runs():
    result = doctest.testmod(glmmboost)
    assert result.attempted and not result.failed
