import numpy as np
import pandas as pd
import pytest
import torch
from scipy import special, stats

import glmmnet
from glmmnet import GLMM, ClusterWeightedModel, InputError
from glmmnet.datasets.clustered import banded_severity
from glmmnet.errors import FitWarning
from glmmnet.models.clusters import search

FEATURES = ["age", "size", "fuel"]
DRAWS = {
    "gaussian": lambda rng, eta: rng.normal(eta, 0.5),
    "lognormal": lambda rng, eta: rng.lognormal(eta, 0.5),
    "gamma": lambda rng, eta: rng.gamma(4, np.exp(eta) / 4),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta)),
    "bernoulli": lambda rng, eta: 1 * (rng.random(len(eta)) < special.expit(eta)),
    "zi_poisson": lambda rng, eta: rng.poisson(np.exp(eta)) * (rng.random(len(eta)) < 0.7),
}


def portfolio(family="gaussian", rows=600, seed=0):
    """Two clusters, in which log size has the slopes -0.4 and 0.5."""
    rng = np.random.default_rng(seed)
    second = rng.random(rows) < 0.4
    log_size = rng.normal(1.5 * second, 0.7)
    fuel = np.where(rng.random(rows) < np.where(second, 0.8, 0.3), "petrol", "diesel")
    table = pd.DataFrame({"age": rng.normal(40 + 10 * second, 4), "size": np.exp(log_size), "fuel": fuel})
    eta = np.where(second, 0.8 + 0.5 * log_size, -0.4 * log_size)
    return table.assign(y=DRAWS[family](rng, eta), cluster=1 + second)


def fit(table, **settings):
    usual = {"features": FEATURES, "lognormal": ["size"], "n_clusters": 2, "n_starts": 2, "random_state": 0}
    return ClusterWeightedModel(**usual | settings).fit(table, table["y"])


@pytest.fixture(scope="module")
def fitted():
    table = portfolio()
    return table, fit(table)


@pytest.mark.parametrize("family", DRAWS)
def test_each_family_finds_the_clusters_and_its_likelihood_never_falls(family, tmp_path):
    table = portfolio(family)
    table.loc[::15, "age"] = np.nan
    model = fit(table, family=family, tolerance=1e-5)
    assert model.converged_
    assert len(model.history_) > 3
    assert model.history_["train/loss"].diff().max() < 1e-11
    assert model.history_["train/loss"].iloc[-1] * len(table) == pytest.approx(-model.log_likelihood_)
    assert np.mean(model.predict_cluster(table, table["y"]) == table["cluster"]) > 0.9
    slopes = model.coefficients().xs("log(size)", level="term")
    assert ((slopes["estimate"] - [-0.4, 0.5]).abs() < 3.5 * slopes["std_error"]).all()
    model.save(tmp_path / "model.glmmnet")
    opened = glmmnet.load(tmp_path / "model.glmmnet")
    np.testing.assert_array_equal(opened.predict(table), model.predict(table))
    for title, own in model.tables().items():
        pd.testing.assert_frame_equal(opened.tables()[title], own)


