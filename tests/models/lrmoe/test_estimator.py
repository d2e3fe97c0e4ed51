"""The gate, the solvers and experience rating."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import glmmnet
from glmmnet import FitWarning, InputError, MixedLRMoE
from glmmnet.datasets.lrmoe import simulate_gate, simulate_lrmoe
from glmmnet.studies.lrmoe.simulations import fit_simulation, recovered_effects, recovered_parameters, true_nll

GRID = np.linspace(-7, 7, 281)


def fit(table, target="y", **settings):
    return MixedLRMoE(**{"gate": "linear", "n_starts": 2, "random_state": 0, **settings}).fit(table, table[target])


@pytest.fixture(scope="module")
def panel():
    return simulate_lrmoe(1, n_rows=3000, seed=50).table


@pytest.fixture(scope="module")
def model(panel):
    return fit(panel[:2000], groups=["group1"], experts=["gamma"] * 2)


def joint_on_grid(model, table):
    """By SciPy from the reported parameters: log p(w, a level's rows) on the grid, for each level."""
    gate, experts = model.coefficients()["estimate"]["class 1"], model.classes()
    f = stats.gamma.pdf(table[["y"]], 1 / experts["dispersion"], scale=experts["mean"] * experts["dispersion"])
    chance = special.expit(gate["intercept"] + gate["x"] * table[["x"]].to_numpy() + model.loadings_.iloc[0, 0] * GRID)
    rows = pd.DataFrame(np.log(chance * f[:, :1] + (1 - chance) * f[:, 1:]))
    return rows.groupby(table["group1"].to_numpy()).sum() + stats.norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])


def test_the_second_simulation_is_recovered():
    data = simulate_lrmoe(2, seed=50)
    model = fit_simulation(data, 0, gate="linear")
    found = recovered_parameters(model, data).set_index("parameter")
    experts, gate = found.loc[["shape", "scale"]], found.drop(["shape", "scale", "intercept"])
    np.testing.assert_allclose(experts["estimate"], experts["truth"], rtol=0.08)
    np.testing.assert_allclose(gate["estimate"], gate["truth"], atol=0.15)
    effects = recovered_effects(model, data)
    covered = (effects["truth"] - effects["mean"]).abs() < effects["half_width"]
    assert covered.groupby(effects["group"]).mean().between(0.9, 0.99).all()
    assert model.converged_ and not model.warnings_ and model.classes()["mean"].is_monotonic_increasing
    # All levels of a group share the mean of their 200 effects, which no number of rows can tell from the intercept.
    assert model.coefficients()["std_error"]["class 1", "intercept"] == pytest.approx(200**-0.5, rel=0.25)


def test_the_marginal_likelihood_matches_a_grid(model, panel):
    expected = special.logsumexp(joint_on_grid(model, panel[:2000]), axis=1).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-4)
    assert expected - 1 < model.elbo_ < expected
    assert model.a_priori().log_likelihood(panel[:2000], panel["y"][:2000]) == pytest.approx(expected, abs=1e-4)
    assert (model.n_parameters_, model.aic_) == (7, pytest.approx(14 - 2 * expected))
    assert model.bic_ == pytest.approx(7 * np.log(2000) - 2 * expected)


def test_an_update_after_loading_matches_the_exact_posterior(model, panel, tmp_path):
    model.save(tmp_path / "model.glmmnet")
    later = pd.concat([panel[2000:], panel[:5].assign(group1=777)])
    updated = glmmnet.load(tmp_path / "model.glmmnet").update(later, later["y"])
    posterior = special.softmax(joint_on_grid(model, pd.concat([panel[:2000], later])), axis=1)
    effects = updated.random_effects("group1").sort_index()
    # The old rows are carried by a Gaussian, so the match is to a small part of the posterior's sd.
    assert ((effects["mean"] - posterior @ GRID).abs() < 0.15 * effects["sd"]).all()
    np.testing.assert_allclose(effects["sd"], np.sqrt(posterior @ GRID**2 - (posterior @ GRID) ** 2), rtol=0.1)
    assert effects["n_rows"].sum() == 3005
    pd.testing.assert_frame_equal(updated.coefficients(), model.coefficients())
    pd.testing.assert_frame_equal(updated.classes(), model.classes())


