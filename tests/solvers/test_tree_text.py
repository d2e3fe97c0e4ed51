import contextlib
import re

import lightgbm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glmmnet.solvers.forest import Forest
from glmmnet.solvers.tree_text import checked_text

RNG = np.random.default_rng(0)
MATRIX = np.c_[RNG.integers(40, size=600), np.where(RNG.random(600) < 0.2, np.nan, RNG.normal(size=600))]
TARGET = MATRIX[:, 0] % 3 + np.nan_to_num(MATRIX[:, 1], nan=4)
OPTIONS = {"num_leaves": 5, "min_data_per_group": 5, "verbosity": -1, "num_threads": 1}
BOOSTER = lightgbm.train(OPTIONS, lightgbm.Dataset(MATRIX, TARGET, categorical_feature=[0]), 3)
TEXT = checked_text(BOOSTER.model_to_string(), 2, 1)
NUMBERS = [found.span() for found in re.finditer(r"(?<=[= ])-?\d\S*", TEXT)]


def test_the_rewritten_text_predicts_exactly_as_lightgbm_did():
    assert "cat_threshold" in TEXT
    assert checked_text(TEXT, 2, 1) == TEXT
    np.testing.assert_array_equal(Forest(TEXT, 2, 1, [0], 1.0).predict(MATRIX)[0], BOOSTER.predict(MATRIX))


@pytest.mark.parametrize(
    ("pattern", "replacement", "fault"),
    [
        (r"left_child=\S+", "left_child=0", "stray branch"),
        (r"right_child=\S+", "right_child=-6", "stray branch"),
        (r"num_leaves=5", "num_leaves=500", "wrong number"),
        (r"leaf_value=\S+", "leaf_value=nan", "not finite"),
        (r"split_feature=\d", "split_feature=2", "unknown feature"),
        (r"cat_boundaries=0 \d", "cat_boundaries=0 99", "categories"),
        (r"decision_type=", "kind=", "lack a field"),
    ],
)
def test_each_kind_of_damage_is_named(pattern, replacement, fault):
    with pytest.raises(ValueError, match=fault):
        checked_text(re.sub(pattern, replacement, TEXT, count=1), 2, 1)


@given(st.integers(0, len(TEXT) - 2))
def test_text_that_is_cut_short_is_refused(length):
    with pytest.raises(ValueError):
        checked_text(TEXT[:length], 2, 1)


@settings(max_examples=300)
@given(
    st.sampled_from(NUMBERS), st.sampled_from(["", "0", "1", "3", "-1", "-9", "1e99", "4294967296", "inf", "x", "1 1"])
)
def test_a_changed_number_is_refused_or_leaves_trees_that_run(span, replacement):
    forest = None
    with contextlib.suppress(ValueError):
        forest = Forest(TEXT[: span[0]] + replacement + TEXT[span[1] :], 2, 1, [0], 1.0)
    assert forest is None or forest.predict(MATRIX).isfinite().all()
