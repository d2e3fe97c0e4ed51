"""What a study is: independent runs, and a summary of their results.

A study's file has one function that returns a ``Study``, and conf/experiment/NAME.yaml names it under ``_target_``.
Its parameters are the ``experiment.*`` settings; those called ``seed`` and ``data`` are filled in from the command.
The YAML's ``tiny`` mapping holds the settings of ``tiny=true``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import pandas as pd
from matplotlib.figure import Figure

from glmmnet.training.runtime import Runtime

Labels = Mapping[str, str | int | float]


@dataclass(frozen=True)
class Outcome:
    """One run's scores, and any tables that the summary needs. A table's index is not kept.

    The runner fills in ``warnings``, from those that the run's fits gave.
    """

    scores: Mapping[str, float]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Run:
    """``labels`` name the run, as in {"model": "glmm", "data": "belgian", "seed": 0}.

    ``work`` is a ``functools.partial`` of a module-level function, with only a ``Runtime`` left to give, by position.
    It is sent to another process, and its arguments identify a finished run, so keep them small and plain.
    """

    labels: Labels
    work: Callable[[Runtime], Outcome]


@dataclass(frozen=True)
class Results:
    """The runs that finished, in the study's order."""

    finished: Sequence[tuple[Labels, Outcome]]

    @property
    def scores(self) -> pd.DataFrame:
        """One row a run: its labels, then its scores."""
        return pd.DataFrame([{**labels, **outcome.scores} for labels, outcome in self.finished])

    def tidy(self) -> pd.DataFrame:
        """One row a score: the run's labels, ``metric`` and ``value``."""
        scores = ((labels, *score) for labels, outcome in self.finished for score in outcome.scores.items())
        return pd.DataFrame([{**labels, "metric": name, "value": value} for labels, name, value in scores])

    def table(self, name: str) -> pd.DataFrame:
        """Every run's table of that name, stacked, with the run's labels as further columns."""
        parts = [outcome.tables[name].assign(**labels) for labels, outcome in self.finished if name in outcome.tables]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


Findings = Mapping[str, pd.DataFrame | Figure]
"""By name. A table goes to NAME.csv and into summary.md, with its index if that is named; a figure to NAME.png."""


@dataclass(frozen=True)
class Study:
    """``summarise`` must cope with runs that are missing because they failed.

    A ``timed`` study does one run at a time, unless it is told otherwise. ``captions`` say what each finding shows,
    and which of a paper's tables or figures it answers. They go by its name, or by a pattern such as "scores_*".
    """

    runs: Sequence[Run]
    summarise: Callable[[Results], Findings]
    timed: bool = False
    captions: Mapping[str, str] = field(default_factory=dict)

    def caption(self, finding: str) -> str:
        return next(
            (
                text
                for name, text in sorted(self.captions.items(), key=lambda item: item[0] != finding)
                if fnmatchcase(finding, name)
            ),
            "",
        )
