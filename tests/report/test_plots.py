"""The numbers behind each plot, against sums written out here and against a known truth."""

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import glmmnet
from glmmnet.distributions.components import Members
from glmmnet.distributions.registry import make_family
from glmmnet.report import plots, style
from glmmnet.report.bands import bands_of
from glmmnet.report.baseline import fit_baseline, plain_family
from glmmnet.report.wording import number
from glmmnet.scoring.intervals import Interval


@pytest.fixture(scope="module")
def review(frequency, policies):
    return plots.Review(frequency, policies[4000:], policies["claims"][4000:])


def drawn(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label().startswith(label)).get_ydata()


def test_actual_and_expected_are_rates_per_unit_of_exposure(review):
    sums = (
        review.table.assign(price=review.model.predict(review.table)).groupby("fuel")[["claims", "price", "expo"]].sum()
    )
    figure = plots.plot_actual_expected(review, "fuel")
    np.testing.assert_allclose(drawn(figure, "actual"), sums["claims"] / sums["expo"])
    np.testing.assert_allclose(drawn(figure, "expected"), sums["price"] / sums["expo"])
    np.testing.assert_allclose([bar.get_height() for bar in figure.axes[1].patches], sums["expo"] / sums["expo"].sum())
    assert [text.get_text() for text in figure.axes[1].get_xticklabels()] == ["diesel", "petrol"]


def test_lift_has_tenths_of_the_exposure_in_order_of_price(review):
    np.testing.assert_allclose(np.bincount(review.ranks(10), review.exposure) / review.exposure.sum(), 0.1, atol=0.005)
    figure = plots.plot_lift(review)
    assert (np.diff(drawn(figure, "expected")) > 0).all()
    assert drawn(figure, "actual").mean() == pytest.approx(review.y.sum() / review.exposure.sum(), rel=0.01)


def test_the_lorenz_curve_of_a_flat_tariff_is_the_diagonal(review):
    figure = plots.plot_lorenz(review, {"flat": review.exposure})
    np.testing.assert_allclose(drawn(figure, "flat: Gini"), np.linspace(0, 1, 200), atol=1e-9)
    assert drawn(figure, "model")[100] < 0.4


def test_pit_and_tail_plots_tell_a_right_model_from_a_light_tail(review):
    assert stats.kstest(review.pit, "uniform").pvalue > 0.01
    assert np.mean([bar.get_height() for bar in plots.plot_pit(review).axes[0].patches[:20]]) == pytest.approx(1)
    assert "off the scale" not in plots.plot_tail_qq(review).axes[0].get_legend_handles_labels()[1]
    stormy = plots.Review(review.model, review.table, np.where(np.arange(2000) < 3, 40, review.y))
    assert len(drawn(plots.plot_tail_qq(stormy), "off the scale")) == 3


def test_partial_dependence_and_importance_recover_the_coefficients(review):
    estimates = review.model.coefficients()["estimate"]
    ages, fuels = (plots.partial_dependence(review, name) for name in ("age", "fuel"))
    np.testing.assert_allclose(np.diff(np.log(ages)) / np.diff(ages.index), estimates["age"])
    assert abs(np.log(fuels["petrol"] / fuels["diesel"])) == pytest.approx(abs(estimates.filter(like="fuel").item()))
    np.testing.assert_array_equal(plots.plot_partial_dependence(review, "age").axes[0].lines[0].get_ydata(), ages)
    importance = plots.feature_importance(review)
    assert (importance.index[0], importance.index[-1]) == ("age", "colour")


def test_effects_are_drawn_as_relativities(frequency):
    points = plots.plot_random_effects(frequency).axes[0].lines[0].get_ydata()
    effects = frequency.random_effects()
    np.testing.assert_allclose(points, np.sort(frequency.relativities()["mean"]))
    np.testing.assert_allclose(points, np.sort(np.exp(effects["mean"] + effects["sd"] ** 2 / 2)), rtol=0.005)


def test_bands_name_blanks_dates_and_new_levels():
    rng, n = np.random.default_rng(0), 400
    table = pd.DataFrame(
        {
            "age": np.r_[np.nan, rng.integers(18, 80, n - 1)],
            "value": rng.lognormal(10, 3, n),
            "start": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "make": rng.choice([f"make {i}" for i in range(25)], n),
        }
    )
    y = rng.normal(size=n)
    model = glmmnet.GLMM().fit(table, y)
    table.loc[1, "make"] = "unheard of"
    review = plots.Review(model, table, y)
    named = {name: np.array(bands.labels)[bands.codes] for name in table for bands in [bands_of(review, name)]}
    assert (named["age"][0], named["make"][1]) == ("(blank)", "(new)")
    assert set(table["age"][named["age"] == "30–34"]) == {30, 31, 32, 33, 34}
    assert pd.Series(named["value"]).value_counts().max() < n / 5
    assert len(set(named["make"])) == 18 and "(others)" in named["make"]
    first_days = [label.removeprefix("from ") for label in named["start"] if label.startswith("from")]
    assert (table["start"][np.char.startswith(named["start"], "from")] >= pd.to_datetime(first_days)).all()
    for name in table:
        plots.plot_partial_dependence(review, name).draw_without_rendering()


