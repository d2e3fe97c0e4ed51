"""Running a command through Hydra, with its log and warnings as plain lines on standard error."""

from __future__ import annotations

import gc
import importlib
import logging
import os
import sys
import warnings
from functools import partial
from types import ModuleType
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from glmmnet.errors import FitError, InputError
from glmmnet.workflows.config_files import CONF
from glmmnet.workflows.overrides import as_override, quoted, unknown_option
from glmmnet.workflows.run_folder import new_folder_name

SWEEP_FLAGS = ("-m", "--multirun")
FLAGS_WITH_VALUES = ("-c", "--cfg", "-p", "--package", "-cd", "--config-dir", "-i", "--info")


def launch(module: str, name: str, arguments: list[str]) -> None:
    """Call ``name`` in ``module`` with conf/NAME.yaml under these overrides: once, or for each job of a sweep."""

    refusals = []

    def task(config: Any) -> Any:
        try:
            return _job(module, name, config)
        except (InputError, FitError) as error:
            # Hydra would list the overrides above the message, which helps only in a sweep.
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            refusals.append(error)

    before = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    # Hydra reads sys.argv, and passes exceptions on only under this variable.
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [f"glmmnet {name}", *_hydra_arguments(name, arguments)], "1"
    try:
        hydra.main(config_path=str(CONF), config_name=name, version_base="1.3")(task)()
    except MissingConfigException as error:
        raise unknown_option(*str(error.missing_cfg_file).rpartition("/")[::2]) from error
    except (HydraException, OmegaConfBaseException) as error:
        advice = " To run several, add -m." if "--multirun" in str(error) else ""
        raise InputError(str(error).strip().splitlines()[0] + advice) from error
    finally:
        sys.argv = before[0]
        if before[1] is None:
            del os.environ["HYDRA_FULL_ERROR"]
    if refusals:
        raise refusals[0]


def _hydra_arguments(name: str, arguments: list[str]) -> list[str]:

    defaults = yaml.safe_load((CONF / f"{name}.yaml").read_text(encoding="utf-8"))
    groups = [
        key for entry in defaults.pop("defaults", []) if isinstance(entry, dict) for key in entry if "/" not in key
    ]
    defaults.pop("hydra", None)
    takes_value = [False, *(argument in FLAGS_WITH_VALUES for argument in arguments)]
    flags = [word for word, taken in zip(arguments, takes_value, strict=False) if taken or word.startswith("-")]
    sweeping = any(flag in SWEEP_FLAGS for flag in flags)
    given = dict(word.partition("=")[::2] for word in arguments)
    convert = partial(as_override, groups=groups, defaults=defaults, sweeping=sweeping)
    added = ["hydra.run.dir=.", "hydra.output_subdir=null", "hydra/job_logging=none", "hydra/hydra_logging=none"]
    if "data" in groups and "data.path" in given:
        added.append("data=file")
    if sweeping:
        added.append(f"hydra.sweep.dir={quoted(given.get('output_dir') or str(new_folder_name()))}")
    own = [override for override in added if override.partition("=")[0] not in given]
    return [*flags, *own, *(convert(word) for word in arguments if word not in flags)]


def _job(module: str, name: str, config: Any) -> Any:
    """One job, in whichever process Hydra's launcher runs it."""

    job = HydraConfig.get()
    settings: Any = OmegaConf.to_container(config, resolve=True)
    if "output_dir" in settings and (job.mode == RunMode.MULTIRUN or job.run.dir != "."):
        settings["output_dir"] = job.runtime.output_dir
    log, handler = logging.getLogger("glmmnet"), logging.StreamHandler(sys.stderr)
    level, said = log.level, set[str]()

    def show(message: Warning | str, *_: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            log.warning("Warning: %s", message)

    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        run = getattr(_import(module), name)
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            return run(settings)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _import(module: str) -> ModuleType:
    """Torch's imports make a million lasting objects, which the garbage collector would keep searching in vain."""
    if module not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            importlib.import_module(module)
        finally:
            gc.freeze()
            gc.enable()
    return importlib.import_module(module)
