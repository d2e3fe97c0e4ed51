import itertools

import numpy as np
import pandas as pd
import pytest

import glmmnet
from glmmnet import GAMM, InputError


def portfolio(seed=0, n=20_000, pair=0.0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.integers(18, 80, n), "power": rng.gamma(6, 12, n), "noise": rng.normal(size=n)})
    table = table.assign(fuel=rng.choice(["diesel", "petrol", "gas"], n), zone=rng.integers(50, size=n))
    table["expo"] = rng.uniform(0.3, 1, n)
    table["curve"] = np.exp((18 - table["age"]) / 8) + 0.2 * np.sin(table["age"] / 7)
    young_and_fast = (table["age"] < 35) * (table["power"] - 72) / 30
    eta = table["curve"] + table["power"] / 200 + 0.2 * (table["fuel"] == "diesel") + pair * young_and_fast
    return table.assign(claims=rng.poisson(table["expo"] * np.exp(eta - 1.3 + rng.normal(0, 0.2, 50)[table["zone"]])))


TABLE, PAIRED = portfolio(), portfolio(pair=-0.5)
ROLES = {"family": "poisson", "features": ["age", "power", "noise", "fuel"], "groups": ["zone"], "exposure": "expo"}


def fitted(table=TABLE, **settings):
    return GAMM(**ROLES | settings).fit(table, table["claims"])


def test_bands_cover_the_true_curve_noise_is_flat_and_additive_data_gets_no_pair():
    covered, noise, pairs = [], [], []
    for table in map(portfolio, range(12)):
        model = fitted(table)
        terms, truth = model.terms(), table.groupby("age")["curve"].mean().to_numpy()
        truth = truth - np.average(truth, weights=terms["age"]["volume"])
        covered.append(((terms["age"]["lower"] < truth) & (truth < terms["age"]["upper"])).mean())
        noise.append(terms["noise"]["effect"].std())
        pairs.append(np.log(model.factors(table).filter(like=":")).sum(axis=1).std())
    assert 0.9 <= np.mean(covered) <= 0.98
    assert max(np.mean(noise), np.mean(pairs)) < 0.012


def test_a_true_pair_is_found_and_leaves_the_main_tables_their_meaning():
    model = fitted(PAIRED)
    pair = model.terms()["age:power"]
    assert model.interactions_[0] == ("age", "power") and model.edf_["age:power"] > 3
    for level in (0, 1):
        assert ((pair["effect"] * pair["volume"]).groupby(level=level).sum() / pair["volume"].sum()).abs().max() < 1e-5


def test_factors_multiply_to_the_price_and_curves_stay_level():
    holes = PAIRED.assign(power=PAIRED["power"].mask(PAIRED.index % 9 == 0))
    model, odd = (
        fitted(holes),
        holes[:4].assign(age=[79, 300, None, 5], fuel=["gas", "gas", "steam", None], zone=[1, 1, 99, None]),
    )
    for rows in (holes, odd):
        np.testing.assert_allclose(model.factors(rows).prod(axis=1) * rows["expo"], model.predict(rows), rtol=1e-12)
    assert model.factors(odd)["age"].iloc[0] == model.factors(odd)["age"].iloc[1]
    assert model.terms()["power"]["volume"].iloc[-1] == pytest.approx(holes["expo"][::9].sum())


@pytest.mark.parametrize("interactions", ["auto", [("age", "power"), ("power", "fuel"), ("noise", "power")]])
def test_monotone_holds_at_every_value_of_the_others_and_costs_little(interactions):
    model = fitted(PAIRED, monotone={"power": "increasing", "age": "decreasing"}, interactions=interactions)
    values = {
        "age": range(16, 84, 2),
        "power": range(10, 220, 5),
        "noise": [-2, 0, 2, None],
        "fuel": ["gas", "diesel", "new"],
    }
    grid = pd.DataFrame(itertools.product(*values.values()), columns=list(values)).assign(zone=1, expo=1)
    prices = model.predict(grid).reshape(*map(len, values.values()))
    assert (np.diff(prices, axis=1) >= 0).all() and (np.diff(prices, axis=0) <= 0).all()
    assert model.predict(PAIRED).sum() == pytest.approx(PAIRED["claims"].sum(), rel=2e-3)
    assert prices[0, 10, 1, 1] > 1.8 * prices[-1, 10, 1, 1]


def test_an_ordered_category_can_be_monotone():
    sizes = pd.cut(TABLE["power"], [0, 50, 70, 90, 999], labels=["small", "medium", "large", "huge"])
    effects = fitted(TABLE.assign(power=sizes), monotone={"power": "increasing"}).terms()["power"]["effect"]
    assert list(effects.index) == list(sizes.cat.categories) and (np.diff(effects) > 0).all()


def test_own_bands_are_respected_by_pairs_too():
    model = fitted(PAIRED, bands={"age": [18, 21, 25, 35, 60]})
    prices = model.predict(PAIRED[:1].loc[[0] * 6].assign(age=[10, 20, 21, 24.9, 25, 34]))
    assert prices[0] == prices[1] != prices[2] == prices[3] != prices[4] == prices[5]
    assert len(model.terms()["age"]) == 5 and ("age", "power") in model.interactions_


def test_fixed_factors_stand_as_given_and_the_rest_is_fitted_around_them(tmp_path):
    given = {"fuel": {"petrol": 1.0, "diesel": 2.0, "gas": 1.0, "steam": 3.0}, "noise": {-9: 1.0, 0: 1.5}}
    fitted(fixed=given).save(tmp_path / "model.glmmnet")
    model = glmmnet.load(tmp_path / "model.glmmnet")
    factors = model.factors(TABLE[:3].assign(fuel=["petrol", "diesel", "steam"], noise=[-1, 0, 1]))
    np.testing.assert_allclose(factors[["fuel", "noise"]].T, [[1, 2, 3], [1, 1.5, 1.5]])
    assert model.predict(TABLE).sum() == pytest.approx(TABLE["claims"].sum(), rel=1e-3)
    assert not any({"fuel", "noise"} & set(pair) for pair in model.interactions_)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bands": {"age": [18, 40, 30]}}, "'age' are out of order"),
        ({"bands": {"fuel": [1, 2]}}, "'fuel', which is a category"),
        ({"monotone": {"fuel": "increasing"}}, "'fuel', which is a category with no order"),
        ({"monotone": {"age": "up"}}, "monotone for 'age'"),
        ({"monotone": {"agee": "increasing"}}, "Did you mean 'age'"),
        ({"fixed": {"fuel": {"diesel": 1.1, "petrol": 1}}}, "'fuel' lacks gas"),
        ({"fixed": {"fuel": {"diesel": -1}}}, "above 0"),
        ({"fixed": {"age": {30: 1.0}}}, "lacks values below 30"),
        ({"fixed": {"age": {0: 1.0}}, "interactions": [("age", "power")]}, "'age' is fixed"),
        ({"interactions": [("age",)]}, "pair of two"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        fitted(**settings)
