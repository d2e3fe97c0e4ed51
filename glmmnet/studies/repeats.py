"""Summaries over a study's repeats, in which a failed run is counted and not passed over."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from glmmnet.studies.study import Results, Run


def planned_scores(results: Results, runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each of ``runs``, with its labels and scores. Those that ``failed`` have no scores."""
    finished = {tuple(labels.items()): outcome.scores for labels, outcome in results.finished}
    found = ((run.labels, finished.get(tuple(run.labels.items()))) for run in runs)
    return pd.DataFrame([{**labels, **(scores or {}), "failed": scores is None} for labels, scores in found])


def over_repeats(
    scores: pd.DataFrame, by: str | list[str], columns: Sequence[str], statistic: str = "mean"
) -> pd.DataFrame:
    """A statistic of ``planned_scores`` by group. It is blank where a run failed, as the rest would flatter it."""
    groups = scores.reindex(columns=list(dict.fromkeys([*scores, *columns]))).groupby(by, sort=False)
    return groups[list(columns)].agg(statistic).mask(groups["failed"].any(), axis=0)


def run_counts(scores: pd.DataFrame, by: str | list[str]) -> pd.DataFrame:
    """How many ``runs`` each group of ``planned_scores`` has, and how many of them ``failed``."""
    return scores.groupby(by, sort=False)["failed"].agg(runs="size", failed="sum")
