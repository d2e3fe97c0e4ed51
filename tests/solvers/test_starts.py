import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from glmmnet.errors import InputError
from glmmnet.solvers.starts import from_clusters, from_intervals, from_quantiles, within_support


@given(st.lists(st.integers(0, 5), min_size=1, max_size=30), st.integers(1, 6))
def test_quantiles_give_equal_classes_even_with_ties(values, n_classes):
    y = torch.tensor(values, dtype=torch.float64)
    shares = from_quantiles(y, n_classes)
    np.testing.assert_allclose(shares.sum(0), 1)
    np.testing.assert_allclose(shares.sum(1), len(y) / n_classes)
    assert ((shares @ y).diff() > -1e-9).all()


def test_clusters_find_unequal_peaks_in_order():
    rng = np.random.default_rng(0)
    truth = rng.choice(3, 500, p=[0.1, 0.2, 0.7])
    shares = from_clusters(torch.tensor(10.0 * truth + rng.normal(size=500)), 3, seed=0)
    np.testing.assert_array_equal(shares.argmax(0), truth)


def test_clusters_of_too_few_values_leave_no_class_empty():
    assert (from_clusters(torch.tensor([0.0, 0, 0, 1]), 3, seed=0).sum(1) > 0).all()


def test_intervals_are_closed_on_the_right():
    shares = from_intervals(torch.tensor([1.0, 500, 500.5, 1000, 9e9]), [500, 1000])
    assert shares.argmax(0).tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize("edges", [[2, 1], [1, 1], ["a"], [np.nan], 3, [[1, 2]]])
def test_bad_edges_are_refused(edges):
    with pytest.raises(InputError, match="rising numbers"):
        from_intervals(torch.zeros(3), edges)


def test_rows_move_to_the_classes_that_can_produce_them():
    shares = torch.tensor([[1.0, 1, 0.5], [0, 0, 0.5], [0, 0, 0]])
    possible = torch.tensor([[True, False, False], [True, True, True], [False, True, True]])
    assert within_support(shares, possible).tolist() == [[1, 0, 0], [0, 0.5, 1], [0, 0.5, 0]]
    assert ((within_support(shares, possible, blur=0.1) > 0) == possible).all()
