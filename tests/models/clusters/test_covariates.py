import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from glmmnet.models.clusters.covariates import Gaussians, Numbers, level_chances, level_log_prob

COVARIANCE = 100 * np.array([[4, 1.5, -1], [1.5, 2, 0.3], [-1, 0.3, 1]])


def numbers_of(x, linked=None):
    columns = x.shape[1]
    linked = torch.ones(columns, columns, dtype=torch.bool) if linked is None else torch.tensor(linked)
    return Numbers.of(torch.tensor(x.T), linked, torch.zeros(columns, dtype=torch.bool))


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.4]))
def test_the_density_is_scipys_on_the_cells_that_are_not_blank(seed, blank_share):
    rng = np.random.default_rng(seed)
    mean, x = rng.normal(0, 10, 3), rng.normal(0, 20, (6, 3))
    x[rng.random(x.shape) < blank_share] = np.nan
    found = Gaussians(torch.tensor(mean[None]), torch.tensor(COVARIANCE[None])).log_prob(numbers_of(x))[0]
    for row, seen, value in zip(x, ~np.isnan(x), found, strict=True):
        expected = (
            stats.multivariate_normal.logpdf(row[seen], mean[seen], COVARIANCE[seen][:, seen]) if seen.any() else 0
        )
        assert float(value) == pytest.approx(expected, abs=1e-9)


def test_the_m_step_gives_weighted_moments_and_keeps_unlinked_columns_apart():
    rng = np.random.default_rng(0)
    x, shares = rng.multivariate_normal([5, 0, -5], COVARIANCE, 200), rng.random((2, 200))
    linked = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]], dtype=bool)
    numbers = numbers_of(x, linked)
    fitted = Gaussians.pooled(numbers, 2).refitted(numbers, torch.tensor(shares))
    np.testing.assert_allclose(fitted.mean[1], np.average(x, 0, shares[1]))
    np.testing.assert_allclose(fitted.covariance[1], np.cov(x.T, aweights=shares[1], ddof=0) * linked, atol=1e-9)


def test_blanks_that_depend_on_another_column_do_not_bias_the_fit():
    x = np.random.default_rng(0).multivariate_normal([0, 0, 0], COVARIANCE, 5000)
    x[x[:, 0] > 5, 1] = np.nan
    numbers, shares = numbers_of(x), torch.ones(1, len(x)).double()
    fitted = Gaussians.pooled(numbers, 1)
    for _ in range(50):
        fitted = fitted.refitted(numbers, shares)
    assert np.nanmean(x[:, 1]) < -4
    assert abs(fitted.mean[0, 1]) < 1
    np.testing.assert_allclose(fitted.covariance[0], COVARIANCE, atol=20)


def test_the_floor_holds_a_tied_column_open_and_names_it():
    numbers = numbers_of(np.column_stack([np.full(50, 7.0), np.linspace(0, 100, 50)]))
    fitted = Gaussians.pooled(numbers, 1).refitted(numbers, torch.ones(1, 50).double())
    assert float(fitted.covariance[0, 0, 0]) == pytest.approx(1)
    assert fitted.at_floor().tolist() == [[True, False]]


def test_an_absent_level_is_unlikely_and_a_new_one_says_nothing():
    shares = torch.tensor([[1.0, 1, 0, 1], [1, 0, 3, 1]]).double()
    chances = level_chances(torch.tensor([0, 0, 1, -1]), 2, shares)
    np.testing.assert_allclose(chances, [[1, 0], [0.25, 0.75]], atol=1e-9)
    found = level_log_prob(torch.tensor([1, -1]), chances)
    assert -50 < found[0, 0] < -20
    assert found[:, 1].tolist() == [0, 0]
