import numpy as np
import pandas as pd
import pytest
from scipy import special

from glmmnet import BoostedMixture, InputError

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.integers(0, 2, 2000)})
UPPER = RNG.random(2000) < special.expit(2 * X["x"] - 1)
Y = pd.Series(RNG.normal(100 + 50 * UPPER + X["x"]), name="y")
BOTH = pd.DataFrame({"x": [0, 1]})
pytestmark = pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")


def first_steps(experts=("gaussian", "gaussian"), **rates):
    """How far one tree moves the logit and each mean. A tree's values are in proportion to its learning rate."""
    model = BoostedMixture(experts=list(experts), max_trees=1, max_steps=1, random_state=0, **rates).fit(X, Y)
    logit = special.logit(model.class_probabilities(BOTH).iloc[:, -1])
    return np.diff(np.column_stack([logit, model.expert_means(BOTH).iloc[:, -2:]]), axis=0)[0]


def test_each_part_steps_by_its_own_rate():
    own = first_steps(learning_rate=0.4, mixing_learning_rate=0.2, means_learning_rate=[0.1, None])
    np.testing.assert_allclose(own / first_steps(learning_rate=0.4), [0.5, 0.25, 1], rtol=1e-3)


def test_an_emptied_class_does_not_pass_its_rate_to_the_next():
    experts = ("zero", "gaussian", "gaussian")
    own = first_steps(experts, means_learning_rate=[0.9, 0.15, 0.6])
    np.testing.assert_allclose(own / first_steps(experts), [1, 0.5, 2], rtol=1e-3)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"means_learning_rate": [0.1]}, "1 rates for 2 experts"),
        ({"means_learning_rate": [0.1, -1]}, "means_learning_rate must be"),
        ({"means_learning_rate": "slow"}, "means_learning_rate must be"),
        ({"mixing_learning_rate": [0.1, 0.1]}, "mixing_learning_rate must be"),
    ],
)
def test_bad_rates_are_refused(rates, message):
    with pytest.raises(InputError, match=message):
        first_steps(**rates)
