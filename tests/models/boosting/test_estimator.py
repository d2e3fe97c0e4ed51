import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from glmmnet import GLMM, BoostedMixture, InputError
from glmmnet.datasets.french_severities import fremtpl2_average_claims, fremtpl_average_claims
from glmmnet.datasets.mixtures import simulate_boosting_gaussians, simulate_boosting_zip
from glmmnet.datasets.public import lgpif_inland_marine

ZIP, GAUSSIANS = ["zero", "poisson"], ["gaussian"] * 3
CONSTANT, LINEAR = {"mixing": "constant", "means": "constant"}, {"mixing": "linear", "means": "linear"}
SEVERITY = {
    "experts": ["gamma"] * 4 + [{"family": "pareto", "threshold": 8158.13}],
    "start": [500, 1000, 1200, 8158.13],
}


def fit(data, **settings):
    train = data.table[~data.test]
    return BoostedMixture(**data.roles, random_state=0, **settings).fit(train, train[data.target])


def loss(model, data):
    test = data.table[data.test]
    return -model.predict_distribution(test).log_prob(test[data.target]).mean()


def excess(model, data):
    return loss(model, data) + data.truth["log_prob"][data.test].mean()


@pytest.fixture(scope="module")
def gaussians():
    data = simulate_boosting_gaussians(n_test=6000, seed=20)
    return data, fit(data, experts=GAUSSIANS)


def test_three_gaussians_come_close_to_the_truth_and_x4_ranks_last(gaussians):
    data, model = gaussians
    assert excess(model, data) < 0.0099
    assert model.feature_importance()["mixing"].idxmin() == "x4"
    np.testing.assert_allclose(model.classes()[["mean", "dispersion"]], [[-5, 1], [0, 1], [5, 1]], atol=0.08)
    assert np.abs(model.class_probabilities(data.table).to_numpy() - data.truth["mixing"]).mean() < 0.03


def test_the_parts_add_up_to_the_distribution(gaussians):
    data, model = gaussians
    rows = data.table.iloc[:50]
    p, means = model.class_probabilities(rows), model.expert_means(rows)
    joint = p * stats.norm.pdf(rows[["y"]], means, model.classes()["dispersion"] ** 0.5)
    np.testing.assert_allclose(model.predict(rows), (p * means).sum(axis=1))
    np.testing.assert_allclose(model.predict_distribution(rows).log_prob(rows["y"]), np.log(joint.sum(axis=1)))
    np.testing.assert_allclose(model.class_probabilities(rows, rows["y"]), joint.div(joint.sum(axis=1), axis=0))


def test_partial_dependence_averages_predictions_with_the_feature_set(gaussians):
    data, model = gaussians
    rows = data.table.iloc[:200]
    found = model.partial_dependence(rows, "x1", [1.0, 3.0])
    for value in (1.0, 3.0):
        assert found.loc[value, "mean"] == pytest.approx(model.predict(rows.assign(x1=value)).mean())
        expected = model.class_probabilities(rows.assign(x1=value)).mean()
        np.testing.assert_allclose(found.filter(like="probability").loc[value], expected)
    assert model.partial_dependence(rows, "x3").index.tolist() == [0, 1]
    with pytest.raises(InputError, match="Did you mean 'x1'"):
        model.partial_dependence(rows, "X1")


def test_the_kept_iteration_is_the_best_on_held_out_rows(gaussians):
    _, model = gaussians
    assert model.converged_
    assert model.validation_loss_ == model.history_["validation/loss"].min() < model.history_["train/loss"].iloc[0]


@pytest.mark.parametrize("boosting", ["forward", "uncorrelated"])
def test_both_starts_of_boosting_come_close_to_the_true_zip(boosting):
    data = simulate_boosting_zip(n_test=20_000, seed=20)
    assert excess(fit(data, experts=ZIP, boosting=boosting), data) < 0.0045 < excess(fit(data, **LINEAR), data)


