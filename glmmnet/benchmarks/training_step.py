"""What Lightning adds to GLMMNet's training step: the same module and batches, under its Trainer and in a bare loop."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.public import bemtpl97
from glmmnet.training.batches import RowBatches
from glmmnet.training.ensemble import EnsembleModule
from glmmnet.training.trainer import train
from glmmnet.workflows.building import named_estimator, split_tables


def bare_loop(module: EnsembleModule, batches: RowBatches, monitor: Any, epochs: int, callbacks: Any) -> None:
    optimising = module.configure_optimizers()
    optimiser, schedule = optimising["optimizer"], optimising["lr_scheduler"]["scheduler"]
    module.on_train_start()
    with mock.patch.object(EnsembleModule, "global_step", property(lambda _: schedule.last_epoch)):
        for epoch in range(epochs):
            batches.set_epoch(epoch)
            for rows in batches:
                optimiser.zero_grad()
                module.training_step(rows).backward()
                module.on_before_optimizer_step(optimiser)
                optimiser.step()
                schedule.step()
            module.review()


def fit_with(loop: Callable[..., None], load: Callable[[], Dataset] = bemtpl97) -> Timed:
    data = load()
    table, spent, calls = split_tables(data)[0], dict[str, float](), Counter[str]()

    def clocked(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments)
            spent[name] = spent.get(name, 0) + time.perf_counter() - began
            calls[name] += 1
            return result

        return timed

    def first_cycle(module: EnsembleModule, batches: RowBatches, monitor: Any, epochs: int, callbacks: Any) -> None:
        """A callback decides on the spare rounds, and the bare loop has none, so neither loop is given them."""
        loop(module, batches, monitor, module.rounds, callbacks)

    def work() -> dict[str, float]:
        spent.clear()
        calls.clear()
        with (
            mock.patch("glmmnet.training.rounds.train", clocked("loop", first_cycle)),
            mock.patch.object(EnsembleModule, "review", clocked("refresh", EnsembleModule.review)),
        ):
            clocked("fit", named_estimator("glmmnet", data, 0).fit)(table, table[data.target])
        return {
            "steps": round(spent["loop"] - spent["refresh"], 2),
            "refreshing_effects": round(spent["refresh"], 2),
            "the_rest": round(spent["fit"] - spent["loop"], 2),
            "rounds": calls["refresh"],
        }

    return work


CASES = [Case("training_step", {"lightning": partial(fit_with, train), "bare loop": partial(fit_with, bare_loop)})]
