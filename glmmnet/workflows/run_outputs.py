"""What a training run leaves in its folder, and says at its end."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from glmmnet.models.base import Estimator
from glmmnet.tables.atomic import write_text
from glmmnet.tables.writing import write_table
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.dashboard import log_run
from glmmnet.workflows.prices import price_table
from glmmnet.workflows.run_folder import all_at_once, write_json

FILES = MODEL, METRICS, PREDICTIONS, EFFECTS, REPORT, CONFIG = (
    "model.glmmnet",
    "metrics.json",
    "predictions.csv",
    "random_effects.csv",
    "report.html",
    "config.yaml",
)
TENSORBOARD, CSV, CHECKPOINTS = "tensorboard", "csv", "checkpoints"


class Run(NamedTuple):
    """``scores`` are on the test rows, or on the training rows where there are none. ``training`` may be a sample."""

    model: Estimator
    target: str | list[str]
    n_training_rows: int
    training: pd.DataFrame
    test: pd.DataFrame
    scores: dict[str, float]
    validation_loss: float
    seconds: float
    against: Any = None

    @property
    def scored_on(self) -> str:
        return "test" if len(self.test) else "train"


def write_outputs(run: Run, folder: Path, config: str, runtime: Runtime, report: bool) -> None:
    scored, model, figures = run.test if len(run.test) else run.training, run.model, dict[str, Any]()
    facts = {"rows": {"train": run.n_training_rows, "test": len(run.test)}, "fit_seconds": round(run.seconds, 3)}
    with all_at_once(folder, FILES) as new:
        model.save(new / MODEL)
        write_text(new / CONFIG, config)
        scores = {run.scored_on: run.scores, "validation_loss": run.validation_loss}
        write_json(new / METRICS, scores | facts | {"used": model.used_})
        write_table(price_table(model, scored), new / PREDICTIONS)
        write_table(_all_effects(model), new / EFFECTS)
        if report:
            from glmmnet.report.page import report_page

            training = (run.training, run.training[run.target]) if len(run.test) else None
            page, figures = report_page(model, scored, scored[run.target], training, run.scores, run.against)
            write_text(new / REPORT, page)
    log_run(runtime, model, {f"{run.scored_on}/{name}": value for name, value in run.scores.items()}, figures)


def _all_effects(model: Estimator) -> pd.DataFrame:
    tables = {group: model.random_effects(group).rename(index=str) for group in model.effect_groups}
    if not tables:
        return pd.DataFrame(columns=["group", "level", "mean", "sd", "lower", "upper", "n_rows"])
    return pd.concat(tables, names=["group", "level"]).reset_index()


def summary(run: Run, folder: Path) -> str:
    """A few lines for the terminal."""
    model = run.model
    lines = [f"{type(model).__name__} fitted to {run.n_training_rows:,} rows in {run.seconds:.1f} s."]
    for group in model.effect_groups:
        lines.append(f"  {group}: {len(model.random_effects(group)):,} levels, sd {model.group_sd_[group]:.4g}")
    where = f"{len(run.test):,} test rows" if len(run.test) else "the training rows, since none were held out"
    width = max(map(len, run.scores), default=0)
    lines += [f"Scores on {where}:", *(f"  {name:<{width}}  {value:.6g}" for name, value in run.scores.items())]
    lines += [f"Warning: {warning}" for warning in model.warnings_]
    written = [name for name in (*FILES, TENSORBOARD, CSV) if (folder / name).exists()]
    return "\n".join([*lines, f"Wrote {folder}: {', '.join(written)}"])
