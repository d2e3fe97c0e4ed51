import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from glmmnet import ClusterWeightedModel, InputError, load
from glmmnet.datasets.clustered import simulate_cluster_counts


@pytest.fixture(scope="module")
def table():
    """The first cluster is inflated, by ``lapse`` alone. The second is a plain Poisson."""
    rng, rows = np.random.default_rng(1), 2000
    second = np.arange(rows) % 2 == 1
    x, lapse, noise, years = rng.normal(8.0 * second), *rng.normal(size=(2, rows)), rng.uniform(0.5, 2, rows)
    claims = rng.poisson(years * np.exp(np.where(second, 1.5, 0.7 + 0.3 * x)))
    at_risk = second | (rng.random(rows) > special.expit(-0.5 + lapse))
    return pd.DataFrame({"x": x, "lapse": lapse, "noise": noise, "years": years, "y": claims * at_risk})


def fit(table, **settings):
    usual = {
        "features": ["x"],
        "zero_features": ["lapse", "noise"],
        "exposure": "years",
        "n_clusters": 2,
        "n_starts": 1,
    }
    return ClusterWeightedModel(family="zi_poisson", random_state=0, **usual | settings).fit(table, table["y"])


def test_a_cluster_without_inflation_falls_back_to_poisson_and_bic_prunes_the_other(table):
    model = fit(table)
    assert model.zero_tests_["inflated"].tolist() == [True, False]
    zero = model.coefficients("zero")["estimate"]
    assert zero.to_dict() == pytest.approx({(1, "intercept"): -0.5, (1, "lapse"): 1}, abs=0.25)
    assert model.n_parameters_ == 1 + 2 * 2 + 2 * 2 + 2
    forecast = model.predict_distribution(table.assign(x=9.0))
    np.testing.assert_allclose(forecast.log_prob(0), -forecast.mean(), rtol=1e-6)
    np.testing.assert_allclose(model.predict(table.assign(years=2 * table["years"])), 2 * model.predict(table))


def test_the_test_and_the_pruning_can_be_switched_off(table):
    assert len(fit(table, significance=1, prune_zero_features=False).coefficients("zero")) == 6


def test_a_model_with_no_inflated_cluster_has_no_zero_part(table):
    with pytest.raises(InputError, match="no zero part"):
        fit(table[1::2], n_clusters=1).coefficients("zero")


