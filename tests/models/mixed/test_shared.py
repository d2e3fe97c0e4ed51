"""What GLMM and GLMMNet both promise."""

import copy
from functools import partial

import numpy as np
import pandas as pd
import pytest

from glmmnet import GAMM, GLMM, FitError, GLMMNet, InputError

MODELS = {"glmm": GLMM, "gamm": GAMM, "glmmnet": partial(GLMMNet, max_epochs=10, n_members=4, random_state=0)}
ROLES = {"features": ["x"], "groups": ["zone"]}
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), 2400
    table = pd.DataFrame({"x": rng.normal(size=n), "zone": rng.integers(60, size=n), "expo": rng.uniform(0.3, 1, n)})
    mean = np.exp(0.3 * table["x"] + rng.normal(0, 0.5, 60)[table["zone"]])
    counts = rng.poisson(table["expo"] * mean)
    return table.assign(
        mean=mean,
        count=counts,
        claimed=counts > 0,
        cost=rng.gamma(3, 300 * mean),
        total=rng.gamma(2.0 * counts, 400),
        spread=rng.negative_binomial(2, 2 / (2 + mean)),
        noise=rng.integers(80, size=n),
        mild=rng.gamma(20, mean**0.3),
    )


@each_model
@pytest.mark.parametrize(
    ("family", "link", "target"),
    [
        ("gaussian", None, "cost"),
        ("gaussian", "log", "cost"),
        ("gamma", None, "cost"),
        ("gamma", "identity", "cost"),
        ("gamma", "inverse", "mild"),
        ("inverse_gaussian", None, "cost"),
        ("lognormal", None, "cost"),
        ("loggamma", None, "cost"),
        ("weibull", None, "cost"),
        ("burr", None, "cost"),
        ("tweedie", None, "total"),
        ("zi_gamma", None, "total"),
        ("poisson", "sqrt", "count"),
        ("zi_poisson", None, "count"),
        ("negative_binomial", None, "spread"),
        ("bernoulli", None, "claimed"),
        ("bernoulli", "cloglog", "claimed"),
    ],
)
def test_every_family_finds_the_pattern(table, make, family, link, target):
    prices = make(family=family, link=link, **ROLES).fit(table, table[target]).predict(table)
    assert prices.mean() == pytest.approx(table[target].mean(), rel=0.2)
    assert pd.Series(prices).corr(table["mean"], method="spearman") > 0.7


@each_model
def test_poisson_totals_balance_and_exposure_multiplies(table, make):
    model = make(family="poisson", exposure="expo", **ROLES).fit(table, table["count"])
    assert model.predict(table).sum() == pytest.approx(table["count"].sum(), rel=1e-3)
    np.testing.assert_allclose(model.predict(table.assign(expo=2 * table["expo"])), 2 * model.predict(table))


@each_model
@pytest.mark.parametrize(("family", "target"), [("gaussian", "cost"), ("gamma", "cost"), ("tweedie", "total")])
def test_cents_give_a_hundred_times_the_prices_of_euros(table, make, family, target):
    euros, cents = (make(family=family, **ROLES).fit(table, unit * table[target]).predict(table) for unit in (1, 100))
    np.testing.assert_allclose(cents, 100 * euros, rtol=1e-3, atol=1e-3 * cents.mean())


@each_model
def test_a_new_level_is_priced_over_the_prior(table, make):
    model = make(family="poisson", **ROLES).fit(table, table["count"])
    known, new = model.predict(pd.DataFrame({"x": 0.0, "zone": [7, 999]}))
    effect = model.random_effects("zone").loc[7]
    at_zero = known / np.exp(effect["mean"] + effect["sd"] ** 2 / 2)
    assert new == pytest.approx(at_zero * np.exp(model.group_sd_["zone"] ** 2 / 2), rel=1e-6)


@each_model
def test_a_group_without_signal_does_no_harm(table, make):
    plain, noisy = (
        make(family="gamma", features=["x"], groups=groups).fit(table, table["cost"])
        for groups in (["zone"], ["zone", "noise"])
    )
    assert noisy.group_sd_["noise"] < 0.06
    errors = [np.mean(np.log(model.predict(table) / 900 / table["mean"]) ** 2) for model in (plain, noisy)]
    assert errors[1] < 1.1 * errors[0]


