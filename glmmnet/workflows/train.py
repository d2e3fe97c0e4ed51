"""``glmmnet train``: fit one model, score it, and fill a run folder."""

from __future__ import annotations

import logging
import math
import shutil
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
import yaml

from glmmnet.errors import FitError, InputError, Terminated, require_flag, require_number
from glmmnet.models.base import Estimator
from glmmnet.models.evaluation import evaluate
from glmmnet.tables.atomic import refuse_writing_over, write_text
from glmmnet.tables.checks import find_column, fold
from glmmnet.tables.roles import name_list, named_columns
from glmmnet.tables.splits import held_out_rows
from glmmnet.training.cluster import launcher
from glmmnet.training.distributed import serve
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import build_dataset, build_estimator, build_runtime, split_tables
from glmmnet.workflows.model_groups import model_config
from glmmnet.workflows.plugins import load_plugins
from glmmnet.workflows.run_config import input_files, model_without_data, spelled_out
from glmmnet.workflows.run_folder import new_folder_name, occupied
from glmmnet.workflows.run_outputs import CHECKPOINTS, CONFIG, CSV, FILES, TENSORBOARD, Run, summary, write_outputs
from glmmnet.workflows.sources import open_pricer
from glmmnet.workflows.targets import instantiated, refuse_unknown

log = logging.getLogger(__name__)

BASELINE_ROWS = 1_000_000
"""The most training rows that are kept for the report's plain GLM."""
_CURVES = f"{TENSORBOARD}/events.out.tfevents.*"


def train(config: Mapping[str, Any]) -> float:
    """Run the config, and return the validation loss for a sweeper to minimise. Test rows have no part in it."""
    resuming = config["resume"] is not None
    if resuming:
        config = _interrupted_config(Path(config["resume"]))
    load_plugins(config.get("plugins") or ())
    require_number("seed", config["seed"], at_least=0, below=2**32, whole=True)
    require_flag("report", config["report"])
    folder = Path(config["output_dir"] or new_folder_name()).expanduser()
    runtime = _runtime(config, folder)
    if (cluster := model_without_data(config).processes(runtime)).number:
        serve(cluster)
        return math.nan
    for name in FILES:
        refuse_writing_over("output_dir", folder / name, input_files(config))
    with occupied(folder):
        return _run({**config, "output_dir": str(folder)}, runtime, folder, resuming)


def _run(config: Mapping[str, Any], runtime: Runtime, folder: Path, resuming: bool) -> float:
    against, data = config.get("against"), dict(config["data"])
    if "against" in input_files(config):
        against = open_pricer(input_files(config)["against"])
    elif against is not None and "path" in data:
        data["numbers"] = [*name_list("data.numbers", data.get("numbers")), str(against)]
    dataset = build_dataset(data, config["seed"])
    model = build_estimator(model_config(config), dataset, config["seed"])
    target, fitting, (training, test) = dataset.target, dataset.fitting, split_tables(dataset)
    del dataset  # The two parts are copies, and a large table should not be held twice.
    pyarrow.default_memory_pool().release_unused()
    training, validation = _set_aside(training, config["validation_fraction"], config["seed"])
    hidden = [] if against is None else _for_comparison(against, model, test if len(test) else training)
    resolved, pending = spelled_out(config, model), folder / CHECKPOINTS
    if not resuming:
        shutil.rmtree(pending, ignore_errors=True)
        # An earlier run in this folder stays whole, its config included, until this one has all its files.
        write_text(pending / CONFIG, resolved)
    began = (pending / CONFIG).stat().st_mtime_ns
    earlier = {path for path in folder.glob(_CURVES) if not resuming or path.stat().st_mtime_ns < began}
    n_rows, handed = len(training), [training.drop(columns=hidden)]
    if len(test) and n_rows > BASELINE_ROWS:
        training = training.sample(BASELINE_ROWS, random_state=0)
    try:
        seconds = _fit(model, handed, target, runtime, fitting)
        scored = test if len(test) else training
        scores, loss = evaluate(model, scored, scored[target]), _validation_loss(model, validation, target)
        run = Run(model, target, n_rows, training, test, scores, loss, seconds, against)
        write_outputs(run, folder, resolved, runtime, report=config["report"])
    except (KeyboardInterrupt, Terminated) as stop:
        raise type(stop)(f'To go on from the last checkpoint: glmmnet train "resume={folder}"') from None
    except (InputError, FitError):
        for path in set(folder.glob(_CURVES)) - earlier if (folder / CONFIG).exists() else ():
            path.unlink(missing_ok=True)
        if not any(pending.glob("*.ckpt")):
            shutil.rmtree(pending, ignore_errors=True)
        raise
    for path in earlier:
        path.unlink(missing_ok=True)
    shutil.rmtree(pending, ignore_errors=True)
    print(summary(run, folder))
    return run.validation_loss


