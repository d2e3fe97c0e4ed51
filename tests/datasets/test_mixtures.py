import numpy as np
import pandas as pd
import pytest

from glmmnet.datasets.french_severities import FREQ2_FEATURES, fremtpl2_average_claims, fremtpl2_rated_claims
from glmmnet.datasets.mixtures import simulate_boosting_gaussians, simulate_boosting_zip
from glmmnet.errors import InputError


def test_the_zip_sample_has_the_papers_mean_and_zeros():
    data = simulate_boosting_zip(200_000)
    y = data.table["y"]
    assert [y.mean(), data.truth["mean"].mean()] == pytest.approx([0.2136] * 2, abs=0.01)
    assert (y == 0).mean() == pytest.approx(0.831, abs=0.01)
    # An outcome, weighted by one over its probability, occurs once in each row on average.
    assert ((y == 0) / np.exp(data.truth["log_prob"])).mean() == pytest.approx(1, abs=0.005)


def test_the_gaussian_sample_follows_its_mixing_and_has_the_papers_loss():
    data = simulate_boosting_gaussians(100_000)
    shares = np.bincount(np.digitize(data.table["y"], [-2.5, 2.5])) / len(data.table)
    np.testing.assert_allclose(shares, data.truth["mixing"].mean(0), atol=0.006)
    assert -data.truth["log_prob"].mean() == pytest.approx(2.1231, abs=0.04)


def test_a_users_policies_are_joined_to_the_claims(public_data, tmp_path):
    claims = fremtpl2_average_claims().table.iloc[::500]
    policies = pd.DataFrame({"IDpol": [*claims["IDpol"].astype(int), -1]}).assign(**dict.fromkeys(FREQ2_FEATURES, 1))
    policies.assign(Density=policies["IDpol"]).iloc[::-1].to_csv(tmp_path / "freq.csv", index=False)
    joined = fremtpl2_average_claims(tmp_path / "freq.csv").table
    np.testing.assert_array_equal(joined[["Density", "average"]], claims[["IDpol", "average"]])
    policies.iloc[[0, 0]].to_csv(tmp_path / "twice.csv", index=False)
    with pytest.raises(InputError, match="each policy once"):
        fremtpl2_average_claims(tmp_path / "twice.csv")


def test_the_rated_claims_are_the_papers_policies(public_data):
    data = fremtpl2_rated_claims()
    assert len(data.table) == 24_938
    assert data.table[data.roles["features"]].notna().all(axis=None) and "BonusMalus" in data.roles["features"]
