"""Nested groups, heavy tails, second predictors and bounds, each against a known truth."""

import copy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmmnet
from glmmnet import GAMM, GLMM, EntityEmbeddingNet, GLMMNet, InputError
from glmmnet.models.evaluation import evaluate

MIXED = {"glmm": GLMM, "gamm": GAMM, "glmmnet": partial(GLMMNet, n_members=4, random_state=0)}
EMBEDDING = {"embedding": partial(EntityEmbeddingNet, random_state=0)}
each_mixed = pytest.mark.parametrize("make", MIXED.values(), ids=MIXED)
each_regression = pytest.mark.parametrize("make", (MIXED | EMBEDDING).values(), ids=MIXED | EMBEDDING)


def nested(seed, sds, n=12_000):
    """Each level has four children. Returns the table, the claims and each depth's true effects."""
    rng, depth = np.random.default_rng(seed), len(sds)
    leaf = rng.integers(25 * 4 ** (depth - 1), size=n)
    table = pd.DataFrame({f"g{at}": leaf // 4 ** (depth - 1 - at) for at in range(depth)})
    effects = [rng.normal(0, sd, 25 * 4**at) for at, sd in enumerate(sds)]
    return table, rng.poisson(np.exp(sum(own[table[name]] for name, own in zip(table, effects, strict=True)))), effects


@pytest.mark.parametrize("sds", [(0.3, 0.4), (0.3, 0.3, 0.3)])
def test_intervals_cover_parents_children_and_their_sums(sds):
    covered = []
    for seed in range(16):
        table, y, effects = nested(seed, sds)
        model = GLMM(family="poisson", features=[], groups=list(table)[::-1]).fit(table, y)
        total = sum(own.repeat(len(effects[-1]) // len(own)) for own in effects)
        found = [*map(model.random_effects, table), model.random_effects(table.columns[-1], with_parents=True)]
        pairs = zip(found, [*effects, total], strict=True)
        covered.append(
            [((at["lower"] < truth[at.index]) & (truth[at.index] < at["upper"])).mean() for at, truth in pairs]
        )
    assert ((np.mean(covered, 0) > 0.9) & (np.mean(covered, 0) < 0.97)).all(), np.mean(covered, 0)


@each_mixed
def test_a_parent_keeps_its_sd_though_some_rows_stray(make):
    table, y, effects = nested(0, (0.3, 0.4))
    table.loc[:99, "g0"] = 0
    model = make(family="poisson", features=[], groups=["g0", "g1"]).fit(table, y)
    assert model.group_sd_ == pytest.approx({"g0": effects[0].std(), "g1": 0.4}, rel=0.3)
    factors = [model.relativities(name)["mean"][table[name]].to_numpy() for name in table]
    assert np.ptp(np.log(model.predict(table) / factors[0] / factors[1])) < 1e-9


def test_updating_nested_groups_nearly_matches_a_refit():
    table, y, _ = nested(1, (0.3, 0.4))
    later = (table.index >= 8000) | (table["g1"] % 9 == 0)
    model = GLMM(family="poisson", features=[], groups=["g0", "g1"]).fit(table[~later], y[~later])
    refit = GLMM(family="poisson", features=[], groups=["g0", "g1"], prior_sd=model.group_sd_).fit(table, y)
    np.testing.assert_allclose(model.update(table[later], y[later]).predict(table), refit.predict(table), rtol=0.01)


@pytest.mark.parametrize("make", [GAMM, MIXED["glmmnet"], partial(GLMM, dispersion="auto")])
@pytest.mark.parametrize(("family", "claimed"), [("gamma", 1), ("tweedie", 0.5), ("zi_gamma", 0.5)])
def test_large_claims_do_not_become_a_groups_effects(make, family, claimed):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"postcode": rng.integers(400, size=12_000), "age": rng.uniform(18, 80, 12_000)})
    y = rng.lognormal(6, 1.5, len(table)) * (rng.random(len(table)) < claimed)
    assert make(family=family, groups=["postcode"]).fit(table, y).group_sd_["postcode"] < 0.2


@each_mixed
@pytest.mark.parametrize("kind", [int, str])
def test_a_levels_own_feature_prices_new_levels(make, kind):
    rng, zone = np.random.default_rng(0), np.arange(16_000) % 80
    table = pd.DataFrame({"zone": zone, "urban": (zone % 3).astype(kind), "age": rng.uniform(18, 80, len(zone))})
    table["urban"] = table["urban"].astype("category") if kind is str else table["urban"]
    y = rng.poisson(np.exp(0.4 * (zone % 3) + rng.normal(0, 0.15, 80)[zone]))
    model = make(family="poisson", groups=["zone"]).fit(table, y)
    low, high = model.predict(table[:3:2].assign(zone=[900, 901], age=40))
    assert (high / low, model.group_sd_["zone"]) == pytest.approx((np.exp(0.8), 0.15), rel=0.15)


@pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
@pytest.mark.parametrize("empty", ["a", None])
@pytest.mark.parametrize(
    "model",
    [
        *(make(family="poisson") for make in (MIXED | EMBEDDING).values()),
        GLMM(family="zi_gamma"),
        glmmnet.ZIPCredibility(),
        glmmnet.ClusterWeightedModel(family="poisson", n_clusters=1),
        glmmnet.ClusterWeightedModel(family="zi_poisson", n_clusters=1),
        glmmnet.BoostedMixture(experts=["zero", "poisson"], mixing="linear", means="linear"),
        glmmnet.MixedLRMoE(experts=["poisson", "poisson"], gate="linear", random_state=0),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_level_without_claims_does_not_drag_a_new_level(model, empty):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"use": rng.choice(np.array([empty, "b", "c"]), 4000, p=[0.2, 0.4, 0.4])})
    y = rng.poisson(0.3 * table["use"].isin(["b", "c"]))
    assert model.fit(table, y).predict(pd.DataFrame({"use": ["new"]}))[0] == pytest.approx(y.mean(), rel=0.1)


@each_regression
def test_the_chance_of_a_claim_follows_the_features_in_any_unit_of_time(make):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"young": rng.integers(2, size=12_000), "time": rng.uniform(0.1, 1, 12_000)})
    y = (rng.random(len(table)) > np.where(table["young"], 0.6, 0.9) ** table["time"]) * rng.gamma(2, 500, len(table))
    new = pd.DataFrame({"young": [0, 1], "time": 1.0})
    years, days = (
        make(family="zi_gamma", exposure="time")
        .fit(table.assign(time=table["time"] * unit), y)
        .predict(new.assign(time=unit))
        for unit in (1, 365)
    )
    np.testing.assert_allclose(years, [100, 400], rtol=0.1)
    np.testing.assert_allclose(days, years, rtol=1e-3)


