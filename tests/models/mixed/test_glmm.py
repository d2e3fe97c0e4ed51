import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.linear_model import PoissonRegressor

from glmmnet import GLMM, FitWarning, InputError
from glmmnet.datasets.public import bemtpl97, public_table

TERMS = ["ageph", "bm", "agec", "power"]
# glmmTMB 1.1.5 and lme4 1.1.31 on the Belgian training rows: estimates, standard errors, group sd, dispersion.
REFERENCE_FITS = {
    "poisson": (
        [-1.999876, -0.0094273, 0.0594592, 0.0002198, 0.0029435],
        [0.0435, 0.000602, 0.00196, 0.00194, 0.000411],
        0.176017,
        1.0,
    ),
    "lognormal": (
        [5.766547, 0.0049057, 0.0218365, 0.0124340, -0.0009756],
        [0.0654, 0.000900, 0.00302, 0.00306, 0.000636],
        0.078992,
        1.455882**2,
    ),
    "gamma": (
        [7.063545, -0.0000450, 0.0153480, 0.0015072, -0.0003203],
        [0.0637, 0.000815, 0.00287, 0.00278, 0.000591],
        0.43663,
        1.616553,
    ),
}


def portfolio(seed, n=6000, levels=(150,), sd=0.4):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=n), "expo": rng.uniform(0.2, 1, n)})
    eta, effects = 0.3 + 0.3 * table["x"], {}
    for name, count in zip("abc", levels, strict=False):
        table[name], effects[name] = rng.integers(count, size=n), rng.normal(0, sd, count)
        eta = eta + effects[name][table[name]]
    return table.assign(eta=eta, y=rng.poisson(table["expo"] * np.exp(eta))), effects


def poisson(groups=("a",), **settings):
    return GLMM(family="poisson", features=["x"], groups=list(groups), exposure="expo", **settings)


@pytest.mark.parametrize("family", REFERENCE_FITS)
def test_meets_the_belgian_reference_fits(public_data, family):
    estimates, errors, group_sd, dispersion = REFERENCE_FITS[family]
    data = bemtpl97()
    table = data.table[~data.test & (data.table["nclaims"] >= (family != "poisson"))]
    model = GLMM(family=family, features=TERMS, groups=["postcode"], exposure="expo" if family == "poisson" else None)
    found = model.fit(table, table["nclaims" if family == "poisson" else "average"]).coefficients()
    assert list(found.index) == ["intercept", *TERMS]
    assert (np.abs(found["estimate"] - estimates) < 0.1 * np.array(errors)).all()
    np.testing.assert_allclose(found["std_error"], errors, rtol=0.03)
    assert model.group_sd_["postcode"] == pytest.approx(group_sd, rel=0.03)
    assert model.dispersion_ == pytest.approx(dispersion, rel=0.01)


def test_sparse_groups_reach_the_known_variational_optimum(public_data):
    table = public_table("LGPIF")
    features = ["TypeCity", "TypeCounty", "TypeMisc", "TypeSchool", "TypeTown", "CoverageBC", "lnDeductBC"]
    model = GLMM(family="poisson", features=features, groups=["PolicyNum"]).fit(table, table["FreqBC"])
    assert model.group_sd_["PolicyNum"] == pytest.approx(1.0105, abs=1e-3)


def test_without_groups_it_is_scikit_learns_glm():
    table, _ = portfolio(0)
    ours = poisson(groups=()).fit(table, table["y"]).coefficients()["estimate"]
    peer = PoissonRegressor(alpha=0, tol=1e-10).fit(table[["x"]], table["y"] / table["expo"], table["expo"])
    np.testing.assert_allclose(ours, [peer.intercept_, *peer.coef_], atol=1e-6)


def test_a_gaussian_fit_maximises_the_exact_marginal_likelihood():
    table, _ = portfolio(1, n=150, levels=(12,))
    y = table["eta"] + np.random.default_rng(0).normal(0, 0.5, len(table))
    same = table["a"].to_numpy()[:, None] == table["a"].to_numpy()

    def loss(p):
        covariance = np.exp(p[2]) * same + np.exp(p[3]) * np.eye(len(y))
        return -stats.multivariate_normal.logpdf(y, p[0] + p[1] * table["x"], covariance)

    best = optimize.minimize(loss, [0, 0, -2, -1])
    model = GLMM(features=["x"], groups=["a"]).fit(table, y)
    found = [*model.coefficients()["estimate"], 2 * np.log(model.group_sd_["a"]), np.log(model.dispersion_)]
    np.testing.assert_allclose(found, best.x, atol=2e-3)
    assert model.elbo_ == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize("levels", [(150,), (150, 40)])
