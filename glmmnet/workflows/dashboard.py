"""What a finished run adds to TensorBoard and to any other logger."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from glmmnet.models.base import Estimator
from glmmnet.training.monitor import HISTOGRAM_BINS, event_writer
from glmmnet.training.runtime import Runtime

MOST_PROJECTED = 20_000
DOTS_PER_INCH = 90


def log_run(runtime: Runtime, model: Estimator, scores: dict[str, float], figures: Mapping[str, Any]) -> None:
    settings = {"model": type(model).__name__, **model.settings()}
    shown = {name: value if isinstance(value, int | float | str) else str(value) for name, value in settings.items()}
    last = int(model.history_.index.max()) if len(model.history_) else 0
    for logger in runtime.loggers:
        logger.log_hyperparams(shown)
        logger.log_metrics(scores, last)
        logger.finalize("success")
    if runtime.log_dir is None:
        return
    with closing(event_writer(runtime.log_dir)) as writer:
        writer.add_hparams(shown, scores, run_name=".")
        for group in model.effect_groups:
            effects = model.random_effects(group)["mean"].to_numpy()
            writer.add_histogram(f"fitted_effects/{group}", effects, last, HISTOGRAM_BINS)
        for number, (group, vectors) in enumerate(model.vectors().items()):
            some = vectors.iloc[:MOST_PROJECTED]
            # A tab or a line break would shift the projector's labels, and its tag becomes a folder's name.
            labels = [" ".join(str(label).split()) or "(blank)" for label in some.index]
            tag = "".join(letter if letter.isalnum() else "_" for letter in group)
            writer.add_embedding(some.to_numpy(), labels, tag=f"{number + 1}_{tag}")
        for name, figure in figures.items():
            writer.add_image(f"report/{name}", _pixels(figure), last, dataformats="HWC")


def _pixels(figure: Any) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(DOTS_PER_INCH)
    with warnings.catch_warnings(action="ignore"):
        (canvas := FigureCanvasAgg(figure)).draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3]
