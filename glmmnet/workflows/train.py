"""``glmmnet train``: fit one model, score it, and fill a run folder."""

from __future__ import annotations

import logging
import math
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from glmmnet.errors import InputError, require_flag, require_number
from glmmnet.models.base import Estimator
from glmmnet.models.evaluation import evaluate
from glmmnet.tables.atomic import refuse_writing_over, write_text
from glmmnet.tables.splits import held_out_rows
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import build_dataset, build_estimator, build_runtime, refuse_unknown, split_tables
from glmmnet.workflows.run_folder import new_folder_name, writable_folder
from glmmnet.workflows.run_outputs import CHECKPOINTS, CONFIG, FILES, TENSORBOARD, Run, summary, write_outputs

log = logging.getLogger(__name__)


def train(config: Mapping[str, Any]) -> float:
    """Run the config, and return the validation loss for a sweeper to minimise. Test rows have no part in it."""
    resuming = config["resume"] is not None
    if resuming:
        config = _interrupted_config(Path(config["resume"]))
    require_number("seed", config["seed"], at_least=0, below=2**32, whole=True)
    require_flag("report", config["report"])
    refuse_unknown("logger", config["logger"], ["tensorboard"])
    folder = Path(config["output_dir"] or new_folder_name()).expanduser()
    log_dir = folder / TENSORBOARD if config["logger"]["tensorboard"] else None
    runtime = build_runtime(config["trainer"], log_dir=log_dir, checkpoint_dir=folder / CHECKPOINTS)
    for name in FILES:
        refuse_writing_over("output_dir", folder / name, {f"data.{key}": path for key, path in _inputs(config).items()})
    dataset = build_dataset(config["data"], config["seed"])
    model = build_estimator(_model_config(config), dataset, config["seed"])
    target, (training, test) = dataset.target, split_tables(dataset)
    del dataset  # The two parts are copies, and a large table should not be held twice.
    training, validation = _set_aside(training, config["validation_fraction"], config["seed"])

    writable_folder(folder)
    if not resuming:
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
    resolved = _resolved(config, model, folder)
    # An earlier run in this folder stays whole, its config included, until this one has a model.
    write_text(folder / CHECKPOINTS / CONFIG, resolved)
    earlier_curves = [] if resuming else list((folder / TENSORBOARD).glob("events.out.tfevents.*"))
    seconds = _fit(model, training, target, runtime, folder)

    scored = test if len(test) else training
    scores = evaluate(model, scored, scored[target])
    run = Run(model, target, training, test, scores, _validation_loss(model, validation, target), seconds)
    write_outputs(run, folder, resolved, log_dir, report=config["report"])
    for path in earlier_curves:
        path.unlink(missing_ok=True)
    shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
    print(summary(run, folder))
    return run.validation_loss


def _model_config(config: Mapping[str, Any]) -> dict[str, Any]:
    if not config.get("prior"):
        return dict(config["model"])
    refuse_unknown("prior", config["prior"], ["sd"])
    return {**config["model"], "prior_sd": config["prior"]["sd"]}


def _inputs(config: Mapping[str, Any]) -> dict[str, Path]:
    data = config["data"]
    return {key: Path(data[key]).expanduser().absolute() for key in data if key.endswith("path") and data[key]}


def _set_aside(table: pd.DataFrame, fraction: float, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    require_number("validation_fraction", fraction, at_least=0, below=1)
    if not fraction:
        return table, table.iloc[:0]
    held = held_out_rows(table, fraction=fraction, seed=seed)
    return table[~held], table[held]


def _resolved(config: Mapping[str, Any], model: Estimator, folder: Path) -> str:
    """The config with every argument of the model spelled out, and paths that hold from any working folder."""
    data = {**config["data"], **{key: str(path) for key, path in _inputs(config).items()}}
    arguments = {"_target_": config["model"]["_target_"], **model.get_params(deep=False)}
    whole = {**config, "data": data, "model": arguments, "output_dir": str(folder)}
    return yaml.safe_dump(whole, sort_keys=False, allow_unicode=True)


def _interrupted_config(folder: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load((folder / CHECKPOINTS / CONFIG).read_text(encoding="utf-8"))
        return {**config, "output_dir": str(folder)}
    except (OSError, ValueError, TypeError, yaml.YAMLError) as error:
        raise InputError(f"{folder} holds no interrupted run. Give resume= the folder of one that stopped.") from error


def _fit(model: Estimator, table: pd.DataFrame, target: str | list[str], runtime: Runtime, folder: Path) -> float:
    log.info("Fitting %s to %s rows.", type(model).__name__, f"{len(table):,}")
    began = time.perf_counter()
    try:
        model.fit(table, table[target], runtime)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f'To go on from the last checkpoint: glmmnet train "resume={folder}"') from None
    except InputError:
        if not any((folder / CHECKPOINTS).glob("*.ckpt")):
            shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
            with suppress(OSError):
                folder.rmdir()
        raise
    return time.perf_counter() - began


def _validation_loss(model: Estimator, validation: pd.DataFrame, target: str | list[str]) -> float:
    """The NLL of rows set aside for this, or else the best of the model's own validation curve; NaN if it has none."""
    if len(validation):
        return sum(evaluate(model, validation, validation[target], names=["censored_nll"]).values())
    return float(model.history_["validation/loss"].min()) if "validation/loss" in model.history_ else math.nan
