import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import glmmnet
from glmmnet import FitWarning, InputError, ZIPCredibility
from glmmnet.datasets.public import lgpif_inland_marine
from glmmnet.datasets.zip_panel import simulate_zip_panel
from glmmnet.studies.zip.lgpif import PAPER_COEFFICIENTS

ROLES = {"features": ["x"], "groups": ["id"], "exposure": "expo"}


def panel(n=700, years=6, shape=2.0, inflation=True, seed=0):
    """Unbalanced, with gaps, in no order. x drives the count and z the zeros."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": np.repeat(np.arange(n), years), "year": np.tile(np.arange(years), n)})
    table = table.assign(
        x=rng.normal(size=n * years), z=rng.normal(size=n * years), expo=rng.uniform(0.3, 1, n * years)
    )
    table["effect"] = 1.0 if shape is None else rng.gamma(shape, 1 / shape, n)[table["id"]]
    at_risk = rng.random(len(table)) > inflation * special.expit(-0.5 + table["z"])
    table["y"] = at_risk * rng.poisson(table["expo"] * np.exp(0.5 + 0.4 * table["x"]) * table["effect"])
    return table.sample(frac=0.8, random_state=seed)


def fit(table, **settings):
    return ZIPCredibility(**ROLES | settings, random_state=0).fit(table, table["y"])


def linear(model, part, table):
    estimate = model.coefficients(part)["estimate"]
    return (estimate["intercept"] + table[estimate.index[1:]] @ estimate.iloc[1:]).to_numpy()


def rates(model, table):
    """ν and p, from the reported coefficients."""
    inflation = special.expit(linear(model, "zero", table)) if model.inflated_ else np.zeros(len(table))
    return table["expo"].to_numpy() * np.exp(linear(model, "count", table)), inflation


def integrated_effect(model, history):
    (rate, inflation), y = rates(model, history), history["y"].to_numpy()
    theta = np.exp(np.linspace(-20, 7, 6001))[:, None]
    rows = np.log(inflation * (y == 0) + (1 - inflation) * stats.poisson.pmf(y, rate * theta) + 1e-320).sum(1)
    density = np.exp(rows - rows.max()) * stats.gamma.pdf(theta[:, 0], model.shape_, scale=1 / model.shape_)
    return integrate.trapezoid(density * theta[:, 0] ** 2) / integrate.trapezoid(density * theta[:, 0])


@pytest.fixture(scope="module")
def table():
    return panel()


@pytest.fixture(scope="module")
def model(table):
    return fit(table, zero_features=["z"])


def test_reproduces_table_3(public_data):
    data = lgpif_inland_marine()
    poisson, inflated = (
        ZIPCredibility(features=data.roles["features"], inflation=inflation).fit(data.table, data.table["FreqIM"])
        for inflation in (False, True)
    )
    np.testing.assert_allclose(poisson.coefficients()["estimate"], PAPER_COEFFICIENTS["poisson"], atol=0.001)
    np.testing.assert_allclose(inflated.coefficients()["estimate"], PAPER_COEFFICIENTS["zip_count"], atol=0.01)
    np.testing.assert_allclose(inflated.coefficients("zero")["estimate"], PAPER_COEFFICIENTS["zip_zero"], atol=0.01)
    published = [0.0011, 0.0903, 0.8584, 0.8437, 0.0076, 0.2196, 0.0002, 0.0018, 0.4854]
    np.testing.assert_allclose(inflated.coefficients("zero")["p_value"], published, atol=0.001)
    assert (poisson.log_likelihood_, inflated.log_likelihood_) == pytest.approx((-919.4839, -858.9510), abs=1e-4)
    assert inflated.score_test_ == pytest.approx((1.96698, 0.08038), abs=1e-5)


def test_recovers_the_papers_shape_over_ten_seeds():
    tables = (simulate_zip_panel(seed=seed).table.query("year <= 5") for seed in range(10))
    model = ZIPCredibility(features=["x"], groups=["policyholder"])
    shapes = np.array([model.fit(table, table["claims"]).shape_ for table in tables])
    assert np.abs(shapes / 3.8 - 1).mean() < 0.15
    np.testing.assert_allclose(model.coefficients()["estimate"], [-2.5, 2], atol=0.15)
    np.testing.assert_allclose(model.coefficients("zero")["estimate"], [1, -2], atol=0.3)


def test_each_part_has_its_own_features_and_finds_the_truth(model):
    for part, truth in (("count", {"intercept": 0.5, "x": 0.4}), ("zero", {"intercept": -0.5, "z": 1.0})):
        found = model.coefficients(part)
        assert list(found.index) == list(truth)
        assert ((found["estimate"] - pd.Series(truth)).abs() < 3 * found["std_error"]).all()
    assert model.group_sd_["id"] == pytest.approx(2**-0.5, rel=0.15)


def test_intervals_cover_the_true_effects(model, table):
    effects = model.random_effects("id")
    truth = table.groupby("id")["effect"].first()
    assert 0.92 < truth.between(effects["lower"], effects["upper"]).mean() < 0.98
    assert effects["n_rows"].to_dict() == table["id"].value_counts().to_dict()


def test_premium_agrees_with_brute_force_for_huge_claims_and_long_histories(model, table):
    huge = table[table["id"] == 3].assign(id=-1)
    huge["y"] = [200] + [0] * (len(huge) - 1)
    months = table.head(120).assign(id=-2, expo=1 / 12, y=(np.arange(120) % 17 == 0).astype(int))
    history = pd.concat([huge, months])
    updated, history = copy.deepcopy(model).update(history, history["y"]), pd.concat([table, history])
    renewals = table.head(5).assign(id=[-1, -2, 0, 1, 2])
    rate, inflation = rates(model, renewals)
    effects = [integrated_effect(model, history[history["id"] == holder]) for holder in renewals["id"]]
    np.testing.assert_allclose(updated.predict(renewals), (1 - inflation) * rate * effects, rtol=0, atol=1e-6)
    alone = [updated.predict_distribution(renewals.iloc[[i]]).log_prob(2)[0] for i in range(5)]
    np.testing.assert_allclose(updated.predict_distribution(renewals).log_prob(2), alone, rtol=1e-12)


@pytest.mark.parametrize("posterior", ["exact", "variational"])
def test_with_no_inflation_it_is_equation_3(table, posterior):
    model = fit(table, inflation=False, posterior=posterior)
    rate, by_holder = rates(model, table)[0], table["id"].to_numpy()
    claims, expected = (pd.Series(np.asarray(v)).groupby(by_holder).transform("sum") for v in (table["y"], rate))
    size, scale = model.shape_ + claims, model.shape_ + expected
    np.testing.assert_allclose(model.predict(table), rate * size / scale, rtol=1e-10)
    log_prob = model.predict_distribution(table).log_prob(table["y"])
    np.testing.assert_allclose(log_prob, stats.nbinom.logpmf(table["y"], size, scale / (scale + rate)))
    credibility = model.random_effects().loc[by_holder, "credibility"]
    np.testing.assert_allclose(credibility, expected / scale, atol=1e-7)


def test_the_variational_premium_is_the_papers_and_both_optimisers_agree(table):
    settings = {"zero_features": ["z"], "posterior": "variational", "joint": False}
    model, sampled = fit(table, **settings), fit(table, **settings, optimiser="score_function")
    assert sampled.variational_shape_ == pytest.approx(model.variational_shape_, rel=0.01)
    assert abs(model.variational_shape_ / model.shape_ - 1) > 0.03
    rate, inflation = rates(model, table)
    sums = table.assign(mean=(1 - inflation) * rate).groupby("id")[["y", "mean"]].transform("sum")
    effect = (model.variational_shape_ + sums["y"]) / (model.variational_shape_ + sums["mean"])
    np.testing.assert_allclose(model.predict(table), (1 - inflation) * rate * effect)


def test_two_stages_keep_the_naive_coefficients_and_fit_less_well(model, table):
    naive, staged = fit(table, zero_features=["z"], groups=None), fit(table, zero_features=["z"], joint=False)
    pd.testing.assert_frame_equal(staged.coefficients("zero"), naive.coefficients("zero"))
    assert naive.log_likelihood_ < staged.log_likelihood_ < model.log_likelihood_
    assert naive.predict_distribution(table).log_prob(table["y"]).sum() == pytest.approx(naive.log_likelihood_)


@pytest.mark.parametrize("joint", [True, False])
def test_a_given_prior_sd_is_kept(table, joint):
    free = fit(table, joint=joint)
    same, other = (fit(table, joint=joint, prior_sd=sd) for sd in (free.group_sd_["id"], 0.2))
    np.testing.assert_allclose(same.predict(table), free.predict(table), rtol=1e-3)
    assert other.shape_ == pytest.approx(25) and other.log_likelihood_ < free.log_likelihood_


@pytest.mark.parametrize("posterior", ["exact", "variational"])
def test_a_newcomer_takes_the_prior(table, posterior):
    model, new = fit(table, zero_features=["z"], posterior=posterior), table.head(9).assign(id=-1)
    (rate, inflation), shape = rates(model, new), model.shape_
    expected = inflation + (1 - inflation) * stats.nbinom.cdf(1, shape, shape / (shape + rate))
    np.testing.assert_allclose(model.predict_distribution(new).cdf(1), expected)
    np.testing.assert_allclose(model.class_probabilities(new)["structural zero"], inflation)


def test_mcmc_agrees_with_the_exact_premium(model, table):
    renewals = pd.concat([table.head(200), table.head(1).assign(id=-1)])
    np.testing.assert_allclose(model.predict_mcmc(renewals, n_draws=1500), model.predict(renewals), rtol=0.06)


@pytest.mark.parametrize("posterior", ["exact", "variational"])
def test_update_after_loading_gives_the_posterior_of_the_whole_history(table, posterior, tmp_path):
    later = (table["year"] >= 4) | (table["id"] < 3)
    first = fit(table[~later], zero_features=["z"], posterior=posterior)
    first.save(tmp_path / "model.glmmnet")
    for _, year in table[later].groupby("year"):
        glmmnet.load(tmp_path / "model.glmmnet").update(year, year["y"]).save(tmp_path / "model.glmmnet")
    stepwise = glmmnet.load(tmp_path / "model.glmmnet")
    # The same coefficients see the whole history at once, under labels that they have not met.
    relabelled = table.assign(id=table["id"] + 10_000)
    at_once = first.update(relabelled, relabelled["y"])
    np.testing.assert_allclose(stepwise.predict(table), at_once.predict(relabelled), rtol=1e-12)
    if posterior == "exact":
        expected = [integrated_effect(first, table[table["id"] == holder]) for holder in range(6)]
        np.testing.assert_allclose(stepwise.random_effects().loc[range(6), "mean"], expected, rtol=1e-7)


@pytest.mark.parametrize("settings", [{}, {"posterior": "variational"}, {"inflation": False}])
def test_bonus_malus_is_what_update_does_to_the_price(table, settings):
    model, profile = fit(table, **settings), {"x": 0.5, "expo": 1.0}
    relativities = model.bonus_malus(profile, years=4, claims=2)
    for counts in ([0], [2], [0, 0, 0, 0], [0, 1, 0]):
        history = pd.DataFrame([profile | {"id": -1}] * len(counts))
        ratio = copy.deepcopy(model).update(history, counts).predict(history) / model.predict(history)
        assert relativities.loc[len(counts), sum(counts)] == pytest.approx(ratio[0])
    assert model.bonus_malus()[0].is_monotonic_decreasing


def test_an_offset_acts_as_the_log_of_an_exposure(model, table):
    logged = table.assign(tariff=np.log(table["expo"]) + 5)
    offset = fit(logged, zero_features=["z"], exposure=None, offset="tariff")
    np.testing.assert_allclose(offset.predict(logged), model.predict(table), rtol=1e-6)


def test_no_inflation_fits_at_the_boundary_and_says_so():
    table = panel(inflation=False)
    with pytest.warns(FitWarning, match="no zero inflation.*boundary"):
        model = fit(table)
    np.testing.assert_allclose(model.predict(table), fit(table, inflation=False).predict(table))
    with pytest.raises(InputError, match="no zero part"):
        model.coefficients("zero")


@pytest.mark.parametrize("settings", [{}, {"joint": False}, {"posterior": "variational"}])
def test_no_heterogeneity_fits_at_the_boundary_and_says_so(settings):
    table = panel(shape=None)
    with pytest.warns(FitWarning, match="no heterogeneity between levels of 'id'.*boundary"):
        model = fit(table, zero_features=["z"], **settings)
    assert model.group_sd_["id"] == pytest.approx(0.001)
    np.testing.assert_allclose(model.predict(table), fit(table, zero_features=["z"], groups=None).predict(table), 1e-4)


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize(
    "settings", [{"features": ["x", "cover"]}, {"features": ["cover"], "groups": None}, {"zero_features": ["cover"]}]
)
def test_a_separated_factor_is_named_and_prices_stay_sane(table, settings, level):
    table = table.assign(cover=np.where(table["year"] % 2, "b", "d"))
    table.loc[table.index[table["y"] == 0][:12], "cover"] = level
    with pytest.warns(FitWarning, match="cannot pin down.*cover="):
        prices = fit(table, **settings).predict(table)
    assert np.isfinite(prices).all() and prices.min() > 1e-4


def test_a_wild_rate_that_hides_among_the_structural_zeros_is_said(table):
    table = table.copy()
    table.loc[table.index[table["y"] == 0][0], "x"] = 30
    with pytest.warns(FitWarning, match="times the actual ones|are absurd"):
        fit(table, zero_features=["z"])


@pytest.mark.parametrize("bad", [-1, 0.5])
def test_bad_counts_are_named_in_fit_and_update(model, table, bad):
    y = table["y"].astype(float).where(table.index != table.index[7], bad)
    for method in (ZIPCredibility(**ROLES).fit, copy.deepcopy(model).update):
        with pytest.raises(InputError, match=rf"'y'.*row {table.index[7]} \({bad}\)"):
            method(table, y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": ["id", "year"]}, "one group"),
        ({"weights": "z"}, "cannot use weights"),
        ({"posterior": "mcmc"}, "exact, variational"),
        ({"zero_features": ["zz"]}, "no column 'zz'"),
        ({"zero_features": ["y"]}, "target"),
        ({"zero_features": ["z"], "inflation": False}, "no use"),
        ({"inflation": "no"}, "true or false"),
        ({"significance": 5}, "probability"),
        ({"groups": None, "prior_sd": 0.5}, "prior_sd"),
    ],
)
def test_bad_settings_are_refused(table, settings, message):
    with pytest.raises(InputError, match=message):
        fit(table, **settings)


def test_running_out_of_steps_is_said(table):
    with pytest.warns(FitWarning, match="Raise max_steps"):
        assert not fit(table, max_steps=1).converged_


@pytest.mark.parametrize("settings", [{}, {"posterior": "variational", "joint": False}])
@pytest.mark.parametrize("y", [[1], [0, 3], [2, 2, 2, 2], [0, 0, 0, 0, 0, 1], [0, 0, 9000, 0, 0, 0, 1, 0]])
def test_tiny_tables_give_finite_prices(table, y, settings):
    tiny = table.head(len(y)).assign(y=y, id=np.arange(len(y)) // 2)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        model = fit(tiny, **settings)
    assert np.isfinite(model.predict(tiny)).all() and np.isfinite(model.random_effects()).all(axis=None)