@each_model
@pytest.mark.parametrize(("family", "target"), [("poisson", "count"), ("gamma", "cost"), ("bernoulli", "claimed")])
def test_update_moves_only_the_levels_it_sees_and_nearly_matches_a_refit(table, make, family, target):
    later = (table.index >= 1800) & (table["zone"] < 30) | (table["zone"] == 0)
    model = make(family=family, **ROLES).fit(table[~later], table[target][~later])
    before = model.random_effects("zone")
    assert model.update(table[later], table[target][later]) is model
    after = model.random_effects("zone").sort_index()
    pd.testing.assert_frame_equal(after.loc[30:, ["mean", "sd"]], before.loc[30:, ["mean", "sd"]])
    refit = make(family=family, prior_sd=model.group_sd_, **ROLES).fit(table, table[target]).random_effects("zone")
    pd.testing.assert_series_equal(after["n_rows"], refit["n_rows"])
    assert (after["mean"] - refit["mean"]).std() < 0.03
    np.testing.assert_allclose(after["sd"], refit["sd"], rtol=0.1)


def test_two_updates_equal_one(table):
    model = GLMM(family="poisson", **ROLES).fit(table[:800], table["count"][:800])
    at_once = copy.deepcopy(model).update(table[800:], table["count"][800:])
    model.update(table[800:1500], table["count"][800:1500]).update(table[1500:], table["count"][1500:])
    pd.testing.assert_frame_equal(model.random_effects(), at_once.random_effects(), atol=1e-6)


@each_model
def test_awkward_data_fits(table, make):
    rng = np.random.default_rng(1)
    awkward = table.assign(same=1.0, twin=table["x"], holes=table["x"].where(table.index % 3 > 0), own=table.index)
    y = rng.gamma(0.1, 10 * table["mean"])
    model = make(family="gamma", features=["x", "same", "twin", "holes"], groups=["zone", "own"]).fit(awkward, y)
    assert np.isfinite(model.predict(awkward)).all()
    assert model.dispersion_ == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("rows_a_level", [1, 2])
def test_pearsons_dispersion_does_not_collapse_into_levels_of_few_rows(table, rows_a_level):
    y, few = np.random.default_rng(3).gamma(0.1, 10 * table["mean"]), table.assign(own=table.index // rows_a_level)
    model = GAMM(family="gamma", features=["x"], groups=["zone", "own"]).fit(few, y)
    assert model.dispersion_ == pytest.approx(10, rel=0.15) and model.group_sd_["own"] < 0.4


@each_model
@pytest.mark.parametrize(("rows", "features"), [(1, ["x"]), (3, ["x"]), (200, [])])
def test_tiny_tables_and_no_features_fit(table, make, rows, features):
    model = make(family="poisson", features=features, groups=["zone"]).fit(table[:rows], table["count"][:rows] + 1)
    assert model.predict(table[:rows]).mean() == pytest.approx(table["count"][:rows].mean() + 1, rel=0.01)


@each_model
def test_a_portfolio_with_no_claims_is_priced_near_zero(table, make):
    prices = make(family="poisson", **ROLES).fit(table, np.zeros(len(table))).predict(table)
    assert ((prices >= 0) & (prices < 1e-3)).all()


@each_model
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "gamma", "exposure": "expo"}, "gamma family cannot use exposure"),
        ({"family": "lognormal", "weights": "expo"}, "cannot use weights"),
        ({"family": "gama"}, "Did you mean 'gamma'"),
        ({"family": "poisson"}, r"'cost' is outside the family's support.*row 0"),
        ({"family": "gamma", "link": "logit"}, "link of the gamma family"),
    ],
)
def test_what_a_family_cannot_use_is_refused(table, make, settings, message):
    with pytest.raises(InputError, match=message):
        make(**ROLES, **settings).fit(table, table["cost"])


@each_model
def test_a_fit_that_overflows_says_so_and_leaves_no_model(table, make):
    model = make(**ROLES)
    with pytest.raises(FitError, match="diverged"):
        model.fit(table, table["cost"] * 1e200)
    assert not hasattr(model, "schema_")
