"""Every fit gives sane prices, a warning or a clear error."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmmnet
from glmmnet import FitError, FitWarning, InputError
from glmmnet.distributions.registry import FAMILIES
from glmmnet.models.registry import ESTIMATORS

LOCATED = [name for name, kind in FAMILIES.items() if kind.has_location and name != "binomial"]
NAMES = [*LOCATED, *(f"zi_{name}" for name in LOCATED if name not in ("gaussian", "bernoulli"))]
WHOLE = [name for name in ESTIMATORS if name != "FrequencySeverity"]


def hard_table(seed, family, n, sparse, tail):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.standard_t(3, n), "use": rng.choice(list("abc"), n, p=[0.05, 0.35, 0.6])})
    base, claimed = FAMILIES[family.removeprefix("zi_")], rng.random(n) < sparse
    y = np.ceil(rng.pareto(tail, n)) if base.discrete else 100 * (1 + rng.pareto(tail, n))
    y = y * claimed if base.has_zero_mass or family.startswith("zi_") else y
    return table.assign(zone=rng.integers(n // 4, size=n)), y.clip(max=1) if family == "bernoulli" else y


@pytest.mark.parametrize("name", WHOLE)
@settings(max_examples=settings().max_examples // 10)
@given(
    st.integers(0, 99),
    st.sampled_from(NAMES),
    st.sampled_from([12, 60, 300]),
    st.sampled_from([0.02, 0.1, 0.6]),
    st.sampled_from([0.9, 1.5, 4]),
)
def test_a_fit_gives_sane_prices_a_warning_or_a_clear_error(name, seed, family, n, sparse, tail):
    (table, y), kind = hard_table(seed, family, n, sparse, tail), getattr(glmmnet, name)
    roles = {"features": ["x", "use"]} | ({} if "groups" in kind.refused_roles else {"groups": ["zone"]})
    quick = {"max_epochs": 10} if name in ("GLMMNet", "EntityEmbeddingNet") else {}
    quick |= {"models": ["gamm", glmmnet.GLMMNet(max_epochs=10), "glmmboost"]} if name == "Blend" else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            model = kind(**kind.arguments_for_family(family), **roles, **quick, random_state=0).fit(table, y)
            prices = model.predict(table)
    except (InputError, FitError) as error:
        assert len(str(error)) > 40
        return
    assert not np.isnan(prices).any()
    assert model.warnings_ or (
        prices.sum() == pytest.approx(y.sum(), rel=0.1, abs=0.01) and prices.max() <= 10 * y.max() + 1
    )


def test_totals_that_are_far_out_are_named_in_the_summary_and_the_report(command):
    rng = np.random.default_rng(0)
    pd.DataFrame({"x": rng.normal(size=3000), "y": 1000 * (1 + rng.pareto(1.1, 3000))}).to_csv("a.csv", index=False)
    _, out, _ = command(
        "train", "model=glmm", "model.family=lognormal", "data.path=a.csv", "data.target=y", "output_dir=a"
    )
    with open("a/report.html", encoding="utf-8") as page:  # noqa: PTH123
        assert "times the actual ones" in out and "times the actual ones" in page.read()


@pytest.mark.parametrize(
    "model",
    [
        glmmnet.MixedLRMoE(experts=["gamma"] * 2, gate="linear", random_state=0),
        glmmnet.BoostedMixture(experts=["gamma"] * 3, random_state=0),
    ],
)
def test_a_class_that_narrows_onto_one_amount_names_it(model):
    rng = np.random.default_rng(0)
    y = np.where(rng.random(1500) < 0.3, 1204, rng.gamma(2, 700, 1500))
    with pytest.warns(FitWarning) as said:
        model.fit(pd.DataFrame({"x": rng.normal(size=1500)}), y)
    assert any("narrowed onto the amount 1204" in str(one.message) for one in said)


@pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
@pytest.mark.parametrize(
    "model",
    [
        glmmnet.GLMM(family="poisson"),
        glmmnet.GLMM(family="tweedie", power=1.5),
        glmmnet.GAMM(family="poisson"),
        glmmnet.ZIPCredibility(),
        glmmnet.ClusterWeightedModel(family="zi_poisson", n_clusters=2, n_starts=2, random_state=0),
        glmmnet.BoostedMixture(experts=["zero", "poisson"], mixing="linear", means="linear"),
        glmmnet.BoostedMixture(experts=["zero", "poisson"], max_trees=3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_one_claim_at_the_edge_of_the_data_gives_no_absurd_price(model):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 2)), columns=["age", "power"])
    y = np.arange(400) == table["age"][:400].argmax()
    assert model.fit(table[:400], y).predict(table).max() < 2


@pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
@pytest.mark.parametrize("kind", [glmmnet.MixedLRMoE, glmmnet.BoostedMixture])
def test_large_whole_numbers_are_counts_unless_they_vary_as_amounts_do(kind):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=300), "years": rng.uniform(0.5, 3, 300)})
    counts, costs = rng.poisson(300 * table["years"]), (rng.gamma(2, 400, 300) * (rng.random(300) < 0.5)).round()
    for y, discrete in ((counts, True), (costs, False)):
        model = kind(exposure="years", random_state=0).fit(table, y)
        assert model.predict_distribution(table).families[-1].discrete == discrete