def test_intervals_cover_the_truth(levels):
    covered = {name: [] for name in "ab"[: len(levels)]}
    for seed in range(10):
        table, effects = portfolio(seed, levels=levels)
        model = poisson(groups=effects).fit(table, table["y"])
        for name, truth in effects.items():
            found = model.random_effects(name)
            covered[name] += list((found["lower"] < truth[found.index]) & (truth[found.index] < found["upper"]))
    assert all(0.93 <= np.mean(hits) <= 0.97 for hits in covered.values())


def test_nested_groups_share_out_their_variance():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"town": rng.integers(1500, size=15_000)}).assign(region=lambda t: t["town"] // 10)
    y = rng.normal(0, 0.6, 150)[table["region"]] + rng.normal(0, 0.3, 1500)[table["town"]] + rng.normal(0, 0.5, 15_000)
    model = GLMM(groups=["region", "town"]).fit(table, y)
    assert model.group_sd_ == pytest.approx({"region": 0.6, "town": 0.3}, rel=0.12)


def test_an_exposure_is_a_log_offset_and_a_weight_on_the_rate():
    table, _ = portfolio(2)
    table = table.assign(log_expo=np.log(table["expo"]))
    shared = {"family": "poisson", "features": ["x"], "groups": ["a"]}
    exposed = poisson().fit(table, table["y"]).predict(table)
    np.testing.assert_allclose(GLMM(**shared, offset="log_expo").fit(table, table["y"]).predict(table), exposed, 1e-4)
    rates = GLMM(**shared, weights="expo").fit(table, table["y"] / table["expo"]).predict(table.drop(columns="expo"))
    np.testing.assert_allclose(rates * table["expo"], exposed, 1e-4)


def test_a_fixed_prior_stays_fixed():
    table, _ = portfolio(3, levels=(50, 20))
    model = poisson(groups="ab", prior_sd={"a": 0.05}).fit(table, table["y"])
    assert model.group_sd_["a"] == pytest.approx(0.05)
    assert model.group_sd_["b"] == pytest.approx(0.4, rel=0.4)
    with pytest.raises(InputError, match="not a group"):
        poisson(prior_sd={"z": 0.1}).fit(table, table["y"])


def test_a_level_of_a_feature_with_no_claims_is_named_and_priced():
    table, _ = portfolio(4, n=500)
    table["kind"] = np.where((table["y"] == 0) & (table["x"] > 1), "safe", "other")
    with pytest.warns(FitWarning, match="kind=safe"):
        model = GLMM(family="poisson", features=["x", "kind"]).fit(table, table["y"])
    assert np.isfinite(model.predict(table)).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", ["inverse_gaussian", "zi_poisson"])
def test_it_converges_where_a_levels_likelihood_is_not_concave(family):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"zone": rng.zipf(1.3, 2400) % 400})
    mean = np.exp(rng.normal(0, 0.45, 400)[table["zone"]])
    y = rng.wald(3 * mean, 2) if family == "inverse_gaussian" else rng.poisson(2 * mean) * (rng.random(2400) < 0.6)
    model = GLMM(family=family, groups=["zone"]).fit(table, y)
    assert model.converged_
    # Most levels have a row or two, where a variational sd runs low.
    assert 0.3 < model.group_sd_["zone"] < 0.55


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_levels", [15_000, 500_000])
def test_it_converges_with_a_row_or_two_to_a_level_and_rare_claims(n_levels):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"policy": rng.integers(n_levels, size=50_000)})
    y = rng.poisson(0.2 * np.exp(rng.normal(0, 0.5, n_levels)[table["policy"]]))
    model = GLMM(family="poisson", groups=["policy"]).fit(table, y)
    assert model.converged_
    assert model.group_sd_["policy"] == pytest.approx(0.5, abs=0.06)


def test_summing_the_rows_in_stretches_changes_nothing(monkeypatch):
    table, _ = portfolio(5, n=1000)
    model = poisson().set_params(family="negative_binomial")
    table["y"] *= 3
    whole = model.fit(table, table["y"]).predict(table)
    monkeypatch.setattr("glmmnet.solvers.predictors.STRETCH_ROWS", 300)
    np.testing.assert_allclose(model.fit(table, table["y"]).predict(table), whole, rtol=1e-5)
