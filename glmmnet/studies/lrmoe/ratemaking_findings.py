"""The ratemaking studies' tables, numbered as in the paper."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from glmmnet.scoring.lorenz import ordered_lorenz
from glmmnet.studies.lrmoe.panels import HISTORIES, PERIODS, Panel
from glmmnet.studies.lrmoe.ratemaking_figures import density_figure, lorenz_figure, premium_figure
from glmmnet.studies.study import Findings, Results

BANDS = {"low": 0.25, "medium": 2.0, "high": np.inf}
"""The most that a class's mean may be, over the portfolio's. The paper bands by eye, and these cuts give its bands."""
COMPARED = "Mixed LRMoE"
CAPTIONS = {
    "table_3": "In place of the paper's Table 3: the range, mean and median of each covariate, over all years.",
    "table_3_response": "The last line of the paper's Table 3: the share of years with no claim, and the moments of "
    "the others. The paper's are 0.979, 3,908, 2,813, 1.12 and 1.04.",
    "tables_4_and_5": "In place of the paper's Tables 4 and 5, best first by the test year. Like the paper's training "
    "figure, given_own_effects uses effects fitted on the same claims, so it flatters a mixed model. The training "
    "ELBO does not: it is the log-likelihood, or with effects a lower bound on it, and gives the training AIC. "
    "std_error is that of the gap to the best. A token loss is smaller than any in training.",
    "gaps": "Not in the paper: the Mixed LRMoE's test log-likelihood less each other model's, split into whether a "
    "claim came, and how much was claimed, with standard errors. A positive gap favours the Mixed LRMoE.",
    "table_6": "In place of the first half of the paper's Table 6: each class's mean, sd and risk band, and its "
    "average chance in the test year by past claims. Low is under a quarter of the portfolio's mean, high over twice.",
    "table_6_bands": "In place of the second half of the paper's Table 6: those chances summed by risk band.",
    "table_7": "In place of the paper's Table 7: the test year's mean premium by past claims, beside the actual loss. "
    "Small, medium and large are thirds of past amounts, or 1, 2 and more claims.",
    "table_7_loadings": "The brackets of the paper's Table 7: how many percent more each history pays than one with no "
    "claim. That includes what the covariates charge. Experience alone is the premium over the a priori one.",
    "table_8": "In place of the paper's Table 8: Gini indices against a flat premium, and against the first model's. "
    "Only the test year's are evidence, since the effects were fitted on the training claims.",
    "figure_5": "In place of the paper's Figure 5: the positive losses, and each model's fitted distribution of them.",
    "figure_6": "In place of the paper's Figure 6: the test year's premiums of those with and without a past claim. "
    "Each group's bars sum to 1.",
    "figure_7": "In place of the paper's Figure 7: the share of losses against the share of a base premium, with "
    "policies in order of a model's premium over that base. Lower is better. The base is flat above, and the first "
    "model's premium below.",
}


def summarise(load: Callable[[], Panel], results: Results) -> Findings:
    panel, policies, classes = load(), results.table("policies"), results.table("classes")
    test = policies[policies["period"] == "test"]
    findings = {"table_3": _covariates(panel), "table_3_response": _response(panel)}
    findings["tables_4_and_5"] = _likelihoods(results.scores.set_index("model"), policies)
    if (test["model"] == COMPARED).any() and test["model"].nunique() > 1:
        findings["gaps"] = likelihood_gaps(policies)
    if len(classes):
        classes = classes.assign(risk=risk_bands(classes["mean"], _mean_rate(policies)))
        findings["table_6"] = classes.set_index(["model", "class"])
        findings["table_6_bands"] = classes.groupby(["model", "risk"], sort=False)[["no claim", "a claim"]].sum()
    findings["table_7"], findings["table_7_loadings"] = premiums_by_history(test)
    return findings | {
        "table_8": _gini_indices(policies),
        "figure_5": density_figure(policies, results.table("density"), panel.counted),
        "figure_6": premium_figure(test),
        "figure_7": lorenz_figure(policies),
    }


def _covariates(panel: Panel) -> pd.DataFrame:
    features = panel.table[panel.roles["features"]]
    numbers = features.select_dtypes("number").agg(["min", "max", "mean", "median"]).T
    return numbers.reindex(features.columns).assign(distinct=features.nunique()).rename_axis("covariate")


def _response(panel: Panel) -> pd.DataFrame:
    loss = panel.table["loss"]
    sizes = {"policyholders": panel.table[panel.group].nunique(), "rows": len(loss), "no_claim": (loss == 0).mean()}
    return pd.DataFrame([sizes | loss[loss > 0].agg(["mean", "std", "skew", "kurt"]).to_dict()])


def _mean_rate(policies: pd.DataFrame) -> float:
    training = policies[policies["period"] == "training"]
    return training["loss"].sum() / training["exposure"].sum()


def risk_bands(class_means: pd.Series, portfolio_mean: float) -> pd.Series:
    return pd.cut(class_means / portfolio_mean, [-np.inf, *BANDS.values()], labels=list(BANDS)).astype(str)


def _test_rows(policies: pd.DataFrame) -> pd.DataFrame:
    """A few token losses, smaller than any in training, can decide a sum of log probabilities, so they are marked."""
    training, test = (policies[policies["period"] == period] for period in PERIODS)
    least = training["loss"][training["loss"] > 0].min()
    return test.assign(token=test["loss"].between(0, least, inclusive="neither"))


def _by_model(test: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({name: part.to_numpy() for name, part in values.groupby(test["model"], sort=False)})


def _likelihoods(scores: pd.DataFrame, policies: pd.DataFrame) -> pd.DataFrame:
    test = _test_rows(policies)
    rows = _by_model(test, test["log_prob"])
    behind = rows.rsub(rows[rows.sum().idxmax()], axis=0)
    table = scores.drop(columns="run_seconds", errors="ignore").assign(
        given_own_effects=policies[policies["period"] == "training"].groupby("model")["log_prob"].sum(),
        training_aic=2 * (scores["n_parameters"] - scores["training_elbo"]),
        test_log_likelihood=rows.sum(),
        test_aic=2 * (scores["n_parameters"] - rows.sum()),
        behind_best=behind.sum(),
        std_error=behind.std() * np.sqrt(len(behind)),
        without_token_losses=test[~test["token"]].groupby("model")["log_prob"].sum(),
    )
    return table.sort_values("behind_best")


def likelihood_gaps(policies: pd.DataFrame) -> pd.DataFrame:
    """The three parts sum to the whole. Size is given that there was a claim."""
    test = _test_rows(policies)
    occurrence = np.log(test["no_claim"].where(test["loss"] == 0, 1 - test["no_claim"]))
    size = test["log_prob"] - occurrence
    parts = {
        "whole": test["log_prob"],
        "occurrence": occurrence,
        "size": size.where(~test["token"], 0),
        "token size": size.where(test["token"], 0),
    }
    columns: dict = {}
    for part, values in parts.items():
        rows = _by_model(test, values)
        gaps = rows.drop(columns=COMPARED).rsub(rows[COMPARED], axis=0)
        columns |= {part: gaps.sum(), f"{part} std_error": gaps.std() * np.sqrt(len(gaps))}
    return pd.DataFrame(columns).rename_axis("against")


def premiums_by_history(test: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean premiums; then their loadings, in percent, and their ratios to the same rows' a priori premiums."""
    groups = {HISTORIES[0]: HISTORIES[:1], "any claim": HISTORIES[1:]} | {name: [name] for name in HISTORIES[1:]}
    rows = {name: test[test["history"].isin(histories)] for name, histories in groups.items()}
    premium, a_priori = (
        pd.DataFrame({name: own.groupby("model", sort=False)[column].mean() for name, own in rows.items()})
        for column in ("premium", "a_priori")
    )
    experience = (premium / a_priori).add_suffix(" / a priori")
    premium.loc["actual loss"] = [own["loss"].mean() for own in rows.values()]
    loadings = 100 * (premium.iloc[:, 1:].div(premium[HISTORIES[0]], axis=0) - 1)
    return premium, loadings.join(experience)


def _gini_indices(policies: pd.DataFrame) -> pd.DataFrame:
    first = policies["model"].iloc[0]
    base = policies.loc[(policies["model"] == first) & (policies["period"] == "test"), "premium"]
    rows: dict[str, dict[str, float]] = {}
    for name, own in policies.groupby("model", sort=False):
        periods = {period: own[own["period"] == period] for period in PERIODS}
        curves = {key: ordered_lorenz(part["loss"], part["premium"], part["exposure"]) for key, part in periods.items()}
        if name != first:
            curves[f"test against {first}"] = ordered_lorenz(periods["test"]["loss"], periods["test"]["premium"], base)
        rows[name] = {}
        for title, curve in curves.items():
            rows[name] |= {title: curve.gini, f"{title} std_error": curve.std_error}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
