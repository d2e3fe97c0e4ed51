import math

import pytest

from glmmnet.solvers.em import aitken_gap


@pytest.mark.parametrize("rate", [0.1, 0.9, 0.999])
def test_aitken_finds_the_limit_of_a_geometric_approach(rate):
    assert aitken_gap(*(10 - 3 * rate**step for step in range(3))) == pytest.approx(3 * rate**2)


def test_aitken_does_not_stop_while_steps_grow():
    assert aitken_gap(0, 1e-9, 3e-9) == math.inf
