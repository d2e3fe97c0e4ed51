"""GLMM beside lme4 1.1.31 (by ML), glmmTMB 1.1.5, survival 3.5.3 and R's glm."""

import numpy as np
import pandas as pd
import pytest

from glmmnet import GLMM, read_table

INJURY = ["OpTime", "Legal", "InjNb"]


def assert_coefficients(found, estimates, errors):
    np.testing.assert_array_less(np.abs(found["estimate"] - estimates), 0.1 * np.array(errors))
    np.testing.assert_allclose(found["std_error"], errors, rtol=0.03)


@pytest.fixture
def reference(public_data):
    return lambda name, **options: pd.read_csv(public_data / "reference" / f"{name}.csv", **options)


@pytest.fixture(scope="module")
def injury(public_data):
    return read_table(public_data / "ausautoBI8999.rda")


def test_three_nested_groups_of_counts(reference):
    ticks = reference("grouseticks", dtype={"YEAR": str})
    model = GLMM(family="poisson", features=["YEAR", "cHEIGHT"], groups=["INDEX", "LOCATION", "BROOD"])
    model.fit(ticks, ticks["TICKS"])
    assert model.group_sd_ == pytest.approx({"LOCATION": 0.5287, "BROOD": 0.75, "INDEX": 0.5415}, rel=0.1)
    assert_coefficients(model.coefficients(), [0.37278, 1.18042, -0.97868, -0.023761], [0.196, 0.238, 0.263, 0.00344])


def test_nested_gaussians_are_exact(reference):
    pastes = reference("Pastes")
    model = GLMM(features=[], groups=["batch", "sample"]).fit(pastes, pastes["strength"])
    assert model.group_sd_ == pytest.approx({"batch": 1.09507, "sample": 2.90407}, rel=0.003)
    assert (model.dispersion_**0.5, model.elbo_) == pytest.approx((0.82341, -123.997), rel=1e-3)
    assert_coefficients(model.coefficients(), [60.0533], [0.642])


def test_correlated_slopes(reference):
    sleep = reference("sleepstudy")
    model = GLMM(features=["Days"], groups=["Subject"], slopes={"Subject": ["Days"]}).fit(sleep, sleep["Reaction"])
    covariance = model.group_covariance("Subject")
    sds = np.sqrt(np.diag(covariance))
    assert [*sds, model.dispersion_**0.5, model.elbo_] == pytest.approx([23.780, 5.7168, 25.592, -875.970], rel=0.002)
    assert covariance.loc["intercept", "Days"] / sds.prod() == pytest.approx(0.081, abs=0.003)
    assert_coefficients(model.coefficients(), [251.405, 10.4673], [6.632, 1.502])


def test_a_variance_that_follows_a_feature(reference):
    sleep = reference("sleepstudy")
    model = GLMM(features=["Days"], groups=["Subject"], dispersion_features=["Days"]).fit(sleep, sleep["Reaction"])
    assert_coefficients(model.coefficients(), [252.834, 10.093], [8.017, 0.803])
    assert model.coefficients("dispersion")["estimate"].tolist() == pytest.approx([6.0693, 0.16638], rel=0.002)
    assert model.group_sd_["Subject"] == pytest.approx(30.94, rel=0.01)


@pytest.mark.parametrize(
    ("zero_features", "estimates", "errors", "zero", "sd"),
    [
        (None, [-0.99172, 2.27614, -0.10763], [0.241, 0.323, 0.155], [-0.46779], 0.5204),
        (["mined"], [0.16642, 1.16687, -0.18555], [0.178, 0.190, 0.066], [1.27826, -1.87365], 0.1476),
    ],
)
def test_zero_inflated_counts(reference, zero_features, estimates, errors, zero, sd):
    table = reference("Salamanders")
    table["mined"] = (table["mined"] == "no").astype(int)
    model = GLMM(family="zi_poisson", features=["mined", "cover"], groups=["site"], zero_features=zero_features)
    model.fit(table, table["count"])
    assert_coefficients(model.coefficients(), estimates, errors)
    assert model.coefficients("zero")["estimate"].tolist() == pytest.approx(zero, abs=0.02)
    assert model.group_sd_["site"] == pytest.approx(sd, rel=0.1)


def test_pearsons_dispersion(injury):
    model = GLMM(family="gamma", features=INJURY, dispersion="pearson").fit(injury, injury["AggClaim"])
    assert_coefficients(
        model.coefficients(), [8.01695, 0.034951, 0.20444, 0.16042], [0.0288, 0.000392, 0.0222, 0.00781]
    )
    assert model.dispersion_ == pytest.approx(2.4814, rel=1e-3)


def test_a_gammas_dispersion_that_follows_features(injury):
    model = GLMM(family="gamma", features=INJURY, dispersion_features=INJURY[:2]).fit(injury, injury["AggClaim"])
    assert_coefficients(
        model.coefficients(), [8.02454, 0.034756, 0.22198, 0.15533], [0.0184, 0.000243, 0.0144, 0.00464]
    )
    assert model.coefficients("dispersion")["estimate"].tolist() == pytest.approx(
        [-0.07851, 0.0059333, -0.42059], 0.005
    )


@pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")
@pytest.mark.parametrize("role", [{"policy_limit": "limit"}, {"censoring": ("low", None)}])
def test_a_censored_lognormal(injury, role):
    table = injury.assign(limit=1e5, low=np.where(injury["AggClaim"] >= 1e5, 1e5, np.nan))
    model = GLMM(family="lognormal", features=INJURY, **role).fit(table, table["AggClaim"].clip(upper=1e5))
    assert_coefficients(
        model.coefficients(), [7.36579, 0.031980, 0.42788, 0.20328], [0.0203, 0.000279, 0.0157, 0.00554]
    )
    assert model.dispersion_**0.5 == pytest.approx(1.09911, rel=1e-3)


def test_the_overdispersed_poisson(public_data):
    fund = read_table(public_data / "LGPIF.rda")
    model = GLMM(family="poisson", features=["CoverageBC", "lnDeductBC"], dispersion="pearson").fit(
        fund, fund["FreqBC"]
    )
    assert_coefficients(model.coefficients(), [-1.79938, 0.0020579, 0.19171], [0.2846, 0.0000879, 0.0375])
    assert model.dispersion_ == pytest.approx(10.816, rel=1e-3)
    forecast = model.predict_distribution(fund[:50])
    np.testing.assert_allclose(forecast.variance(), model.dispersion_ * forecast.mean())
