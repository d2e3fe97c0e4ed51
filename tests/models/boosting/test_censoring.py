import numpy as np
import pandas as pd
import pytest

from glmmnet import BoostedMixture

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.integers(0, 2, 4000), "limit": 1500.0})
COST = pd.Series(1000 * (1 + TABLE["x"]) * RNG.lognormal(-0.125, 0.5, 4000), name="cost")


def prices(table, y, **roles):
    model = BoostedMixture(experts=["lognormal"], features=["x"], random_state=0, **roles).fit(table, y)
    return model.predict(table.iloc[:2].assign(x=[0, 1]))


def test_claims_cut_off_at_a_limit_are_priced_from_the_ground_up():
    paid = COST.clip(upper=1500)
    limited = prices(TABLE, paid, policy_limit="limit")
    assert limited == pytest.approx([1000, 2000], rel=0.04)
    reached = TABLE.assign(low=TABLE["limit"].where(COST >= 1500))
    np.testing.assert_allclose(prices(reached, paid, censoring=("low", None)), limited, rtol=1e-6)
