"""What a training run leaves in its folder, and says at its end."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from glmmnet.models.base import Estimator
from glmmnet.tables.atomic import write_text
from glmmnet.tables.writing import write_table
from glmmnet.training.monitor import event_writer
from glmmnet.workflows.prices import price_table
from glmmnet.workflows.run_folder import write_json

FILES = MODEL, METRICS, PREDICTIONS, EFFECTS, REPORT, CONFIG = (
    "model.glmmnet",
    "metrics.json",
    "predictions.csv",
    "random_effects.csv",
    "report.html",
    "config.yaml",
)
TENSORBOARD, CHECKPOINTS = "tensorboard", "checkpoints"


class Run(NamedTuple):
    """``scores`` are on the test rows, or on the training rows where there are none."""

    model: Estimator
    target: str | list[str]
    training: pd.DataFrame
    test: pd.DataFrame
    scores: dict[str, float]
    validation_loss: float
    seconds: float

    @property
    def scored_on(self) -> str:
        return "test" if len(self.test) else "train"


def write_outputs(run: Run, folder: Path, config: str, log_dir: Path | None, report: bool) -> None:
    scored = run.test if len(run.test) else run.training
    prices = price_table(run.model, scored)
    run.model.save(folder / MODEL)
    write_text(folder / CONFIG, config)
    (folder / REPORT).unlink(missing_ok=True)
    figures = {"rows": {"train": len(run.training), "test": len(run.test)}, "fit_seconds": round(run.seconds, 3)}
    write_json(folder / METRICS, {run.scored_on: run.scores, "validation_loss": run.validation_loss, **figures})
    write_table(prices, folder / PREDICTIONS)
    write_table(_all_effects(run.model), folder / EFFECTS)
    if log_dir is not None:
        _log_hyperparameters(run, log_dir)
    if report:
        from glmmnet.report.page import write_report

        training = (run.training, run.training[run.target]) if len(run.test) else None
        write_report(run.model, scored, scored[run.target], folder / REPORT, training=training, scores=run.scores)


def _all_effects(model: Estimator) -> pd.DataFrame:
    tables = {group: model.random_effects(group).rename(index=str) for group in model.effect_groups}
    if not tables:
        return pd.DataFrame(columns=["group", "level", "mean", "sd", "lower", "upper", "n_rows"])
    return pd.concat(tables, names=["group", "level"]).reset_index()


def _log_hyperparameters(run: Run, log_dir: Path) -> None:
    settings = {"model": type(run.model).__name__, **run.model.get_params(deep=False)}
    shown = {name: value if isinstance(value, int | float | str) else str(value) for name, value in settings.items()}
    scores = {f"{run.scored_on}/{name}": value for name, value in run.scores.items()}
    with closing(event_writer(log_dir)) as writer:
        writer.add_hparams(shown, scores, run_name=".")


def summary(run: Run, folder: Path) -> str:
    """A few lines for the terminal."""
    model = run.model
    lines = [f"{type(model).__name__} fitted to {len(run.training):,} rows in {run.seconds:.1f} s."]
    for group in model.effect_groups:
        lines.append(f"  {group}: {len(model.random_effects(group)):,} levels, sd {model.group_sd_[group]:.4g}")
    where = f"{len(run.test):,} test rows" if len(run.test) else "the training rows, since none were held out"
    width = max(map(len, run.scores), default=0)
    lines += [f"Scores on {where}:", *(f"  {name:<{width}}  {value:.6g}" for name, value in run.scores.items())]
    lines += [f"Warning: {warning}" for warning in model.warnings_]
    written = [name for name in (*FILES, TENSORBOARD) if (folder / name).exists()]
    return "\n".join([*lines, f"Wrote {folder}: {', '.join(written)}"])
