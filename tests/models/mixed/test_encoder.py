import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from glmmnet import GLMMEncoder, InputError


def balanced(n_levels=30, each=8, sd=1.0, seed=0):
    rng = np.random.default_rng(seed)
    codes = np.repeat(np.arange(n_levels), each)
    table = pd.DataFrame({"age": rng.normal(size=len(codes)), "job": [f"job {code:02}" for code in codes]})
    return table, pd.Series(5 + sd * rng.normal(size=n_levels)[codes] + rng.normal(size=len(codes)), name="y")


def test_gaussian_codes_are_buhlmanns_credibility_premiums():
    table, y = balanced()
    means, within = y.groupby(table["job"]).mean(), y.groupby(table["job"]).var().mean()
    credibility = 1 - within / 8 / means.var(ddof=0)
    encoder = GLMMEncoder().fit(table, y)
    premiums = y.mean() + credibility * (means - y.mean())
    assert encoder.encodings_["job"].to_dict() == pytest.approx(premiums.to_dict(), abs=2e-3)
    new = pd.DataFrame({"job": ["job 03", "astronaut"], "age": [1.0, 2.0]}, index=[7, 7])
    expected = new.assign(job=[premiums["job 03"], y.mean()])
    pd.testing.assert_frame_equal(encoder.transform(new), expected, atol=2e-3)
    assert new["job"].tolist() == ["job 03", "astronaut"]


def test_no_rows_code_depends_on_its_own_target():
    table, y = balanced(n_levels=150, each=4, sd=0)
    encoder = GLMMEncoder(prior_sd=1.0, random_state=0)
    codes = encoder.fit_transform(table, y)["job"]
    assert abs(codes.corr(y)) < 0.12
    assert encoder.transform(table)["job"].corr(y) > 0.4
    moved = encoder.fit_transform(table, y + 50 * (y.index == 9))["job"]
    assert moved[9] == codes[9]
    assert (moved != codes).mean() == pytest.approx(0.8)


def test_a_count_is_coded_as_a_rate():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"zone": rng.integers(4, size=4000), "years": rng.uniform(1, 9, 4000)})
    rates = np.array([0.1, 0.2, 0.4, 0.8])
    encoder = GLMMEncoder(family="poisson", exposure="years")
    encoder.fit(table, rng.poisson(rates[table["zone"]] * table["years"]))
    assert encoder.transform(table[["zone"]])["zone"].to_numpy() == pytest.approx(rates[table["zone"]], rel=0.1)


@pytest.mark.parametrize("family", ["gamma", "lognormal", "bernoulli", "zi_poisson", "weibull"])
def test_other_families_rank_the_levels(family):
    table, y = balanced(n_levels=12, each=25)
    target = {"bernoulli": y > 5, "zi_poisson": (y - 4).round().clip(lower=0)}.get(family, np.exp(y))
    codes = GLMMEncoder(family=family, n_folds=2, random_state=0).fit_transform(table, target)["job"]
    assert codes.corr(y.groupby(table["job"]).transform("mean"), method="spearman") > 0.8


def test_it_works_inside_scikit_learn():
    # The levels explain half the variance, and 20 training rows a level should find most of that.
    table, y = balanced(each=40)
    columns = ColumnTransformer([("coded", GLMMEncoder(n_folds=3, random_state=0), ["job"])], remainder="passthrough")
    pipeline = make_pipeline(columns.set_output(transform="pandas"), LinearRegression())
    shuffled = table.sample(frac=1, random_state=0)
    assert cross_val_score(pipeline, shuffled, y[shuffled.index], cv=2).mean() > 0.2
    restored = pickle.loads(pickle.dumps(pipeline.fit(table, y)))
    assert restored[0].get_feature_names_out().tolist() == ["coded__job", "remainder__age"]
    assert (restored.predict(table) == pipeline.predict(table)).all()


@pytest.mark.parametrize(
    ("settings", "columns", "message"),
    [
        ({"groups": ["jbo"]}, ["job"], "no column 'jbo'"),
        ({"n_folds": 1}, ["job"], "at least 2"),
        ({"n_folds": 1000}, ["job"], "Lower n_folds"),
        ({"family": "poisson"}, ["job"], "outside the family's support"),
        ({}, ["age"], "holds fractions"),
    ],
)
def test_bad_input_is_refused(settings, columns, message):
    table, y = balanced()
    with pytest.raises(InputError, match=message):
        GLMMEncoder(**settings).fit_transform(table[columns], y)