def test_the_solvers_agree_on_well_separated_experts(model, panel):
    ecm = fit(panel[:2000], groups=["group1"], experts=["gamma"] * 2, solver="ecm")
    np.testing.assert_allclose(ecm.classes()[["mean", "sd"]], model.classes()[["mean", "sd"]], rtol=0.01)
    np.testing.assert_allclose(ecm.coefficients()["estimate"], model.coefficients()["estimate"], atol=0.03)
    np.testing.assert_allclose(ecm.loadings_, model.loadings_, atol=0.06)
    np.testing.assert_allclose(ecm.random_effects()["mean"], model.random_effects()["mean"], atol=0.15)
    assert ecm.converged_ and model.elbo_ - 2 < ecm.elbo_


def test_minibatches_reach_the_same_fit(model, panel):
    other = fit(panel[:2000], groups=["group1"], experts=["gamma"] * 2, batch_size=500, max_epochs=6)
    np.testing.assert_allclose(other.predict(panel), model.predict(panel), rtol=2e-3)


def test_the_papers_loadings_are_fixed_at_one_and_zero():
    table = simulate_lrmoe(2, n_rows=3000, seed=50).table
    model = fit(table, groups=["group1"], features=["x"], experts=["gamma"] * 3, loadings="paper", reference_class=2)
    assert model.loadings_["group1"].tolist() == [1, 0, pytest.approx(0.5, abs=0.2)]


def test_claims_raise_the_premium_and_a_newcomer_pays_the_a_priori_one():
    rng = np.random.default_rng(0)
    past = pd.DataFrame({"policyholder": np.arange(3000) % 600, "x": rng.normal(size=3000)})
    chance = special.expit(-2.5 + 0.5 * past["x"] + rng.normal(size=600)[past["policyholder"]])
    past["loss"], renewals = (rng.random(3000) < chance) * rng.lognormal(7, 1, 3000), past[:600].copy()
    model = fit(past, "loss", groups=["policyholder"])
    claimed = renewals["policyholder"].isin(past.loc[past["loss"] > 0, "policyholder"])
    a_priori = model.a_priori().predict(renewals)
    assert (model.predict(renewals) / a_priori)[claimed].mean() > 1.2
    assert (model.predict(renewals) / a_priori)[~claimed].mean() < 0.9
    np.testing.assert_allclose(model.predict(renewals.assign(policyholder=-5)), a_priori)
    assert model.random_effects()["mean"][renewals.loc[claimed, "policyholder"]].mean() > 0


def test_premiums_and_class_probabilities_match_scipy(model, panel):
    row, experts = panel[:1].assign(group1=-1), model.classes()
    classes = stats.gamma(1 / experts["dispersion"], scale=experts["mean"] * experts["dispersion"])
    gate = model.coefficients()["estimate"]["class 1"]
    logits = gate["intercept"] + gate["x"] * row["x"].iloc[0] + model.loadings_.iloc[0, 0] * GRID
    chance = special.expit(logits) @ special.softmax(-(GRID**2) / 2)
    chances = np.array([chance, 1 - chance])
    np.testing.assert_allclose(model.class_probabilities(row).iloc[0], chances, atol=1e-6)
    after = chances * classes.pdf(8.0)
    np.testing.assert_allclose(model.class_probabilities(row, [8.0]).iloc[0], after / after.sum(), atol=1e-6)

    premiums, y = model.premiums(row, loading=0.5, level=0.9, limit=10).iloc[0], np.arange(0.005, 200, 0.01)
    mass = classes.pdf(y[:, None]) @ chances * 0.01
    mean, tail = mass @ y, y > premiums["var"]
    expected = [mean, mean + 0.5 * np.sqrt(mass @ (y - mean) ** 2), mass @ y.clip(max=10), mass[tail] @ y[tail] / 0.1]
    np.testing.assert_allclose(premiums[["pure", "sd_loaded", "limited", "cte"]], expected, rtol=2e-3)
    assert classes.cdf(premiums["var"]) @ chances == pytest.approx(0.9, abs=1e-5)