@each_mixed
def test_a_group_can_move_the_chance_of_zero(make, tmp_path):
    rng = np.random.default_rng(0)
    table, effects = pd.DataFrame({"broker": rng.integers(40, size=6000)}), rng.normal(0, 0.8, 40)
    y = (rng.logistic(size=len(table)) > effects[table["broker"]]) * rng.gamma(2, 500, len(table))
    model = make(family="zi_gamma", groups=["broker"], zero_features=["broker"]).fit(table, y)
    assert np.corrcoef(model.random_effects(part="zero")["mean"], effects)[0, 1] > 0.95
    model.save(tmp_path / "model.glmmnet")
    one = table[table["broker"] == 3]
    assert (
        glmmnet.load(tmp_path / "model.glmmnet").update(one, np.zeros(len(one))).predict(one)[0]
        < 0.7 * model.predict(one)[0]
    )


@each_regression
def test_the_dispersion_follows_its_own_features_and_the_mean_does_not(make):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=5000), "lawyer": rng.integers(2, size=5000)})
    dispersion = np.where(table["lawyer"], 1.0, 0.25)
    y = rng.gamma(1 / dispersion, dispersion * np.exp(5 + 0.3 * table["x"]))
    model = make(family="gamma", features=["x"], dispersion_features=["lawyer"]).fit(table, y)
    forecast = model.predict_distribution(pd.DataFrame({"x": 0.0, "lawyer": [0, 1]}))
    assert forecast.mean()[0] == pytest.approx(forecast.mean()[1])
    np.testing.assert_allclose(forecast.variance() / forecast.mean() ** 2, [0.25, 1], rtol=0.1)
    assert model.coefficients("dispersion").loc["lawyer", "estimate"] == pytest.approx(np.log(4), abs=0.12)