def test_linear_zip_matches_direct_maximum_likelihood_with_exposure_and_offset():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(3, 2, 1500), "e": rng.uniform(0.2, 2, 1500), "o": rng.normal(0, 0.3, 1500)})
    volume = X["e"] * np.exp(X["o"])
    y = rng.poisson(volume * np.exp(0.2 * X["x"])) * (rng.random(1500) < special.expit(1.5 - 0.3 * X["x"].values))

    def minus_log_likelihood(b):
        p = special.expit(b[0] + b[1] * X["x"])
        return -np.log((1 - p) * (y == 0) + p * stats.poisson.pmf(y, volume * np.exp(b[2] + b[3] * X["x"]))).sum()

    best = optimize.minimize(minus_log_likelihood, [1.5, -0.3, 0, 0.2], method="Nelder-Mead", tol=1e-6).x
    hessian = optimize.approx_fprime(best, lambda b: optimize.approx_fprime(b, minus_log_likelihood, 1e-5), 1e-5)
    table = BoostedMixture(experts=ZIP, exposure="e", offset="o", **LINEAR).fit(X, y).coefficients()
    assert table.index[1] == ("logit of class 2 (poisson)", "x")
    np.testing.assert_allclose(table["estimate"], best, atol=2e-3)
    np.testing.assert_allclose(table["std_error"], np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=0.01)


def test_one_linear_expert_with_weights_is_the_glm():
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"x": rng.normal(size=500), "w": rng.integers(1, 6, 500)})
    y = rng.gamma(2 * X["w"], np.exp(5 + 0.4 * X["x"]) / (2 * X["w"]))
    model = BoostedMixture(experts=["gamma"], means="linear", weights="w").fit(X, y)
    glm = GLMM(family="gamma", weights="w").fit(X, y)
    np.testing.assert_allclose(model.predict_distribution(X).log_prob(y), glm.predict_distribution(X).log_prob(y), 1e-3)


def test_trees_keep_the_exposure_and_the_offset_when_pricing():
    rng = np.random.default_rng(2)
    X = pd.DataFrame({"x": rng.random(3000), "o": rng.normal(0, 0.5, 3000)})
    X["e"] = np.where(X["x"] > 0.5, 4.0, 1.0)
    mean = X["e"] * np.exp(X["o"]) * np.where(X["x"] < 0.25, 3, 1)
    model = BoostedMixture(experts=["poisson"], exposure="e", offset="o", random_state=0).fit(X, rng.poisson(mean))
    assert np.abs(model.predict(X) / mean - 1).mean() < 0.1
    np.testing.assert_allclose(model.predict(X.assign(e=2 * X["e"], o=X["o"] + 1)), 2 * np.e * model.predict(X))


def test_each_part_takes_its_own_kind():
    rng = np.random.default_rng(3)
    X = pd.DataFrame({"x": rng.uniform(-2, 2, 1500)})
    means = np.column_stack([np.full(1500, -20), 2 * X["x"], 20 + X["x"] ** 2])
    y = rng.normal(means[np.arange(1500), rng.integers(3, size=1500)], 0.5)
    kinds = ["constant", "linear", "boosted"]
    model = BoostedMixture(experts=GAUSSIANS, mixing="constant", means=kinds, random_state=0).fit(X, y)
    found = model.expert_means(X)
    assert np.ptp(found.iloc[:, 0]) == np.ptp(model.class_probabilities(X).to_numpy(), axis=0).max() == 0
    assert np.abs(found - means).mean().max() < 0.15
    assert model.coefficients()["estimate"].iloc[1] == pytest.approx(2, abs=0.06)
    assert list(model.feature_importance()) == ["mean of class 3 (gaussian)"]


@pytest.mark.parametrize("kind", ["linear", "boosted"])
def test_two_constant_logits_keep_their_ratio_beside_a_third_that_moves(kind):
    data = simulate_boosting_gaussians(600, 100)
    p = fit(data, experts=GAUSSIANS, mixing=[kind, "constant", "constant"], means="constant").class_probabilities(
        data.table
    )
    assert np.ptp(p.iloc[:, 1] / p.iloc[:, 2]) < 1e-9
    assert p.iloc[:, 0].std() > 0.05


def test_a_shared_dispersion_is_the_pooled_variance():
    rng = np.random.default_rng(4)
    low, high = rng.normal(0, 1, 300), rng.normal(40, 3, 100)
    X, y = pd.DataFrame(index=range(400)), np.r_[low, high]
    for dispersion, expected in ("separate", [low.var(), high.var()]), ("shared", 0.75 * low.var() + 0.25 * high.var()):
        model = BoostedMixture(experts=["gaussian"] * 2, dispersion=dispersion, **CONSTANT).fit(X, y)
        np.testing.assert_allclose(model.classes()["dispersion"], expected, rtol=1e-4)


