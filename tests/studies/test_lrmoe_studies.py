import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from glmmnet.datasets.lrmoe import simulate_lrmoe
from glmmnet.studies.lrmoe import exact_posterior as exact
from glmmnet.studies.lrmoe.panels import french
from glmmnet.studies.lrmoe.ratemaking_findings import likelihood_gaps, premiums_by_history, risk_bands


def posterior_of(simulation, n_rows):
    data = simulate_lrmoe(simulation, n_rows)
    codes = [pd.factorize(data.table[group], sort=True)[0] for group in data.roles["groups"]]
    design = np.stack([np.ones(n_rows), data.table["x"]])
    return exact.Posterior(design, codes, data.table["y"].to_numpy(), simulation + 1), data.table, codes


def test_the_rivals_density_is_scipys_and_its_gradient_is_its_slope():
    posterior, table, codes = posterior_of(2, 30)
    point = np.random.default_rng(0).normal(size=posterior.ends[-1] + len(posterior.group_of))
    own = posterior.parts(point)
    effects = np.stack([own.effects[posterior.group_of == at][levels] for at, levels in enumerate(codes)])
    logits = own.coefficients @ posterior.design + np.array([[1, 1], own.loadings[0]]) @ effects
    chances, shapes = special.softmax(np.vstack([logits, np.zeros(30)]), 0), np.exp(own.log_shapes)[:, None]
    densities = stats.gamma.pdf(table["y"], shapes, scale=np.exp(own.log_means)[:, None] / shapes)
    prior = np.square(own.effects).sum() + np.square(point[: posterior.ends[-1]] / exact.SHARED_SD).sum()
    value, gradient = posterior(point)
    assert value == pytest.approx(np.log((chances * densities).sum(0)).sum() - prior / 2)
    assert gradient == pytest.approx(optimize.approx_fprime(point, lambda at: posterior(at)[0], 1e-7), abs=1e-3)


def test_the_chain_draws_from_a_known_skewed_density():
    shapes = np.array([1.5, 10.0, 400.0])

    def log_gamma(point):
        return float(shapes @ point - np.exp(point).sum()), shapes - np.exp(point)

    draws = exact.hamiltonian_draws(log_gamma, np.log(shapes), np.full(3, 0.2), 3000, np.random.default_rng(0))
    sd = special.polygamma(1, shapes) ** 0.5
    assert (draws.mean(0) - special.digamma(shapes)) / sd == pytest.approx(0, abs=0.1)
    assert draws.std(0) == pytest.approx(sd, rel=0.1)
    assert exact.split_r_hat(np.stack([draws, draws[::-1]])).max() < 1.02
    assert exact.split_r_hat(np.stack([draws, draws + 2 * sd])).min() > 1.3


def test_blup_finds_the_effects_and_their_sd_where_levels_have_many_rows():
    posterior, *_ = posterior_of(1, 10_000)
    truth = simulate_lrmoe(1, 10_000).truth["effects"]["group1"]
    start = exact.Parts(np.zeros(2), np.zeros(0), np.log([1, 5]), np.log([3, 15]), np.zeros(200)).flat()
    mode = exact.blup(posterior, start, np.r_[np.full(6, 0.02), np.full(200, 0.3)], estimate_sd=True)
    errors = (posterior.parts(mode.point).effects - truth + truth.mean()) / mode.effect_sd
    assert errors.std() == pytest.approx(1, abs=0.15)
    assert mode.group_sd[0] == pytest.approx(truth.std(), abs=0.08)


def test_risk_bands_are_those_of_the_papers_table_6():
    means = pd.Series([0.41, 0.83, 25, 54, 130, 269, 1476])
    assert risk_bands(means, (1 - 0.979) * 3908).tolist() == ["low"] * 2 + ["medium"] * 3 + ["high"] * 2


def test_loadings_are_those_of_the_papers_table_7():
    histories = {"history": ["no claim", "small", "medium", "large", "new"], "premium": [86, 155, 158, 160, 999]}
    loadings = premiums_by_history(pd.DataFrame(histories).assign(model="paper", a_priori=100, loss=1))[1]
    # The paper's percentages come from premiums that it then rounded.
    assert loadings.loc["paper"].iloc[:4].tolist() == pytest.approx([84, 81, 85, 87], abs=1.5)
    assert loadings.loc["paper", "no claim / a priori"] == pytest.approx(0.86)


def test_a_gap_is_split_into_occurrence_size_and_token_losses():
    def priced(name, no_claim, density):
        rows = pd.DataFrame({"period": ["training", "test", "test", "test"], "loss": [50, 0, 100, 1]})
        chances = np.where(rows["loss"] > 0, (1 - no_claim) * np.array(density), no_claim)
        return rows.assign(model=name, no_claim=no_claim, log_prob=np.log(chances))

    policies = pd.concat([priced("rival", 0.5, [1, 1, 0.1, 0.1]), priced("Mixed LRMoE", 0.8, [1, 1, 0.2, 0.001])])
    gaps = likelihood_gaps(policies.reset_index(drop=True)).loc["rival", ["occurrence", "size", "token size", "whole"]]
    assert np.exp(gaps).tolist() == pytest.approx([1.6 * 0.4**2, 2, 0.01, 1.6 * 0.4**2 * 0.02])


def test_the_french_panel_has_six_years_each_and_histories_that_ignore_the_test_year(public_data):
    panel = french(500, seed=0)
    assert panel.table.groupby("IDpol").size().tolist() == [6] * 500
    past = panel.table.query("Year < 2007").groupby("IDpol")["NbClaim"].sum().clip(upper=3)
    histories = panel.period("test").set_index("IDpol")["history"]
    assert histories.map({"no claim": 0, "small": 1, "medium": 2, "large": 3}).to_dict() == past.to_dict()