@pytest.fixture(scope="module")
def claims():
    """Gamma losses of shape 2, recorded above a deductible of 300 and paid up to a limit."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=5000), "zone": rng.integers(30, size=5000), "deductible": 300.0})
    table["mean"] = 1000 * np.exp(0.3 * table["x"] + rng.normal(0, 0.3, 30)[table["zone"]])
    table["limit"], loss = rng.choice([1500, 2500, np.nan], 5000), rng.gamma(2, table["mean"] / 2)
    return table.assign(paid=np.fmin(loss, table["limit"]))[loss > 300]


BOUNDED = {"features": ["x"], "groups": ["zone"], "policy_limit": "limit", "truncation": ("deductible", None)}


@pytest.mark.filterwarnings("error::glmmnet.FitWarning")
@each_regression
def test_limits_and_deductibles_are_seen_through(make, claims):
    model = make(family="gamma", **BOUNDED).fit(claims, claims["paid"])
    assert model.predict(claims).sum() == pytest.approx(claims["mean"].sum(), rel=0.04)
    assert model.dispersion_ == pytest.approx(0.5, rel=0.12)


def test_the_censored_nll_is_scipys(claims):
    model = GLMM(family="gamma", **BOUNDED | {"groups": []}).fit(claims, claims["paid"])
    fitted, capped = (
        stats.gamma(1 / model.dispersion_, scale=model.predict(claims) * model.dispersion_),
        claims["paid"] == claims["limit"],
    )
    seen, scores = (
        np.where(capped, fitted.logsf(claims["paid"]), fitted.logpdf(claims["paid"])),
        evaluate(model, claims, claims["paid"]),
    )
    assert scores["censored_nll"] == pytest.approx(np.mean(fitted.logsf(300) - seen))
    assert scores["nll"] == pytest.approx(-seen[~capped].mean())


@pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
@pytest.mark.parametrize(
    "family",
    [
        *("gaussian", "inverse_gaussian", "lognormal", "loggamma", "weibull", "burr", "tweedie", "zi_gamma"),
        *("poisson", "negative_binomial", "gamma_count", "zi_poisson"),
    ],
)
def test_every_family_recovers_its_own_censored_sample(family):
    rng = np.random.default_rng(0)
    table, counted = (
        pd.DataFrame({"x": rng.normal(size=800)}),
        "poisson" in family or family in ("negative_binomial", "gamma_count"),
    )
    first = (
        rng.poisson(rng.gamma(8, 0.4 * np.exp(0.2 * table["x"])))
        if counted
        else rng.gamma(6, 50 * np.exp(0.2 * table["x"]))
    )
    first = first * (rng.random(800) < 0.7) if family in ("tweedie", "zi_gamma", "zi_poisson") else first
    y = GLMM(family=family).fit(table, first).predict_distribution(table).sample(random_state=0)[0]
    limit = np.ceil(np.quantile(y, 0.8))
    model = GLMM(family=family, policy_limit="limit").fit(table.assign(limit=limit), np.minimum(y, limit))
    assert model.predict(table).mean() == pytest.approx(y.mean(), rel=0.04)


@pytest.mark.parametrize("kind", [glmmnet.BoostedMixture, glmmnet.MixedLRMoE])
def test_the_mixtures_take_a_policy_limit(kind):
    rng = np.random.default_rng(0)
    table, loss = pd.DataFrame({"x": rng.normal(size=2000), "limit": 1500}), rng.gamma(2, 500, 2000)
    model = kind(experts=["gamma"], policy_limit="limit", random_state=0).fit(table, np.minimum(loss, 1500))
    assert model.predict(table).mean() == pytest.approx(loss.mean(), rel=0.03)


@each_mixed
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"censoring": (None, "deductible")}, "outside its censoring bounds"),
        ({"truncation": ("limit", None)}, "outside its truncation bounds"),
        ({"policy_limit": "x", "features": []}, "must be positive"),
        ({"zero_features": ["x"]}, "no zero part"),
        ({"family": "weibull", "dispersion_features": ["x"]}, "no dispersion part"),
        ({"dispersion_features": ["zone"]}, "'zone' is a group"),
        ({"dispersion": "pearson", "policy_limit": "limit"}, "censored or truncated"),
        ({"dispersion": "pearson", "family": "lognormal"}, "no Pearson"),
        ({"dispersion": "person"}, "Did you mean 'pearson'"),
    ],
)
def test_what_cannot_be_meant_is_refused(make, claims, settings, message):
    with pytest.raises(InputError, match=message):
        make(**{"family": "gamma", "features": ["x"], "groups": ["zone"]} | settings).fit(claims, claims["paid"])


def test_the_overdispersed_poisson_of_rates_has_its_mean_and_variance():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=2000), "years": rng.integers(1, 5, 2000)})
    counts = rng.poisson(rng.gamma(table["years"] * np.exp(0.3 * table["x"]) / 2, 2))
    model = GLMM(family="poisson", weights="years", dispersion="pearson").fit(table, counts / table["years"])
    forecast = copy.deepcopy(model).predict_distribution(table[:200])
    assert model.dispersion_ == pytest.approx(3, rel=0.1)
    standardised = (forecast.sample(500, random_state=0) - forecast.mean()) / np.sqrt(
        forecast.mean() / table["years"][:200].to_numpy()
    )
    assert (standardised.mean(), standardised.var()) == pytest.approx((0, model.dispersion_), abs=0.1)


def test_bounds_and_second_predictors_on_the_command_line(command, claims):
    claims.to_csv("claims.csv", index=False)
    roles = "data.target=paid data.groups=[zone] data.policy_limit=limit data.truncation=[deductible,null]"
    settings = "model=glmm model.family=gamma model.dispersion_features=[x] data.features=[x] output_dir=a"
    status, out, errors = command("train", "data.path=claims.csv", *roles.split(), *settings.split())
    assert status == 0, errors
    assert "censored_nll" in out