@pytest.mark.parametrize(
    ("family", "parameters", "truth"),
    [
        ("poisson", {"rate": 4.0}, stats.poisson(4)),
        ("gaussian", {"mean": 3.0, "dispersion": 9.0}, stats.norm(3, 3)),
        ("gamma", {"mean": 3.0, "dispersion": 0.5}, stats.gamma(2, scale=1.5)),
    ],
)
@pytest.mark.parametrize("cap", [np.inf, 4.0])
def test_the_mean_within_an_interval(family, parameters, truth, cap):
    low, high = np.array([2, -np.inf, 5]), np.array([6, 3, np.inf])
    tensors = {name: torch.tensor(value).double() for name, value in parameters.items()}
    forecast = glmmnet.PredictiveDistribution([Members(make_family(family), torch.zeros(1, 3).double(), tensors)])
    ends = zip(np.maximum(low, truth.support()[0]), high, strict=True)
    expected = [truth.expect(lambda y: np.minimum(y, cap), lb=a, ub=b, conditional=True) for a, b in ends]
    np.testing.assert_allclose(Interval(low, high).mean(forecast, cap), expected, rtol=1e-6)


def test_a_right_model_looks_right_under_censoring_and_truncation(limited):
    model, table = limited
    cost, count = (plots.Review(model, table, table[["count", "cost"]], name) for name in ("cost", "count"))
    assert (~cost.exact).mean() > 0.15
    assert stats.kstest(cost.pit, "uniform").pvalue > 0.01
    assert cost.actual.sum() == pytest.approx(cost.expected.sum(), rel=0.02)
    assert (cost.size_name, count.size_name) == ("rows", "exposure")
    shares = [bar.get_width() for bar in plots.plot_classes(count).axes[0].patches]
    np.testing.assert_allclose(shares, model.class_probabilities(table).mean())


@pytest.mark.parametrize(
    ("experts", "chosen"),
    [
        (["zero", "poisson"], "poisson"),
        (["poisson", "gamma_count"], "poisson"),
        (["negative_binomial"] * 2, "negative_binomial"),
        (["zi_lognormal"], "tweedie"),
        (["gamma", "pareto"], "gamma"),
        (["pareto"], "gamma"),
        (["gaussian", "gamma"], "gaussian"),
    ],
)
def test_the_baseline_has_the_support_of_the_model(experts, chosen):
    assert plain_family([make_family(name) for name in experts])["family"] == chosen


def test_the_baseline_is_fitted_with_weights_that_the_reviewed_rows_lack(policies):
    rates = policies["claims"] / policies["expo"]
    model = glmmnet.GLMM(family="poisson", features=["age"], weights="expo").fit(policies, rates)
    review = plots.Review(model, policies[["age"]], policies["claims"])
    np.testing.assert_allclose(fit_baseline(review, (policies, rates), ["nll"]).premium, review.premium)


def test_bad_requests_are_explained(review, tmp_path):
    for call, message in (
        (lambda: plots.plot_actual_expected(review, "aeg"), "Did you mean 'age'"),
        (lambda: plots.plot_classes(review), "no latent classes"),
        (lambda: plots.Review(review.model, review.table, review.y * np.nan), "cannot be blank"),
        (lambda: style.save_figure(plots.plot_pit(review), tmp_path / "pit.doc"), "file ending"),
    ):
        with pytest.raises(glmmnet.InputError, match=message):
            call()


def test_a_figure_is_saved_with_dollars_as_text_and_no_setting_changed(tmp_path):
    before = dict(mpl.rcParams.items()) | {"backend": None}
    figure, (axes,) = style.new_figure()
    style.label(axes, r"$5 to $\oops{")
    style.save_figure(figure, tmp_path / "figure.png")
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"]
    assert dict(mpl.rcParams.items()) | {"backend": None} == before


def test_numbers_read_plainly():
    values = [0.0, 1200.0, 1234567.8, -0.0123456, 3e-9, np.inf, np.nan]
    assert list(map(number, values)) == ["0", "1,200", "1,234,568", "−0.01235", "3e−09", "∞", ""]