def test_one_cluster_matches_scipys_maximum_and_likelihood_ratio(table):
    rows = table[::2]

    def loss(p):
        rate = rows["years"].to_numpy() * np.exp(p[0] + p[1] * rows["x"].to_numpy())
        inflation = special.expit(p[2] + p[3] * rows["lapse"].to_numpy()) if len(p) > 2 else 0
        return -np.log(
            inflation * (rows["y"].to_numpy() == 0) + (1 - inflation) * stats.poisson.pmf(rows["y"], rate)
        ).sum()

    inflated, poisson = (
        optimize.minimize(loss, np.zeros(count), method="Nelder-Mead", tol=1e-8, options={"maxiter": 5000})
        for count in (4, 2)
    )
    model = fit(rows, n_clusters=1, zero_features=["lapse"], modelled=[])
    found = pd.concat([model.coefficients(), model.coefficients("zero")])
    np.testing.assert_allclose(found["estimate"], inflated.x, atol=1e-4)
    moves = 1e-3 * np.eye(4)
    hessian = [
        [sum(s * t * loss(inflated.x + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-6 for a in moves]
        for b in moves
    ]
    np.testing.assert_allclose(found["std_error"], np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=1e-3)
    assert model.log_likelihood_ == pytest.approx(-inflated.fun)
    assert model.predict_distribution(rows).log_prob(rows["y"]).sum() == pytest.approx(-inflated.fun)
    test = model.zero_tests_.loc[1]
    assert test["statistic"] == pytest.approx(2 * (poisson.fun - inflated.fun), abs=0.05)
    assert np.log(test["p_value"]) == pytest.approx(-test["statistic"] / 2)


@pytest.mark.parametrize("partition", ["both", "bernoulli", "poisson"])
def test_each_partition_classifies_nearly_as_well_as_the_true_model(partition):
    data = simulate_cluster_counts(cluster_rows=400, seed=50)
    settings = {"n_clusters": 3, "lognormal": ["Density"], "partition": partition, "n_starts": 3, **data.roles}
    model = ClusterWeightedModel(family="zi_poisson", random_state=0, **settings).fit(data.table, data.table["ClaimNb"])
    counts = pd.crosstab(data.truth["cluster"], model.predict_cluster(data.table, data.table["ClaimNb"])).to_numpy()
    missed = 1 - counts[optimize.linear_sum_assignment(-counts)].sum() / counts.sum()
    assert missed < np.mean(data.truth["cluster"] != data.truth["likeliest"]) + 0.015


def test_bic_prunes_each_clusters_regressors_to_those_that_move_its_rate(table, tmp_path):
    settings = {"features": ["x", "noise"], "modelled": ["x"]}
    whole, pruned = fit(table, **settings), fit(table, prune_regressors=True, **settings)
    found = pruned.coefficients()["estimate"].to_dict()
    assert found == pytest.approx({(1, "intercept"): 0.7, (1, "x"): 0.3, (2, "intercept"): 1.5}, abs=0.06)
    assert pruned.coefficients("zero").index.tolist() == [(1, "intercept"), (1, "lapse")]
    assert pruned.n_parameters_ == whole.n_parameters_ - 3 and pruned.bic_ < whole.bic_
    # The second cluster is a plain Poisson with one rate, whose logarithm has a known error.
    error = pruned.coefficients().loc[(2, "intercept"), "std_error"]
    assert error == pytest.approx(table["y"][1::2].sum() ** -0.5, rel=0.01)
    pruned.save(tmp_path / "model.glmmnet")
    np.testing.assert_allclose(load(tmp_path / "model.glmmnet").predict(table.assign(noise=9.0)), pruned.predict(table))


def test_bic_sizes_each_partition_and_their_cells_become_the_clusters(table, tmp_path):
    fit(table, n_clusters="cells", bernoulli_clusters=[1, 2, 3], poisson_clusters=1).save(tmp_path / "model.glmmnet")
    model = load(tmp_path / "model.glmmnet")
    tried = model.tables()["Partitions"]
    assert tried.index[tried["chosen"]].tolist() == [("bernoulli", 2), ("poisson", 1)]
    assert (tried["excess_bic"][~tried["chosen"]] > 0).all() and len(tried) == 4
    assert np.mean(model.predict_cluster(table) == 1 + np.arange(len(table)) % 2) > 0.999


@pytest.mark.parametrize(("bernoulli", "poisson"), [(1, 1), (2, 4)])
def test_too_few_cells_are_split_and_too_many_are_dropped(table, bernoulli, poisson):
    model = fit(table, bernoulli_clusters=bernoulli, poisson_clusters=poisson)
    assert model.partitions_["n_clusters"].tolist() == [bernoulli, poisson]
    assert model.log_likelihood_ == pytest.approx(fit(table).log_likelihood_, abs=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_clusters": "cells", "bernoulli_clusters": 2}, "needs poisson_clusters"),
        ({"partition": "poisson", "bernoulli_clusters": 2}, "no use with partition='poisson'"),
        ({"poisson_clusters": [2, 0]}, "poisson_clusters must be"),
        ({"prune_regressors": "yes"}, "true or false"),
        ({"family": "poisson", "poisson_clusters": 2}, "no use with the poisson family"),
        ({"family": "poisson", "prune_regressors": True}, "for the zi_poisson family"),
        ({"family": "poisson", "n_clusters": "cells"}, "for the zi_poisson family"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(table, settings, message):
    with pytest.raises(InputError, match=message):
        ClusterWeightedModel(**{"family": "zi_poisson", "features": ["x"]} | settings).fit(table, table["y"])
