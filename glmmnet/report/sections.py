"""What each part of the page says and shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmnet.models.base import Estimator
from glmmnet.report import plots
from glmmnet.report.baseline import fit_baseline, model_scores
from glmmnet.report.elements import MOST_ROWS, Picture, ScoreRow, Table, picture, score_rows, table
from glmmnet.report.review import Review
from glmmnet.report.structure import ranked_effects
from glmmnet.report.terms import attention_of, attention_summary
from glmmnet.report.wording import counted, number, text_of
from glmmnet.scoring.metrics import METRICS
from glmmnet.tables.checks import fold
from glmmnet.tables.columns import UNSEEN, Levels
from glmmnet.tables.roles import BOUND_ROLES, ROLE_NAMES

MOST_FACTORS = 50
EXTREME_LEVELS = 25

_CAPTIONS = {
    "lift": "A steep line separates good risks from bad. If the model is right, about 19 dots in 20 lie on their bars.",
    "lorenz": "The further below the diagonal, the better the ranking. Each Gini index has its 95% margin.",
    "pit": "Flat is right. A hump means that the forecasts are too wide, and a U that they are too narrow. An outcome "
    "on a point mass is placed at random within it.",
    "tail": "Dots above the band are large outcomes that the model thought too rare: its tail is too light.",
}


class ResponseSection(NamedTuple):
    name: str
    notes: list[str]
    scores: list[ScoreRow]
    baseline: str
    diagnostics: list[Picture]
    factors: list[Picture]
    factors_note: str


class GroupSection(NamedTuple):
    name: str
    summary: str
    figure: Picture
    levels: Table
    places: Picture | None


class ComparisonSection(NamedTuple):
    name: str
    summary: str
    pictures: list[Picture]
    tables: list[Table]


def facts(review: Review) -> dict[str, str]:
    """What was fitted, on which rows and columns."""
    model, roles = review.model, review.model.roles()
    found = {"Responses" if len(model.schema_.targets) > 1 else "Response": text_of(model.schema_.targets)}
    found |= {"Fitted on": counted(model.n_rows_), "Reviewed on": counted(len(review.table))}
    found["Rating factors"] = text_of(roles["features"]) or "none"
    named = {role: (_bounds if role in BOUND_ROLES else text_of)(roles[role]) for role in ROLE_NAMES[1:]}
    return found | {role.capitalize().replace("_", " "): text for role, text in named.items() if text}


def _bounds(named: Any) -> str:
    if isinstance(named, str):
        return named
    if isinstance(named, Mapping):
        return "; ".join(f"{response}: {_bounds(pair)}" for response, pair in named.items() if pair)
    return ", ".join(
        f"{name} ({end} bound)" for name, end in zip(named or (), ("lower", "upper"), strict=False) if name
    )


def columns(review: Review) -> Table:
    """Each feature and group, with how many of the reviewed rows are blank or new in it."""
    schema, described = review.model.schema_, {}
    for known in [*schema.features, *schema.groups]:
        new, blank = known.gaps(review.column(known.name))
        if isinstance(known, Levels):
            kind, levels = "group" if known in schema.groups else "category", len(known)
        else:
            kind, levels = "date" if known.dates else "yes or no" if known.yes_no else "number", None
        described[known.name] = (kind, levels, int(blank.sum()), int(new.sum()))
    headers = ["kind", "levels", "reviewed rows that are blank", "reviewed rows with a new level"]
    frame = pd.DataFrame(list(described.values()), list(described), headers, dtype=object)
    return table("Columns", frame.rename_axis("column"))


def settings(model: Estimator) -> Table:
    chosen = {name: text_of(value) or "none" for name, value in model.settings().items()}
    frame = pd.Series(chosen, name="value", dtype=object).drop(list(ROLE_NAMES)).rename_axis("setting").to_frame()
    return table("Settings", frame)


def response(review: Review, training: tuple[Any, Any] | None, given: Mapping[str, float] | None) -> ResponseSection:
    scores = model_scores(review, given)
    baseline = fit_baseline(review, training, [name for name in METRICS if given is None or name in scores])
    rivals = {} if baseline.premium is None else {"plain GLM": baseline.premium}
    diagnostics = [
        picture(plots.plot_lift(review), _CAPTIONS["lift"], keep=True),
        picture(plots.plot_lorenz(review, rivals), _CAPTIONS["lorenz"], keep=True),
        picture(plots.plot_pit(review), _CAPTIONS["pit"], keep=True),
        picture(plots.plot_tail_qq(review), _CAPTIONS["tail"], keep=True),
    ]
    rows = score_rows(scores, baseline.scores)
    return ResponseSection(review.name, _notes(review), rows, baseline.description, diagnostics, *_factors(review))


def _notes(review: Review) -> list[str]:
    notes = []
    if impossible := int((np.isinf(review.forecast.log_prob(np.nan_to_num(review.y))) & review.exact).sum()):
        notes.append(f"The model gives no chance at all to the outcome in {counted(impossible)}. Check those values.")
    if review.cap < np.inf:
        notes.append(
            f"The mean is infinite for {np.isinf(review.mean).sum():,} rows: the fitted tail is too heavy for it to "
            f"exist. The figures cap both outcomes and forecasts at {number(review.cap)}. The scores are not capped."
        )
    if not review.exact.all():
        notes.append(
            f"{(~review.exact).sum():,} rows are censored. The scores leave them out, but for the censored "
            "log-likelihood. In the figures each counts for what the model expects within its interval."
        )
    if review.window.bounded.any():
        notes.append(
            f"{review.window.bounded.sum():,} rows are truncated. Expected values, the PIT and the Q-Q plot allow for "
            "that. Most scores do not, which favours the plain GLM: it is fitted to the values as they were recorded."
        )
    return notes


def _factors(review: Review) -> tuple[list[Picture], str]:
    if (importance := plots.feature_importance(review)).empty:
        return [], ""
    caption = "How far a row's price moves, on average, when the column is shuffled among the rows."
    pictures = [picture(plots.plot_importance(review, importance), caption)]
    features = importance.index[importance.index.isin(review.model.roles()["features"])]
    for name in features[:MOST_FACTORS]:
        pictures += [
            picture(plot(review, name)) for plot in (plots.plot_actual_expected, plots.plot_partial_dependence)
        ]
    cut = f"The {MOST_FACTORS} most important of {len(features):,} are shown." if len(features) > MOST_FACTORS else ""
    return pictures, cut


def group(review: Review, name: str) -> GroupSection:
    model = review.model
    ranked = ranked_effects(model, name).iloc[::-1]
    neutral = int("relativity" in ranked)
    clear = ((ranked["lower"] > neutral) | (ranked["upper"] < neutral)).sum()
    new = (review.rows.groups[:, [known.name for known in model.schema_.groups].index(name)] == UNSEEN).sum()
    summary = (
        f"{len(ranked):,} levels, whose effects have a prior standard deviation of {number(model.group_sd_[name], 3)}. "
        + ("A relativity multiplies the price. " if neutral else "Effects are on the model's own scale. ")
        + f"The 95% interval excludes {neutral} for {clear:,} of them."
        + (f" {new:,} reviewed rows have a new level, and are priced from the prior." if new else "")
    )
    if len(ranked) <= MOST_ROWS:
        levels = table("All levels", ranked)
    else:
        note = "random_effects.csv in the run folder, or the model's random_effects method, gives every level."
        extremes = pd.concat([ranked.head(EXTREME_LEVELS), ranked.tail(EXTREME_LEVELS)])
        levels = table(f"The {EXTREME_LEVELS} highest and lowest levels", extremes, note)
    places = None if model.places(name) is None else picture(plots.plot_map(model, name))
    return GroupSection(name, summary, picture(plots.plot_random_effects(model, name)), levels, places)


def classes(review: Review) -> Picture | None:
    if review.model.class_probabilities(review.table.iloc[:1]).columns.empty:
        return None
    return picture(plots.plot_classes(review), "The chance of each class before the outcome is seen.")


def terms(review: Review) -> tuple[list[Picture], list[Table]]:
    """The model's own curves and pairs, or its attention weights."""
    names = [name for name in review.model.terms() if name not in review.model.effect_groups]
    pictures = [picture(plots.plot_term(review, name)) for name in names[: MOST_FACTORS + 20]]
    if (weights := attention_of(review)) is None or weights.columns.empty:
        return pictures, []
    caption = "A weight near zero marks an idle feature, a narrow one a line, a wide one a curve or a pair."
    return [*pictures, picture(plots.plot_attention(review), caption)], [
        table("Attention weights", attention_summary(weights))
    ]