def _for_comparison(against: Any, model: Estimator, scored: pd.DataFrame) -> list[str]:
    """Check the current prices before the fit. Returns their column, unless the user has given it a role as well."""
    from glmmnet.report.comparison import current_prices

    current_prices(against, scored)
    if not isinstance(against, str) or any(fold(name) == fold(against) for _, name in named_columns(model)):
        return []
    return [find_column(scored.columns, against, "against")]


def _runtime(config: Mapping[str, Any], folder: Path) -> Runtime:
    chosen, trainer = instantiated("logger", dict(config["logger"])), dict(config["trainer"])
    chosen = chosen if isinstance(chosen, dict) else {"own": chosen}
    loggers = [chosen.pop(name) for name in list(chosen) if hasattr(chosen[name], "log_metrics")]
    refuse_unknown("logger", chosen, ["tensorboard", "csv"])
    for name, value in chosen.items():
        require_flag(f"logger.{name}", value)
    if chosen.get("csv"):
        from pytorch_lightning.loggers import CSVLogger

        loggers.append(CSVLogger(folder, CSV, ""))
    callbacks = instantiated("callbacks", dict(config.get("callbacks") or {}))
    callbacks = [own for own in callbacks.values() if own is not None] if isinstance(callbacks, dict) else [callbacks]
    for own in (own for own in callbacks if not hasattr(own, "on_train_start")):
        raise InputError(f"Each of callbacks needs a _target_ that names a Lightning callback, not {own!r:.80}.")
    for own in (own for own in callbacks if getattr(own, "dirpath", "") is None):
        own.dirpath = str(folder / "lightning")
    if "processes" not in trainer and launcher() is not None:
        trainer["processes"] = None
    log_dir = folder / TENSORBOARD if chosen.get("tensorboard") else None
    return build_runtime(
        trainer, log_dir=log_dir, checkpoint_dir=folder / CHECKPOINTS, callbacks=callbacks, logger=loggers
    )


def _set_aside(table: pd.DataFrame, fraction: float, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    require_number("validation_fraction", fraction, at_least=0, below=1)
    if not fraction:
        return table, table.iloc[:0].copy()
    held = held_out_rows(table, fraction=fraction, seed=seed)
    return table[~held], table[held]


def _interrupted_config(folder: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load((folder / CHECKPOINTS / CONFIG).read_text(encoding="utf-8"))
        return {**config, "output_dir": str(folder)}
    except (OSError, ValueError, TypeError, yaml.YAMLError) as error:
        raise InputError(f"{folder} holds no interrupted run. Give resume= the folder of one that stopped.") from error


def _fit(
    model: Estimator,
    handed: list[pd.DataFrame],
    target: str | list[str],
    runtime: Runtime,
    fitting: Callable[..., Any] | None,
) -> float:
    """The table is taken out of ``handed``, so that the fit alone holds it, and can free what it has encoded."""
    log.info("Fitting %s to %s rows.", type(model).__name__, f"{len(handed[0]):,}")
    began, y = time.perf_counter(), handed[0][target].copy()
    if fitting is None:
        model.fit(handed.pop(), y, runtime)
    else:
        fitting(model, handed.pop(), runtime)
    return time.perf_counter() - began


def _validation_loss(model: Estimator, validation: pd.DataFrame, target: str | list[str]) -> float:
    """The NLL of rows set aside for this, or else the best of the model's own validation curve; NaN if it has none."""
    if len(validation):
        return sum(evaluate(model, validation, validation[target], names=["censored_nll"]).values())
    return float(model.history_["validation/loss"].min()) if "validation/loss" in model.history_ else math.nan
