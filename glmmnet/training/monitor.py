"""A fit's running figures, and where they go."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from typing import Any

import pandas as pd
from torch import Tensor
from tqdm.auto import tqdm

from glmmnet.training.runtime import Runtime

HISTOGRAM_VALUES, HISTOGRAM_BINS, MOST_HISTOGRAMS = 20_000, 30, 16


class Monitor:
    """Takes a fit's running figures, and passes them to its history, the progress bar, TensorBoard and any loggers.

    ``fingerprint`` ties a checkpoint to the fit's data and settings. ``stages`` counts the fit's Lightning runs, each
    of which has its own checkpoint. ``used`` collects the values that the fit chose to suit the data.
    """

    def __init__(self, runtime: Runtime, title: str, fingerprint: str = "") -> None:
        self.runtime, self.device = runtime, runtime.device()
        self.fingerprint, self.stages, self.used = fingerprint, 0, dict[str, Any]()
        self.records: dict[int, dict[str, float]] = {}
        self.logging = runtime.log_dir is not None or bool(runtime.loggers)
        # To tqdm, None means that the bar is for a terminal only.
        hidden = None if runtime.progress else True
        self._bar = tqdm(desc=title, unit="step", disable=hidden, leave=False, file=sys.stderr, delay=0.2)
        self._writer: Any = None

    def expect(self, steps: int) -> None:
        """Tell the progress bar how many steps there will be, at most."""
        self._bar.total = steps

    def record(self, step: int, figures: Mapping[str, float]) -> None:
        """Keep figures named like "train/nll" in the history. Those under train/ and validation/ are per row."""
        self.records.setdefault(step, {}).update(plain := {name: float(value) for name, value in figures.items()})
        self._bar.set_postfix({name: f"{value:.4f}" for name, value in list(plain.items())[:1]}, refresh=False)
        self._bar.update(max(step - self._bar.n, 0))
        self.log(step, plain)

    def log(self, step: int, figures: dict[str, float]) -> None:
        """Pass figures to the loggers alone."""
        for logger in self.runtime.loggers:
            logger.log_metrics(figures, step)
        for name, value in figures.items() if self.runtime.log_dir is not None else ():
            self._events().add_scalar(name, value, step)

    def histograms(self, step: int, tensors: Mapping[str, Tensor]) -> None:
        named = sorted(tensors.items(), key=lambda item: not item[0].startswith("effects"))[:MOST_HISTOGRAMS]
        for name, values in named if self.runtime.log_dir is not None else ():
            if (some := values.detach().flatten()[:: 1 + values.numel() // HISTOGRAM_VALUES].float()).numel():
                self._events().add_histogram(name, some.nan_to_num(0, 0, 0).double(), step, HISTOGRAM_BINS)

    def _events(self) -> Any:
        self._writer = self._writer or event_writer(self.runtime.log_dir or "")
        return self._writer

    def history(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self.records, orient="index", dtype=float).sort_index().rename_axis("step")

    def close(self) -> None:
        self._bar.close()
        for logger in self.runtime.loggers:
            logger.finalize("success")
        if self._writer is not None:
            self._writer.close()


def event_writer(folder: str | os.PathLike[str]) -> Any:
    from torch.utils.tensorboard import SummaryWriter

    return SummaryWriter(os.fspath(folder), flush_secs=2)