def comparison(review: Review, against: Any) -> ComparisonSection:
    found, features = plots.Comparison.of(review, against), review.model.roles()["features"][:MOST_FACTORS]
    moved, curve = (
        review.size[(np.abs(found.changes) > 0.1) & (found.current > 0)].sum() / review.size.sum(),
        found.lorenz(),
    )
    summary = (
        f"The model's prices total {number(found.level, 3)} times those of {found.name}. The figures make the totals "
        f"equal; {moved:.0%} of the {review.size_name} then moves by more than 10%."
    )
    if curve is not None:
        clear = "more than chance explains" if curve.gini > 1.96 * curve.std_error else "no clear gain"
        summary += f" The Gini index against them is {curve.gini:.3f} ± {1.96 * curve.std_error:.3f}: {clear}."
    if free := int((found.current == 0).sum()):
        summary += f" Rows whose current price is zero have no relative change, which leaves out {counted(free)}."
    if fold(found.name) in map(fold, review.model.roles()["features"]):
        summary += " The model has these prices among its features, so the two are not independent."
    pictures = [
        picture(plots.plot_double_lift(found), "The better price is the line that the dots follow.", keep=True),
        picture(plots.plot_ordered_lorenz(found), "Below the diagonal, the model finds risks that are now mispriced."),
        picture(plots.plot_dislocation(found), "How much of the book would pay how much more or less."),
        *(picture(plots.plot_dislocation(found, name)) for name in features),
    ]
    tables = []
    for name in (None, *features):
        frame = found.dislocation(name)
        shares = {
            key: frame[key].map("{:.1%}".format, na_action="ignore")
            for key in frame
            if key.startswith(("share", "change"))
        }
        tables.append(table("Dislocation" + (f" by {name}" if name else ""), frame.assign(**shares)))
    return ComparisonSection(found.name, summary, pictures, tables)