@pytest.mark.parametrize("start", ["quantiles", "clusters", [-2.5, 2.5]])
def test_every_start_finds_the_three_gaussians(start):
    model = fit(simulate_boosting_gaussians(1000, 1), experts=GAUSSIANS, start=start, **CONSTANT)
    np.testing.assert_allclose(model.classes()["mean"], [-5, 0, 5], atol=0.2)
    assert (model.history_["train/loss"].diff().dropna() < 1e-9).all()


def test_categories_and_blanks_reach_the_trees():
    rng = np.random.default_rng(5)
    X = pd.DataFrame({'make [a], "b"': rng.choice(list("abcdef"), 2000), "age": rng.uniform(20, 80, 2000)})
    X["value"] = np.where(rng.random(2000) < 0.3, np.nan, rng.normal(size=2000))
    mean = 3 * X.iloc[:, 0].isin(["b", "e"]) + 2 * X["value"].isna() + 2 * (X["age"] < 30)
    model = BoostedMixture(experts=["gaussian"], random_state=0).fit(X, rng.normal(mean, 0.5))
    assert np.abs(model.predict(X) - mean).mean() < 0.12
    levels = model.partial_dependence(X, X.columns[0])["mean"]
    np.testing.assert_allclose(levels - levels["a"], [0, 3, 0, 0, 3, 0], atol=0.15)
    # No age was blank in training, and a blank must not be priced as an age of 0.
    np.testing.assert_array_equal(model.predict(X.assign(age=np.nan)), model.predict(X.assign(age=X["age"].median())))


def test_groups_are_learned_without_being_memorised():
    rng = np.random.default_rng(6)
    X = pd.DataFrame({"real": rng.integers(60, size=4000), "noise": rng.integers(1500, size=4000)})
    effects = rng.normal(0, 0.6, 60)
    y = rng.poisson(np.exp(effects[X["real"]]))
    model = BoostedMixture(experts=ZIP, groups=["real", "noise"], random_state=0).fit(X, y)
    assert np.corrcoef(model.group_scores("real"), effects)[0, 1] > 0.95
    assert np.abs(np.log(model.predict(X)) - effects[X["real"]]).mean() < 0.15
    assert 0.7 < model.predict(pd.DataFrame({"real": [999], "noise": [-1]}))[0] / y.mean() < 1.3


@pytest.mark.parametrize("family", ["gaussian", "gamma", "lognormal"])
def test_prices_follow_the_currency(family):
    rng = np.random.default_rng(7)
    X = pd.DataFrame({"x": rng.random(500)})
    y = rng.gamma(30, np.where(rng.random(500) < X["x"], 5, 1) * (1 + X["x"]))
    model = BoostedMixture(experts=[family] * 2, random_state=0)
    prices = model.fit(X, y).predict(X)
    assert np.corrcoef(prices, X["x"])[0, 1] > 0.9
    np.testing.assert_allclose(model.fit(X, 1e4 * y).predict(X), 1e4 * prices, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The fitted mean is")
def test_the_severity_mixture_matches_the_reference_fit(public_data):
    table = fremtpl2_average_claims().table
    model = BoostedMixture(**SEVERITY, **CONSTANT, features=[]).fit(table, table["average"])
    summary = model.classes()
    assert len(table) == 24_938
    np.testing.assert_allclose(summary["mean"][:4], [76.9, 592.6, 1171.4, 1534], rtol=0.01)
    np.testing.assert_allclose(summary["share"], [0.0406, 0.0299, 0.4097, 0.4980, 0.0217], rtol=0.01)
    assert -model.predict_distribution(table).log_prob(table["average"]).mean() == pytest.approx(7.5822, abs=1e-4)


@pytest.mark.filterwarnings("ignore:The fitted mean is")
def test_boosted_mixing_beats_the_constant_mixture_on_real_severities(public_data):
    data = fremtpl_average_claims()
    assert loss(fit(data, **SEVERITY, means="constant"), data) < loss(fit(data, **SEVERITY, **CONSTANT), data) - 0.003


def test_one_linear_poisson_reaches_the_published_likelihood(public_data):
    data = lgpif_inland_marine()
    table, features = data.table, data.roles["features"]
    model = BoostedMixture(experts=["poisson"], means="linear", features=features).fit(table, table["FreqIM"])
    assert model.predict_distribution(table).log_prob(table["FreqIM"]).sum() == pytest.approx(-919.4839, abs=0.01)
