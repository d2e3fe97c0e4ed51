"""The tables of the GLMMNet paper's simulation study."""

from __future__ import annotations

import pandas as pd

from glmmnet.scoring.paired import wilcoxon_p_value
from glmmnet.studies.candidates import PAPER_NAMES, reference_among
from glmmnet.studies.glmmnet.figures import plot_category_sizes, plot_densities, plot_effects, plot_scores
from glmmnet.studies.glmmnet.samples import PUBLISHED_SCORES
from glmmnet.studies.study import Findings, Results

SCORES = ("crps", "rmse", "mae", "category_rmse", "nll")
_MEAN = "by model and environment, as the mean over the repeats."
CAPTIONS = {
    "crps_ratio": f"The test CRPS over the true distribution's, so 1 is the best possible, {_MEAN} The paper has none.",
    **{name: f"The test {name}, {_MEAN} It sums up the paper's Figures 3.1, C.1 and C.2." for name in SCORES},
    "wilcoxon": "Signed-rank tests over the repeats, as the paper's section 3.4 quotes them.",
    "*_over_published": "Our mean score over that of the paper's counterpart, on the authors' own samples.",
    "effects_correlation": "The correlation of fitted and true effects, which is the paper's Figure C.3 as a number.",
    "effects_coverage": "The share of true effects within their 95% intervals. The paper has none.",
    "time": "CPU seconds by model. The paper has none.",
    "scores_*": "Test scores over the repeats: the paper's Figures 3.1, 3.3, C.1 and C.2.",
    "densities_*": "True and predicted densities of low, middle and high categories: the paper's Figure 3.2.",
    "effects": "Fitted against true effects: the paper's Figure C.3.",
    "category_sizes": "Rows by category, balanced and skewed: the paper's Figure B.1.",
}


def summarise_simulations(results: Results, published: pd.DataFrame | None = None) -> Findings:
    scores, densities, effects = results.scores, results.table("densities"), results.table("effects")
    reference = reference_among(scores["model"])
    findings = {name: _by_environment(scores, name) for name in ("crps_ratio", *SCORES)}
    findings["wilcoxon"] = _wilcoxon_tests(scores, reference)
    if published is not None:
        findings |= {
            f"{name}_over_published": _over_published(scores, published, name) for name in PUBLISHED_SCORES.values()
        }
    if "effects_correlation" in scores:
        findings |= {name: _by_environment(scores, name) for name in ("effects_correlation", "effects_coverage")}
    findings["time"] = _time(scores)
    findings = {name: table for name, table in findings.items() if len(table)}
    for environment, own in scores.groupby("environment"):
        findings[f"scores_{environment}"] = plot_scores(own, reference)
    if len(densities):
        findings |= {f"densities_{number}": plot_densities(own) for number, own in densities.groupby("environment")}
    if len(effects):
        findings["effects"] = plot_effects(effects[effects["model"] == reference_among(effects["model"])])
    return findings | {"category_sizes": plot_category_sizes()}


def _by_environment(scores: pd.DataFrame, name: str) -> pd.DataFrame:
    """A score's mean over the repeats, with one row a model and one column an environment."""
    table = scores.pivot_table(values=name, index="model", columns="environment", sort=False)
    return table.sort_index(axis=1).add_prefix("environment_").rename_axis(columns=None)


def _wilcoxon_tests(scores: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Each model against the reference, and the paper's own pair, over the repeats that both finished."""
    pairs = [(model, reference) for model in scores["model"]] + [("entity_embedding_paper", "glmmnet_paper")]
    found = []
    for environment, own in scores.groupby("environment"):
        by_model = {model: runs.set_index("repeat")[list(SCORES)] for model, runs in own.groupby("model")}
        for model, against in dict.fromkeys(pairs):
            if model == against or not {model, against} <= by_model.keys():
                continue
            one, other = by_model[model].align(by_model[against], join="inner")
            if len(one):
                labels = {"environment": environment, "model": model, "against": against, "repeats": len(one)}
                p_values = {f"p_{name}": wilcoxon_p_value(one[name], other[name]) for name in SCORES}
                found.append(labels | {"crps_wins": int((one["crps"] < other["crps"]).sum())} | p_values)
    return pd.DataFrame(found)


def _over_published(scores: pd.DataFrame, published: pd.DataFrame, name: str) -> pd.DataFrame:
    """Our mean score over that of the paper's counterpart, on the runs that both have."""
    ours = scores.assign(paper=scores["model"].map(PAPER_NAMES)).dropna(subset="paper")
    both = ours.merge(published.dropna(subset=name), on=["environment", "repeat", "paper"], suffixes=("", "_published"))
    return _by_environment(both, name) / _by_environment(both, f"{name}_published")


def _time(scores: pd.DataFrame) -> pd.DataFrame:
    with_total = pd.concat([scores, scores.assign(model="all")]).groupby("model", sort=False)
    return with_total.agg(
        runs=("cpu_seconds", "size"), cpu_seconds_a_fit=("fit_cpu_seconds", "mean"), cpu_seconds=("cpu_seconds", "sum")
    )
