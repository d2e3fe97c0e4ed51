"""What is learned about columns in training, and how it rules later tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmmnet import FitWarning, InputError
from glmmnet.tables.columns import UNSEEN, Levels, Numeric, learn_feature
from glmmnet.tables.roles import Roles
from glmmnet.tables.schema import Schema
from glmmnet.tables.values import as_labels, label


def matched(training, later):
    """The training label that each later cell is taken for."""
    levels = Levels.learn("x", pd.Series(training, name="x"))
    return [None if code == UNSEEN else levels.labels[code] for code in levels.encode(pd.Series(later, name="x"))]


@pytest.mark.parametrize("training", [[1000, 2000], [1000.0, np.nan], ["1000", "B1"], pd.Categorical([1000, 2000])])
@pytest.mark.parametrize("later", [1000, 1000.0, "1000", " 1000 ", "1000.0", "1000,0", "1000.00"])
def test_a_postcode_is_one_level_however_it_is_stored(training, later):
    assert matched(training, [later]) == ["1000"]


@pytest.mark.parametrize(
    ("training", "later", "expected"),
    [
        (["007", "7"], [7], ["7"]),
        (["NA", "None", None], ["None", "NA", ""], ["None", "NA", "(blank)"]),
        (["NA", "7"], [np.nan, 7], ["NA", "7"]),
        (["NA", "7"], [None, "7"], [None, "7"]),
        ([np.nan, 7], ["NA", "7"], ["(blank)", "7"]),
        (["1.50", "2.00", "x"], [1.5, 2.0], ["1.50", "2.00"]),
        (["1.1", "x"], ["1.10"], [None]),
        ([1.5, 2.5], ["1,5"], ["1.5"]),
        ([True, False], ["TRUE", "no", "1", "maybe"], ["True", "False", "True", None]),
        (["F", "M"], ["no"], [None]),
        (["Li\u00e8ge", "=A"], ["Lie\u0300ge", "'=A"], ["Li\u00e8ge", "=A"]),
    ],
)
def test_levels_are_recognised_in_other_spellings(training, later, expected):
    assert matched(training, later) == expected


@pytest.mark.parametrize(("training", "later"), [("007", 7), ("diesel", "Diesel"), ("AB1 2CD", "AB12CD")])
def test_a_near_miss_is_new_but_not_silent(training, later):
    with pytest.warns(FitWarning, match=f"training has '{training}'"):
        assert matched([training, "other"], [later]) == [None]


@given(st.lists(st.none() | st.text(" 10.(é\t", max_size=4) | st.just("(blank)"), min_size=1))
def test_the_quick_ways_to_labels_agree_with_the_plain_one(cells):
    lengths = [None if cell is None else len(cell) - 2 for cell in cells]
    for values, dtype in ((cells, "str"), (lengths, "Int64")):
        quick, plain = pd.Series(values, dtype=dtype), pd.Series(values, dtype=object)
        assert Levels.learn("x", quick).labels == Levels.learn("x", plain).labels
        codes, labels = as_labels(quick)
        assert list(labels[codes]) == list(map(label, values))


def test_yes_and_no_are_numbers_only_where_the_column_has_two_values():
    for training in (["yes", "No"], [0, 1], [True, False]):
        assert learn_feature("x", pd.Series(training)).encode(pd.Series(["Y", "false", "1"])).tolist() == [1, 0, 1]
    with pytest.raises(InputError, match=r"row 0 \('n'\)"):
        learn_feature("age", pd.Series([30, 40])).encode(pd.Series(["n"], name="age"))


def test_what_a_feature_is():
    assert learn_feature("x", pd.Series(["2024-01-31", None])) == Numeric("x", dates=True, span=(19753, 19753))
    assert learn_feature("x", pd.Series(["007", "7", "8", "9"])).labels == ["007", "7", "8", "9"]
    with pytest.raises(InputError, match=r"row 3 \('4O'\)"):
        learn_feature("x", pd.Series(["10", "20", "30", "4O"], name="x"))
    with pytest.warns(FitWarning, match="category of 20 levels"):
        learn_feature("x", pd.Series([f"{n},5" for n in range(20)]))


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        (lambda y: np.arange(len(y)), "identifier"),
        (lambda y: [f"P{n}" for n in range(len(y))], "identifier"),
        (lambda y: 2.0 * y + 1, "gives away the target"),
        (lambda y: np.where(y > 0, np.linspace(1, 9, len(y)), np.nan), "gives away the target"),
        (lambda y: np.resize(["Diesel", "diesel", "petrol"], len(y)), "'Diesel' and 'diesel'"),
    ],
)
def test_suspect_features_get_a_warning(feature, message):
    y = np.random.default_rng(0).poisson(0.5, 200).astype(float)
    table = pd.DataFrame({"x": feature(y)})
    schema = Schema.learn(table, Roles(), ["y"])
    with pytest.warns(FitWarning, match=message):
        schema.review(schema.encode(table), y)


def test_too_many_levels_for_a_feature():
    with pytest.raises(InputError, match=r"2,001 levels.*groups"):
        Schema.learn(pd.DataFrame({"x": [f"P{n}" for n in range(2001)]}), Roles(), ["y"])


def test_flags():
    schema = Schema.learn(pd.DataFrame({"age": [30, 40], "zone": ["a", "b"]}), Roles(groups=["zone"]), ["y"])
    later = pd.DataFrame({"AGE ": [30, None, 30, None], "zone": ["a", "b", None, "c"]})
    assert list(schema.flags(later)) == ["", "age: blank", "zone: blank", "zone: new; age: blank"]


@pytest.mark.parametrize("dtype", [None, object, "category", "arrow"])
@pytest.mark.parametrize("others", [{}, {"note": "text"}, {"big": 2**62 + 1, "small": np.float32(0.1)}])
def test_a_lone_row_is_encoded_as_it_is_among_others(dtype, others):
    training = pd.DataFrame({"age": [20.5, 31, 47, 60], "flag": [True, False] * 2, "id": [1, 2, 2**60, 2**60 + 1]})
    schema = Schema.learn(training, Roles(features=["age", "flag"], groups=["id"]), ["y"])
    later = training.assign(age=[33, np.nan, 0.1, 25], id=[2**60 + 1, 7, 2, 2**60], **others)
    later = later.convert_dtypes(dtype_backend="pyarrow") if dtype == "arrow" else later.astype(dtype or {})
    together = schema.encode(later)
    for at in range(len(later)):
        alone = schema.encode(later[at : at + 1])
        for part in ("numeric", "categories", "groups"):
            np.testing.assert_array_equal(getattr(alone, part)[0], getattr(together, part)[at])


@pytest.mark.parametrize("role", ["exposure", "weights", "offset", "trials"])
@pytest.mark.parametrize("cell", [2, 0.5, 0, -1, np.nan, np.inf, "3", "many"])
def test_a_lone_rows_amount_is_read_or_refused_as_among_others(role, cell):
    schema = Schema.learn(pd.DataFrame({"age": [20, 30], "size": 1}), Roles(**{role: "size"}), ["y"])

    def outcome(n_rows):
        try:
            return getattr(schema.encode(pd.DataFrame({"age": 25, "size": [cell] * n_rows})), role)[0]
        except InputError as error:
            return str(error).partition(":")[0]

    assert outcome(1) == outcome(2)