@pytest.mark.parametrize(("family", "role"), [("poisson", "exposure"), ("gamma", "weights"), ("lognormal", "offset")])
def test_one_cluster_is_a_glm_beside_scipys_covariate_densities(family, role):
    table = portfolio(family).assign(volume=np.random.default_rng(1).uniform(0.5, 2, 600))
    model = fit(table, family=family, n_clusters=1, tolerance=1e-7, **{role: "volume"})
    logged = table.assign(size=np.log(table["size"]))
    glm = GLMM(family=family, features=FEATURES, **{role: "volume"}).fit(logged, table["y"])
    np.testing.assert_allclose(model.coefficients(), glm.coefficients(), rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(model.predict(table), glm.predict(logged), rtol=1e-5)
    expected = (
        glm.predict_distribution(logged).log_prob(table["y"])
        + stats.norm.logpdf(table["age"], *stats.norm.fit(table["age"]))
        + stats.lognorm.logpdf(table["size"], *stats.lognorm.fit(table["size"], floc=0))
        + np.log(table["fuel"].map(table["fuel"].value_counts(normalize=True)))
    ).sum()
    parameters = 4 + (family != "poisson") + 2 + 2 + 1
    assert model.aic_ == pytest.approx(2 * parameters - 2 * expected, abs=1e-3)
    assert model.bic_ == pytest.approx(np.log(600) * parameters - 2 * expected, abs=1e-3)


def test_prices_weight_the_clusters_by_covariates_alone(fitted):
    table, model = fitted
    chances, estimates = model.class_probabilities(table), model.coefficients()["estimate"].unstack(sort=False)
    design = np.column_stack([np.ones(600), table["age"], np.log(table["size"]), table["fuel"] == "petrol"])
    np.testing.assert_allclose(
        model.predict(table[FEATURES]), (chances * (design @ estimates.T.to_numpy())).sum(axis=1)
    )
    sds = np.sqrt(model.profile().loc["regression", "dispersion"].to_numpy())
    joint = chances * stats.norm.pdf(table[["y"]], design @ estimates.T.to_numpy(), sds)
    np.testing.assert_allclose(
        model.class_probabilities(table, table["y"]), joint.div(joint.sum(axis=1), axis=0), atol=1e-9
    )


def test_the_profile_describes_the_rows_of_each_cluster(fitted):
    table, model = fitted
    rows, profile = table[model.predict_cluster(table, table["y"]) == 2], model.profile()["cluster 2"]
    assert profile["size", "rows"] == len(rows)
    assert profile["y", "sd"] == pytest.approx(rows["y"].std())
    assert profile["log(size)", "max"] == pytest.approx(np.log(rows["size"].max()))
    assert profile["fuel", "petrol"] == pytest.approx(0.8, abs=0.07)


def test_standard_errors_match_the_hessian_of_the_whole_likelihood():
    rng = np.random.default_rng(0)
    second = rng.random(4000) < 0.5
    x = rng.normal(2.0 * second)
    table = pd.DataFrame({"x": x, "y": rng.normal(np.where(second, 2 + x, -0.5 * x))})
    model = fit(table, features=["x"], lognormal=None, tolerance=1e-7)
    shares, (x, y) = model.class_probabilities(table, table["y"]).to_numpy().T, torch.tensor(table.to_numpy().T)
    means = np.array([np.average(x, weights=share) for share in shares])
    sds = [np.sqrt(np.cov(x, aweights=share, ddof=0)) for share in shares]
    noises = np.sqrt(model.profile().loc["regression", "dispersion"])
    at = torch.tensor(np.r_[model.coefficients()["estimate"], means, sds, noises, shares[0].mean()])

    def loss(p):
        normal = torch.distributions.Normal
        joint = normal(p[0:4:2, None] + p[1:4:2, None] * x, p[8:10, None]).log_prob(y)
        joint = joint + normal(p[4:6, None], p[6:8, None]).log_prob(x) + torch.stack([p[10], 1 - p[10]]).log()[:, None]
        return -joint.logsumexp(0).sum()

    expected = torch.autograd.functional.hessian(loss, at).inverse().diag().sqrt()[:4]
    np.testing.assert_allclose(model.coefficients()["std_error"], expected, rtol=0.03)


def test_bic_chooses_the_true_number_of_clusters():
    model = fit(portfolio(), n_clusters=[1, 2, 3])
    assert model.n_clusters_ == model.selection_["bic"].idxmin() == 2


def test_a_lognormal_covariate_is_preferred_on_the_original_scale(fitted):
    table, model = fitted
    assert model.bic_ < fit(table, lognormal=None).bic_ - 100


def test_modelled_columns_and_regressors_are_separate(fitted):
    table, _ = fitted
    model = fit(table, modelled=["age"], lognormal=None, regressors=["fuel"])
    assert model.coefficients().loc[1].index.tolist() == ["intercept", "fuel=petrol"]
    pd.testing.assert_frame_equal(
        model.class_probabilities(table.assign(fuel="diesel")), model.class_probabilities(table)
    )
    plain = fit(table, modelled=[], lognormal=None)
    assert plain.class_probabilities(table).nunique().tolist() == [1, 1]


@pytest.mark.parametrize("family", ["gaussian", "gamma", "lognormal"])
def test_prices_follow_the_currency(family):
    table = portfolio(family, rows=300)
    in_cents = fit(table.assign(y=table["y"] * 1e6), family=family)
    np.testing.assert_allclose(
        in_cents.predict(table) / 1e6, fit(table, family=family).predict(table), rtol=1e-4, atol=1e-6
    )


@pytest.mark.parametrize("family", ["gaussian", "zi_poisson"])
def test_starts_on_a_sample_reach_the_same_fit(family, monkeypatch):
    table = portfolio(family)
    whole = fit(table, family=family)
    monkeypatch.setattr(search, "SAMPLE_ROWS", 200)
    assert fit(table, family=family).log_likelihood_ == pytest.approx(whole.log_likelihood_, abs=0.05)


@pytest.mark.filterwarnings("ignore::glmmnet.errors.FitWarning")
@pytest.mark.parametrize("family", ["gamma", "poisson", "zi_poisson"])
def test_absent_new_blank_and_far_values_get_a_finite_price(family):
    table = portfolio(family)
    table["age"] += 100 * (table["cluster"] == 2)
    table.loc[table.index[table["cluster"] == 2][:40], "fuel"] = "electric"
    model = fit(table, family=family)
    assert model.profile().loc[("fuel", "electric"), "cluster 1"] < 1e-9
    odd = pd.DataFrame(
        {"age": [40, 40, None, 900], "size": [1, 1, None, 1], "fuel": ["electric", "gas", None, "diesel"]}
    )
    prices = model.predict(odd)
    assert np.isfinite(prices).all()
    assert (prices[:3] > 0.1).all() and (prices[:3] < 20).all()
    assert model.predict(odd[2:3]) == pytest.approx(prices[2])


def test_constant_repeated_and_two_valued_numbers_collapse_nothing(fitted):
    table, model = fitted
    table = table.assign(one=1.0, months=12 * table["age"], empty=np.nan, fuel=1 * (table["fuel"] == "petrol"))
    padded = fit(table, features=[*FEATURES, "one", "months", "empty"])
    assert padded.collapsed_ == {}
    assert padded.log_likelihood_ == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize(("column", "named"), [("y", "the response"), ("age", "age")])
def test_a_collapsed_cluster_is_reported_and_not_chosen_by_bic(column, named):
    table = portfolio()
    table.loc[table["cluster"] == 2, column] = 80.5
    with pytest.warns(FitWarning, match=f"Cluster 2 has collapsed: it has no spread in {named}"):
        model = fit(table, n_starts=1)
    assert list(model.collapsed_) == [2]
    assert np.isfinite(model.predict(table)).all()
    with pytest.warns(FitWarning, match="With 2 clusters the BIC was lower"):
        assert fit(table, n_clusters=[1, 2], n_starts=1).n_clusters_ == 1


@pytest.mark.filterwarnings("ignore::glmmnet.errors.FitWarning")
@pytest.mark.parametrize("family", DRAWS)
@pytest.mark.parametrize("rows", [1, 6])
def test_a_tiny_table_gets_one_cluster(family, rows):
    table = portfolio(family, rows)
    model = fit(table, family=family, n_clusters=[1, 2], max_steps=30)
    assert np.isfinite(model.predict(table)).all()
    assert "too few" in model.collapsed_[1]


def test_running_out_of_steps_is_reported(fitted):
    with pytest.warns(FitWarning, match="Raise max_steps"):
        assert not fit(fitted[0], max_steps=2).converged_


def test_a_lognormal_value_must_be_positive_in_fitting_and_in_pricing(fitted):
    table, model = fitted
    table = table.set_axis(table.index + 1000)
    table.loc[[1003, 1007], "size"] = [0, -2]
    for action in (fit, model.predict):
        with pytest.raises(InputError, match=r"'size' is log-normal.*row 1003 \(0\), row 1007 \(-2\)"):
            action(table)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": ["cluster"]}, "no random effects"),
        ({"family": "tweedie"}, "Choose from: gaussian"),
        ({"lognormal": ["fuel"]}, "not numbers"),
        ({"lognormal": ["sise"]}, "Did you mean 'size'"),
        ({"modelled": ["age"]}, "not under modelled"),
        ({"zero_features": ["age"]}, "no zero part"),
        ({"exposure": "size"}, "cannot use exposure"),
        ({"n_clusters": []}, "n_clusters must be"),
        ({"n_clusters": [2, 0]}, "n_clusters must be"),
        ({"n_clusters": 601}, "only 600 rows"),
        ({"partition": "neither"}, "partition cannot be"),
    ],
)
def test_bad_settings_are_refused(fitted, settings, message):
    with pytest.raises(InputError, match=message):
        fit(fitted[0], **settings)


@pytest.mark.parametrize(("n_clusters", "lowest", "highest"), [(1, 111_128.5, 111_129.5), (4, 88_700, 88_790)])
def test_the_papers_severity_aic(public_data, n_clusters, lowest, highest):
    data = banded_severity()
    settings = {"n_clusters": n_clusters, "modelled": ["Density"], "lognormal": ["Density"], **data.roles}
    model = ClusterWeightedModel(family="lognormal", random_state=0, **settings).fit(
        data.table, data.table[data.target]
    )
    assert lowest < model.aic_ - 182_691.8 - 211_483.4 <= highest
    assert model.collapsed_ == {}
