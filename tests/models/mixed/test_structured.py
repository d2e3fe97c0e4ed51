"""Spatial, neighbours' and heavy-tailed priors, and slopes, each against a known truth."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import glmmnet
from glmmnet import GAMM, GLMM, GLMMNet, InputError
from glmmnet.priors import Neighbours, Spatial, StudentT

MODELS = {"glmm": GLMM, "gamm": GAMM, "glmmnet": partial(GLMMNet, n_members=4, random_state=0)}
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
SIDE = 18
PAIRS = [
    (at, at + step)
    for at in range(SIDE**2)
    for step in (1, SIDE)
    if at + step < SIDE**2 and (step > 1 or (at + 1) % SIDE)
]


def reloaded(model, folder):
    model.save(folder / "model.glmmnet")
    return glmmnet.load(folder / "model.glmmnet")


@pytest.fixture(scope="module")
def country():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"place": rng.integers(SIDE**2, size=9000), "x": rng.normal(size=9000)})
    table = table.assign(long=3 + table["place"] % SIDE / 6, lat=50 + table["place"] // SIDE / 9)
    rate = np.exp(-1 + 0.2 * table["x"] + 0.5 * np.sin(2 * table["long"]) * np.cos(3 * table["lat"]))
    return table.assign(rate=rate, claims=rng.poisson(rate))


def error(model, table):
    return np.log(model.predict(table) / table["rate"]).std()


@each_model
def test_a_new_place_is_priced_from_its_coordinates(make, country, tmp_path):
    new, columns = country["place"] % 7 == 0, ["place", "x", "long", "lat"]
    model = make(family="poisson", groups=["place"], prior=Spatial()).fit(
        country[~new][columns], country["claims"][~new]
    )
    model = reloaded(model, tmp_path)
    assert model.roles()["features"] == ["x"] and 10 < model.spatial_range_["place"] < 150
    assert max(error(model, country[new]), error(model, country[~new].drop(columns=["long", "lat"]))) < 0.11
    before = model.predict(country[~new])
    assert error(model.update(country[new], country["claims"][new]), country[new]) < 0.11
    np.testing.assert_allclose(model.predict(country[~new]), before)
    effects, truth = (
        model.random_effects(),
        (np.log(country["rate"]) - 0.2 * country["x"]).groupby(country["place"]).mean(),
    )
    truth = (truth - truth.mean())[effects.index]
    assert ((effects["lower"] < truth) & (truth < effects["upper"])).mean() > 0.88


@each_model
def test_neighbours_share_experience(make, country, tmp_path):
    plain, shared = (
        make(family="poisson", features=["x"], groups=["place"], prior=prior).fit(country, country["claims"])
        for prior in (None, {"place": Neighbours(pd.DataFrame(PAIRS[3:]))})
    )
    assert error(reloaded(shared, tmp_path), country) < 0.75 * error(plain, country)


@each_model
def test_student_t_lets_outliers_stand_and_shrinks_the_rest(make, tmp_path):
    rng, effects = np.random.default_rng(0), np.where(np.arange(200) < 6, 1.5, 0)
    table = pd.DataFrame({"broker": rng.integers(200, size=6000)})
    table["rate"] = np.exp(-0.5 + (effects + rng.normal(0, 0.05, 200))[table["broker"]])
    y = rng.poisson(table["rate"])
    normal, heavy = (
        make(family="poisson", features=[], groups=["broker"], prior=p).fit(table, y) for p in (None, StudentT())
    )
    heavy = reloaded(heavy, tmp_path)
    assert error(heavy, table) < 0.7 * error(normal, table)
    assert heavy.predict(pd.DataFrame({"broker": [999]}))[0] == pytest.approx(np.exp(-0.45), rel=0.1)
    assert heavy.update(table[:50], y[:50]).random_effects()["n_rows"].sum() == 6050


@each_model
def test_each_level_learns_its_slope_and_goes_on_learning(make, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"fleet": rng.integers(120, size=12_000), "year": rng.integers(-3, 4, 12_000)})
    effects = rng.multivariate_normal([0, 0], [[0.16, 0.03], [0.03, 0.015]], 120)
    y = rng.poisson(np.exp(effects[table["fleet"], 0] + (0.05 + effects[table["fleet"], 1]) * table["year"]))
    model = make(family="poisson", groups=["fleet"], slopes={"fleet": ["year"]}).fit(table[:6000], y[:6000])
    np.testing.assert_allclose(model.group_covariance("fleet"), np.cov(effects.T), rtol=0.25)
    before = model.random_effects("fleet", slope="year")
    after = reloaded(model, tmp_path).update(table[6000:], y[6000:]).random_effects("fleet", slope="year")
    assert (after["mean"] - effects[:, 1]).std() < 0.85 * (before["mean"] - effects[:, 1]).std() < 0.06
    assert ((after["lower"] < effects[:, 1]) & (effects[:, 1] < after["upper"])).mean() > 0.88


def test_a_level_with_no_coordinates_is_ordinary_and_counted(country, caplog):
    table = country.assign(lat=country["lat"].mask(country["place"] < 5))
    with caplog.at_level("INFO", "glmmnet"):
        model = GLMM(family="poisson", features=["x"], groups=["place"], prior=Spatial()).fit(table, table["claims"])
    assert "5 levels have no coordinates" in caplog.text
    assert np.isfinite(model.predict(table.assign(place=-table["place"]))).all()


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"lat": lambda at: at["lat"].mask(at.index == 5, 51.23)}, {"prior": Spatial()}, "two different coordinates"),
        ({"lat": lambda at: at["lat"] * 2}, {"prior": Spatial()}, "'lat' is the latitude.*out of range"),
        ({}, {"prior": Spatial(["lon", "lat"])}, "Did you mean 'long'"),
        ({}, {"prior": Neighbours([(1, 2), (2, 999)])}, "name '999'"),
        ({}, {"prior": "spatial"}, "one of glmmnet.priors"),
        ({}, {"prior": {"zone": StudentT()}}, "'zone', which is not a group"),
        ({"x": "a"}, {"slopes": {"place": ["x"]}}, "'x' is a category"),
    ],
)
def test_bad_input_is_named(country, change, settings, message):
    with pytest.raises(InputError, match=message):
        GLMM(family="poisson", features=["x"], groups=["place"], **settings).fit(
            country.assign(**change), country["claims"]
        )
