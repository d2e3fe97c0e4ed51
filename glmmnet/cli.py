"""The ``glmmnet`` command. Slow imports wait until a command runs, so that ``--help`` is quick."""

from __future__ import annotations

import importlib
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import glmmnet
from glmmnet.errors import FitError, InputError, suggest
from glmmnet.workflows.config_files import CONF, group_options


class Command(NamedTuple):
    """``module`` has a function of the command's name, which takes the config of conf/NAME.yaml as a plain dict."""

    module: str
    purpose: str
    example: str


COMMANDS = {
    "train": Command(
        "glmmnet.workflows.train",
        "fit a model, score it and write a run folder",
        "model=glmmnet model.family=gamma data=file data.path=claims.csv data.target=cost 'data.groups=[occupation]'",
    ),
    "predict": Command(
        "glmmnet.workflows.predict",
        "price a table with a saved model",
        "model_path=runs/a/model.glmmnet data.path=renewals.csv output_path=prices.csv",
    ),
    "update": Command(
        "glmmnet.workflows.update",
        "add new claims experience to a saved model",
        "model_path=runs/a/model.glmmnet data.path=last_year.csv output_path=updated.glmmnet",
    ),
    "experiment": Command(
        "glmmnet.studies.runner", "run a paper's study, or compare models", "experiment=glmmnet_simulations"
    ),
    "benchmark": Command("glmmnet.benchmarks.harness", "measure speed and memory beside the peers", "cases=[belgian]"),
}
SWEEP_FLAGS = ("-m", "--multirun")
FLAGS_WITH_VALUES = ("-c", "--cfg", "-p", "--package", "-cd", "--config-dir", "-i", "--info")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's error becomes one message."""
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        if name in ("-h", "--help", "help", "--version"):
            print(f"glmmnet {glmmnet.__version__}" if name == "--version" else _overview())
        elif name not in COMMANDS:
            raise InputError(f"There is no command {name!r}. {suggest(name, COMMANDS)}")
        elif {"-h", "--help"} & set(rest):
            print(_help(name))
        elif name == "train" and os.environ.get("TORCHELASTIC_RUN_ID") and os.environ.get("RANK") != "0":
            importlib.import_module("glmmnet.training.distributed").serve()
        else:
            _run(name, rest)
    except (InputError, FitError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        print(f"\nInterrupted. {interrupt}".rstrip(), file=sys.stderr)
        return 130
    return 0


def _overview() -> str:
    commands = "\n".join(f"  {name:<11} {command.purpose}" for name, command in COMMANDS.items())
    return (
        "Insurance pricing with full predictive distributions and credibility effects.\n\n"
        f"usage: glmmnet COMMAND [key=value ...]\n\n{commands}\n\n"
        "`glmmnet COMMAND --help` lists a command's settings. To try it: glmmnet train model=glmmnet"
    )


def _help(name: str) -> str:
    text = (CONF / f"{name}.yaml").read_text(encoding="utf-8")
    groups = [path.name for path in sorted(CONF.iterdir()) if path.is_dir() and f"- {path.name}:" in text]
    options = "".join(f"{group}: {', '.join(group_options(group))}\n" for group in groups)
    settings = text.partition("\nhydra:")[0].partition("\n\n")[2] if "defaults:" in text else text
    command = COMMANDS[name]
    return f"glmmnet {name}: {command.purpose}.\n\n  glmmnet {name} {command.example}\n\n{options}\n{settings.strip()}"


def _run(name: str, arguments: list[str]) -> None:
    import hydra
    from hydra.errors import HydraException, MissingConfigException
    from omegaconf.errors import OmegaConfBaseException

    from glmmnet.workflows.overrides import unknown_option

    before = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    # Hydra reads sys.argv, and passes exceptions on only under this variable.
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [f"glmmnet {name}", *_hydra_arguments(name, arguments)], "1"
    try:
        hydra.main(config_path=str(CONF), config_name=name, version_base="1.3")(_task)()
    except MissingConfigException as error:
        raise unknown_option(*str(error.missing_cfg_file).rpartition("/")[::2]) from error
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(str(error).strip().splitlines()[0]) from error
    finally:
        sys.argv = before[0]
        if before[1] is None:
            del os.environ["HYDRA_FULL_ERROR"]


def _hydra_arguments(name: str, arguments: list[str]) -> list[str]:
    import yaml

    from glmmnet.workflows.overrides import as_override, quoted
    from glmmnet.workflows.run_folder import new_folder_name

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
    added.append(f"hydra.job.name={name}")
    if "data" in groups and "data.path" in given:
        added.append("data=file")
    if sweeping:
        added.append(f"hydra.sweep.dir={quoted(given.get('output_dir') or str(new_folder_name()))}")
    own = [override for override in added if override.partition("=")[0] not in given]
    return [*flags, *own, *(convert(word) for word in arguments if word not in flags)]


def _task(config: Any) -> Any:
    """One job, in whichever process Hydra's launcher runs it."""
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode
    from omegaconf import OmegaConf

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
        run = getattr(importlib.import_module(COMMANDS[job.job.name].module), job.job.name)
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            return run(settings)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
