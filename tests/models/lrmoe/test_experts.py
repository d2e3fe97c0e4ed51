"""The experts, several responses, exposure, censoring and truncation."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import glmmnet
from glmmnet import InputError, MixedLRMoE
from glmmnet.datasets.lrmoe import lrmoe_demo

pytestmark = pytest.mark.filterwarnings("ignore:There are too many classes")
N = 2000
TRUTHS = {
    "poisson": stats.poisson(6),
    "negative_binomial": stats.nbinom(4, 0.4),
    "binomial": stats.binom(20, 0.3),
    "gamma_count": stats.poisson(6),
    "gamma": stats.gamma(3, scale=100),
    "lognormal": stats.lognorm(0.5, scale=300),
    "inverse_gaussian": stats.invgauss(0.3, scale=1000),
    "weibull": stats.weibull_min(2, scale=300),
    "burr": stats.burr12(3, 2, scale=300),
    "pareto": stats.pareto(4, scale=300),
}


def fit(table, target="y", **settings):
    return MixedLRMoE(**{"gate": "linear", "n_starts": 2, "random_state": 0, **settings}).fit(table, table[target])


def two_classes(seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=N)
    high = rng.random(N) < special.expit(x)
    return pd.DataFrame({"x": x, "y": np.where(high, rng.lognormal(7, 0.4, N), rng.gamma(4, 50, N))}), high


@pytest.mark.parametrize("prefix", ["", "zi_"])
@pytest.mark.parametrize("name", TRUTHS)
def test_every_expert_is_recovered_under_a_limit(name, prefix):
    truth, rng, chance = TRUTHS[name], np.random.default_rng(1), 0.7 if prefix else 1.0
    limit = truth.ppf(0.9)
    y = np.minimum(truth.rvs(N, random_state=rng) * (rng.random(N) < chance), limit)
    table = pd.DataFrame({"y": y, "limit": np.where(y == limit, limit, np.nan), "n": 20})
    roles = {"features": [], "censoring": ("limit", None), "trials": "n" if name == "binomial" else None}
    found = fit(table, experts=[prefix + name], **roles).predict_distribution(table[:1])
    assert found.mean()[0] == pytest.approx(chance * truth.mean(), rel=0.05)
    assert found.quantile(1 - 0.02 * chance)[0] == pytest.approx(truth.ppf(0.98), rel=0.1)


@pytest.mark.parametrize("solver", ["fast", "ecm"])
def test_bounds_of_every_kind_give_scipys_maximum(solver):
    table, _ = two_classes()
    kind, y = np.arange(N) % 5, table["y"]
    table["low"] = np.select([(kind == 0) & (y > 1200), kind == 1], [1200, y // 100 * 100], np.nan)
    table["high"] = np.select([kind == 1, (kind == 2) & (y < 150)], [y // 100 * 100 + 100, 150], np.nan)
    table["floor"], table["ceiling"] = np.where(kind == 3, 150, np.nan), np.where(kind == 4, 1500, np.nan)
    table = table[~(y < table["floor"]) & ~(y > table["ceiling"])]
    table = table.assign(y=table["y"].where(table["low"].isna() & table["high"].isna()))

    def log_likelihood(p):
        classes = stats.gamma(np.exp(p[0]), scale=np.exp(p[1])), stats.lognorm(np.exp(p[2]), scale=np.exp(p[3]))
        first = special.expit(p[4] + p[5] * table["x"].to_numpy())

        def between(low, high):
            a, b = (c.cdf(table[high].fillna(np.inf)) - c.cdf(table[low].fillna(0)) for c in classes)
            return first * a + (1 - first) * b

        density = first * classes[0].pdf(table["y"]) + (1 - first) * classes[1].pdf(table["y"])
        return np.log(np.where(table["y"].isna(), between("low", "high"), density) / between("floor", "ceiling")).sum()

    best = optimize.minimize(lambda p: -log_likelihood(p), [*np.log([4, 50, 0.4]), 7, 0, -1], tol=1e-2)
    roles = {"censoring": ("low", "high"), "truncation": ("floor", "ceiling")}
    model = fit(table, experts=["lognormal", "gamma"], solver=solver, **roles)
    assert model.classes()["family"].tolist() == ["gamma", "lognormal"]
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=0.02)
    np.testing.assert_allclose(model.coefficients()["estimate"], best.x[4:], atol=0.01)
    assert model.predict(table[["x"]]).mean() == pytest.approx(y.mean(), rel=0.05)


def test_the_censored_reference_fit(public_data):
    data, experts = lrmoe_demo(), {"count": ["poisson", "zi_gamma_count"], "cost": ["lognormal", "inverse_gaussian"]}
    model = fit(data.table, data.target, **data.roles, experts=experts)
    count, cost = model.classes("count"), model.classes("cost")
    assert model.log_likelihood_ >= -73_028.93
    found = [count["rate"].iloc[0], *count.iloc[1][["time", "shape", "inflation"]], *cost["location"]]
    np.testing.assert_allclose(found, [5.958, 29.24, 0.4933, 0.196, 4.0036, 20.40], rtol=0.025)
    np.testing.assert_allclose(cost["dispersion"], [0.2972**2, 1 / 20.89], rtol=0.08)
    np.testing.assert_allclose(model.coefficients()["estimate"], [-0.567, 1.048, -0.0504, 0.1056, 1.266], atol=0.03)


def test_several_responses_with_exposure_for_the_count_alone(tmp_path):
    (table, high), rng = two_classes(), np.random.default_rng(1)
    table["years"], table["holder"] = rng.uniform(0.2, 2, N), np.arange(N) % 100
    table["count"] = rng.poisson(np.where(high, 3, 0.5) * table["years"])
    experts = {"count": ["poisson"] * 2, "y": ["gamma", "lognormal"]}
    model = fit(table, ["count", "y"], experts=experts, exposure="years", groups=["holder"])
    np.testing.assert_allclose(model.classes("count")["mean"], [0.5, 3], rtol=0.08)
    np.testing.assert_allclose(model.predict(table.assign(years=2)), model.predict(table.assign(years=1)) * [2, 1])
    model.save(tmp_path / "model.glmmnet")
    loaded = glmmnet.load(tmp_path / "model.glmmnet").update(table, table[["y", "count"]])
    np.testing.assert_allclose(loaded.predict(table), model.update(table, table[["count", "y"]]).predict(table))
    with pytest.raises(InputError, match="the model needs count, y"):
        model.update(table, table["y"])


def test_exposure_is_the_power_of_a_years_chance_of_no_loss():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"years": rng.uniform(0.2, 3, N)})
    table["y"] = (rng.random(N) > 0.7 ** table["years"]) * rng.lognormal(5, 1, N)
    model = fit(table, exposure="years", n_classes=1)
    chances = model.predict_distribution(pd.DataFrame({"years": [1, 2]})).cdf(0)
    np.testing.assert_allclose(chances, [0.7, 0.49], atol=0.025)


def test_a_density_adds_nothing_to_the_mass_at_zero():
    y = np.random.default_rng(0).normal(0, 0.01, N) * (np.arange(N) % 4 > 0)
    model = fit(pd.DataFrame({"x": 1, "y": y}), experts=["zero", "gaussian"])
    assert model.classes().set_index("family")["share"]["zero"] == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["gamma", "lognormal", "weibull"])
def test_an_expert_does_not_collapse_onto_a_repeated_amount(name):
    table = two_classes()[0][:300]
    table.loc[:99, "y"] = 500.0
    classes = fit(table, experts=[name] * 3).classes()
    assert 2e-3 < (classes["sd"] / classes["mean"]).min() < 0.1


def test_prices_follow_the_currency():
    table, experts = two_classes()[0], ["inverse_gaussian", "lognormal"]
    euros, cents = (fit(table.assign(y=unit * table["y"]), experts=experts).predict(table) for unit in (1, 100))
    np.testing.assert_allclose(cents, 100 * euros, rtol=1e-5)


@pytest.mark.parametrize(
    ("y", "roles", "family"),
    [
        ([0, 1, 3, 0], {}, "negative_binomial"),
        ([0, 1, 1, 0], {}, "bernoulli"),
        ([0, 1, 1, 0], {"exposure": "n"}, "negative_binomial"),
        ([0, 1, 3, 0], {"trials": "n"}, "binomial"),
        ([0, 0.25, 1.5, 0], {"weights": "n"}, "poisson"),
        ([0, 1200, 300, 0], {}, "zi_lognormal"),
        ([0.5, 1.2, 3, 9], {}, "lognormal"),
        ([0.5, 1.2, 3, 9], {"weights": "n"}, "gamma"),
        ([-0.5, 1.2, 3, 0], {}, "gaussian"),
    ],
)
def test_default_experts_suit_the_support(y, roles, family):
    table = pd.DataFrame({"y": y * 5, "n": 4})
    model = fit(table, features=[], n_starts=1, **roles)
    assert set(model.classes()["family"]) == {family}
    assert model.predict(table).mean() == pytest.approx(np.mean(y), rel=0.1)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"low": 9, "high": 2}, "'low' is above its upper censoring bound 'high': row 12"),
        ({"floor": 9, "ceiling": 2}, "'floor' is above its upper truncation bound 'ceiling': row 12"),
        ({"low": 6}, "outside its censoring bounds.*row 12"),
        ({"floor": 6}, "outside its truncation bounds.*row 12"),
        ({"y": np.nan}, "cannot be blank unless the row has a censoring bound: row 12"),
        ({"y": np.nan, "high": 2, "floor": 3}, "censoring interval that lies outside its truncation bounds: row 12"),
        ({"y": np.nan, "high": -1}, "no family can reach.*row 12"),
        ({"floor": 5, "ceiling": 5}, "equal truncation bounds.*row 12"),
        ({"low": np.inf}, "no value can meet: row 12"),
        ({"y": 0}, "outside the family's support.*row 12"),
    ],
)
def test_contradictions_name_the_row(cells, message):
    table = pd.DataFrame(
        {"y": [1.0, 2, 5, 7], **dict.fromkeys(["low", "high", "floor", "ceiling"], np.nan)}, range(10, 14)
    )
    table.loc[12, list(cells)] = list(cells.values())
    with pytest.raises(InputError, match=message):
        fit(table, experts=["gamma"], censoring=("low", "high"), truncation=("floor", "ceiling"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"experts": {"a": ["zero", "gamma"], "b": ["gamma", "zero"]}}, "cannot all come from one class: row 2"),
        ({"censoring": ("n", None)}, "censoring must say whose bounds"),
        ({"experts": {"a": ["zi_gamma"], "b": ["zi_gamma"]}, "trials": "n"}, "cannot use trials"),
    ],
)
def test_several_responses_are_checked_together(settings, message):
    with pytest.raises(InputError, match=message):
        fit(pd.DataFrame({"a": [0, 1.5, 2], "b": [1.5, 0, 2], "n": 3}), ["a", "b"], **settings)


def test_a_count_class_of_zeros_hides_no_mean():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=N), "y": rng.poisson(25, N) * (rng.random(N) < 0.8)})
    model = fit(table, experts=["negative_binomial"] * 2, n_starts=6)
    assert model.predict(table).mean() == pytest.approx(table["y"].mean(), rel=0.005)
