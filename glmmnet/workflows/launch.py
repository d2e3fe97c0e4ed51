"""Running a command through Hydra, with its log and warnings as plain lines on standard error."""

from __future__ import annotations

import argparse
import importlib
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from glmmnet.errors import FitError, InputError
from glmmnet.tables.roles import name_list
from glmmnet.workflows.config_files import CONF, FURTHER
from glmmnet.workflows.imports import quick_imports
from glmmnet.workflows.overrides import as_override, quoted, unknown_option
from glmmnet.workflows.plugins import Plugins, load_plugins
from glmmnet.workflows.run_folder import new_folder_name, write_json

SWEEP_FLAGS = ("-m", "--multirun")
_LONG_FLAGS = {
    "-c": "--cfg",
    "-p": "--package",
    "-cd": "--config-dir",
    "-cp": "--config-path",
    "-cn": "--config-name",
    "-i": "--info",
}
"""Hydra's flags that take a value."""


def launch(module: str, name: str, arguments: list[str]) -> None:
    """Call ``name`` in ``module`` with conf/NAME.yaml under these overrides: once, or for each job of a sweep."""
    flags, overrides = _split(arguments)
    folders = tuple(Path(flags[flag]) for flag in ("--config-dir", "--config-path") if flag in flags)
    sweep = None
    if flags.keys() & SWEEP_FLAGS:
        given = dict(word.partition("=")[::2] for word in overrides)
        sweep = Path(given.get("hydra.sweep.dir") or given.get("output_dir") or new_folder_name()).expanduser()
    job = partial(_job, module, name, folders)
    if name == "train" and flags.get("--cfg") == "job" and "--package" not in flags:
        flags = {flag: value for flag, value in flags.items() if flag not in ("--cfg", "--resolve")}
        job = partial(_job, "glmmnet.workflows.run_config", "describe", folders)
    began = time.time()
    with Plugins(folders=folders).installed():
        words = [word for flag, value in flags.items() for word in (flag, value) if word]
        try:
            _through_hydra(name, job, [*words, *_hydra_overrides(name, overrides, sweep)])
        finally:
            if sweep is not None and name == "train":
                importlib.import_module("glmmnet.workflows.sweep").summarise_sweep(sweep, began)


def _through_hydra(name: str, job: Callable[[Any], Any], arguments: list[str]) -> None:
    refusals = []

    def task(config: Any) -> Any:
        try:
            return job(config)
        except (InputError, FitError) as error:
            # Hydra would list the overrides above the message, which helps only in a sweep.
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            refusals.append(error)

    before = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    # Hydra reads sys.argv, and passes exceptions on only under this variable.
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [f"glmmnet {name}", *arguments], "1"
    try:
        with _lazy_help_allowed():
            hydra.main(config_path=str(CONF), config_name=name, version_base="1.3")(task)()
    except MissingConfigException as error:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        raise unknown_option(group or "config", option) from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        advice = " To run several, add -m." if "--multirun" in str(error) else ""
        raise InputError(str(error).strip().splitlines()[0] + advice) from error
    finally:
        sys.argv = before[0]
        if before[1] is None:
            del os.environ["HYDRA_FULL_ERROR"]
    if refusals:
        raise refusals[0]


@contextmanager
def _lazy_help_allowed() -> Iterator[None]:
    """From Python 3.14 argparse checks each help text as it is added, and one of Hydra's is not text until printed."""
    parser: Any = argparse.ArgumentParser
    if not hasattr(parser, "_check_help") or "_check_help" in vars(parser):
        yield
        return
    parser._check_help = lambda *_: None
    try:
        yield
    finally:
        del parser._check_help


def _split(arguments: list[str]) -> tuple[dict[str, str], list[str]]:
    """Hydra's flags with their values, and the overrides."""
    flags, overrides, words = {}, [], iter(arguments)
    for word in words:
        flag, equals, value = word.partition("=")
        if not word.startswith("-"):
            overrides.append(word)
        elif (flag := _LONG_FLAGS.get(flag, flag)) in _LONG_FLAGS.values():
            flags[flag] = value if equals else next(words, "")
        else:
            flags[word] = ""
    if (stored := Path(flags.get("--config-name", ""))).is_file() and "--config-path" not in flags:
        flags |= {"--config-path": str(stored.parent), "--config-name": stored.name}
    for flag in flags.keys() & {"--config-dir", "--config-path"}:
        # Hydra would look for a relative --config-path beside this file.
        if not (folder := Path(flags[flag]).expanduser().absolute()).is_dir():
            raise InputError(f"{flag} names {flags[flag]}, which is not a folder.")
        flags[flag] = str(folder)
    return flags, overrides


def _hydra_overrides(name: str, overrides: list[str], sweep: Path | None) -> list[str]:
    defaults = yaml.safe_load((CONF / f"{name}.yaml").read_text(encoding="utf-8"))
    groups = [
        key for entry in defaults.pop("defaults", []) if isinstance(entry, dict) for key in entry if "/" not in key
    ]
    defaults.pop("hydra", None)
    given = dict(word.partition("=")[::2] for word in overrides)
    added = ["hydra.run.dir=.", "hydra.output_subdir=null", "hydra/job_logging=none", "hydra/hydra_logging=none"]
    if "data" in groups and "data.path" in given and not _stored_configs():
        added.append("data=file")
    if sweep is not None:
        added.append(f"hydra.sweep.dir={quoted(str(sweep))}")
    own = [override for override in added if override.partition("=")[0] not in given]
    return [*own, *(as_override(word, groups, defaults, sweep is not None, "plugins" in given) for word in overrides)]


def _stored_configs() -> bool:
    """Whether a run's own config.yaml is among the configs. It has no groups left to choose from."""
    return any((folder / "config.yaml").exists() and (folder / "metrics.json").exists() for folder in FURTHER)


def _job(module: str, name: str, folders: tuple[Path, ...], config: Any) -> Any:
    """One job, in whichever process Hydra's launcher runs it."""
    job = HydraConfig.get()
    settings: Any = OmegaConf.to_container(config, resolve=True)
    sweeping = job.mode == RunMode.MULTIRUN
    if "output_dir" in settings and (sweeping or job.run.dir != "."):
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
        with quick_imports():
            run = getattr(importlib.import_module(module), name)
        with warnings.catch_warnings(), Plugins(folders=folders).installed():
            warnings.showwarning = show  # type: ignore[assignment]
            if settings.get("plugins"):
                settings["plugins"] = load_plugins(name_list("plugins", settings["plugins"]))
            result = run(settings)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    if sweeping and name == "train":
        overrides = dict(word.lstrip("+").partition("=")[::2] for word in job.overrides.task)
        write_json(Path(job.runtime.output_dir) / "overrides.json", overrides)
    return result