def test_the_neural_gate_learns_a_curve_and_is_stored_whole(tmp_path):
    data = simulate_gate(curved=True, n_train=8000, n_test=4000, seed=50)
    test = data.table[data.test]
    linear, neural = (fit_simulation(data, 0, gate=gate, n_starts=2) for gate in ("linear", "neural"))
    gaps = [-model.predict_distribution(test).log_prob(test["y"]).mean() - true_nll(data) for model in (linear, neural)]
    assert neural.gate_ == "neural" and gaps[1] < 0.2 * gaps[0]
    neural.save(tmp_path / "model.glmmnet")
    np.testing.assert_array_equal(glmmnet.load(tmp_path / "model.glmmnet").predict(test), neural.predict(test))
    assert neural.predict(test[7:8]) == pytest.approx(neural.predict(test)[7], rel=1e-12)
    with pytest.raises(InputError, match="gate='linear'"):
        neural.coefficients()


def test_the_neural_gate_finds_the_true_experts_under_a_curved_gate():
    data = simulate_gate(curved=True, n_train=20_000, n_test=20_000, seed=3)
    np.testing.assert_allclose(fit_simulation(data, 3, gate="neural").classes()["mean"], [2, 12, 30], rtol=0.03)


def test_the_neural_gate_loses_nothing_to_a_linear_truth():
    data = simulate_gate(curved=False, n_train=2000, n_test=4000, seed=50)
    test = data.table[data.test]
    linear, neural = (fit_simulation(data, 0, gate=gate, n_starts=2) for gate in ("linear", "neural"))
    scores = [model.predict_distribution(test).log_prob(test["y"]).mean() for model in (linear, neural)]
    assert scores[1] > scores[0] - 0.005


def test_the_class_count_is_chosen_on_held_out_policyholders():
    table = simulate_lrmoe(2, n_rows=3000, seed=50).table
    model = fit(table, groups=["group1"], features=["x"], experts=["gamma"], n_classes=[1, 2, 3])
    assert model.n_classes_ == 3
    assert model.tables()["Class counts"]["held_out_log_likelihood"].is_monotonic_increasing


@pytest.mark.parametrize("n_rows", [4, 600])
def test_too_many_classes_give_a_valid_fit_and_a_warning(panel, n_rows):
    with pytest.warns(FitWarning, match=r"class \d is (as good as )?empty"):
        model = fit(panel[:n_rows], features=["x"], experts=["gamma"] * 5)
    assert model.predict(panel[:n_rows]).mean() == pytest.approx(panel["y"][:n_rows].mean(), rel=0.15)


def test_stopping_early_is_flagged(panel):
    with pytest.warns(FitWarning, match="had not converged after 2 steps"):
        assert not fit(panel, groups=["group1"], experts=["gamma"] * 2, max_steps=2).converged_


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gate": "nueral"}, "Did you mean 'neural'"),
        ({"gate": "neural", "solver": "ecm"}, "Set gate='linear'"),
        ({"n_classes": [2, 0]}, "n_classes"),
        ({"n_classes": []}, "n_classes"),
        ({"reference_class": 9}, "only 4 classes"),
        ({"offset": "x"}, "cannot use offset"),
    ],
)
def test_bad_settings_are_refused(panel, settings, message):
    with pytest.raises(InputError, match=message):
        fit(panel, **settings)
