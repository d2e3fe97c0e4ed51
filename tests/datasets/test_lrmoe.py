import numpy as np
import pytest

from glmmnet.datasets.lrmoe import lrmoe_demo, simulate_bodily_injury, simulate_gate, simulate_lrmoe


@pytest.mark.parametrize("data", [simulate_lrmoe(1), simulate_lrmoe(2), simulate_gate()], ids=["1", "2", "gate"])
def test_the_response_follows_the_true_probabilities(data):
    design = data.truth["design"]
    mean = data.truth["probabilities"] @ np.multiply(design.shapes, design.scales)
    np.testing.assert_allclose(np.polyfit(mean, data.table["y"], 1), [1, 0], atol=0.2, rtol=0)
    assert data.table["y"].mean() == pytest.approx(mean.mean(), rel=0.02)


def test_the_portfolio_has_the_papers_size_and_share_of_zeros():
    data = simulate_bodily_injury()
    assert (len(data.table), data.test.sum()) == (92_952, 15_492)
    assert (data.table["loss"] == 0).mean() == pytest.approx(0.98, abs=0.005)
    assert data.table["loss"].mean() == pytest.approx(data.truth["mean"].mean(), rel=0.1)


def test_the_demo_keeps_every_bound(public_data):
    table = lrmoe_demo().table
    assert (len(table), table["deductible"].count(), table["limit_reached"].count()) == (9842, 1842, 28)
