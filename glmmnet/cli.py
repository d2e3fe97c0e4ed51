"""The ``glmmnet`` command. Slow imports wait until a command runs, so that ``--help`` is quick."""

from __future__ import annotations

import importlib
import io
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import glmmnet
from glmmnet.errors import FitError, InputError, Terminated, suggest, terminate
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
    "tariff": Command(
        "glmmnet.workflows.tariff",
        "turn a saved model into rating tables: Excel, JSON or SQL",
        "model_path=runs/a/model.glmmnet output_path=motor.xlsx",
    ),
    "experiment": Command(
        "glmmnet.studies.runner", "run a paper's study, or compare models", "experiment=glmmnet_simulations"
    ),
    "benchmark": Command("glmmnet.benchmarks.harness", "measure speed and memory beside the peers", "cases=[belgian]"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's error becomes one message."""
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        # A console that is not UTF-8 shows an escape for a letter that it lacks.
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")
    try:
        with _stopping_on_sigterm(), _one_message_for_a_full_disk():
            _dispatch(name, rest)
    except (InputError, FitError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"Error: {error.strerror or error}{f': {error.filename}' * bool(error.filename)}.", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        print(f"\nInterrupted. {interrupt}".rstrip(), file=sys.stderr)
        return 130
    except Terminated as stop:
        print(f"\nStopped by SIGTERM. {stop.advice}".rstrip(), file=sys.stderr)
        return 143
    return 0


def _dispatch(name: str, rest: list[str]) -> None:
    if name in ("-h", "--help", "help", "--version"):
        print(f"glmmnet {glmmnet.__version__}" if name == "--version" else _overview())
        return
    if name not in COMMANDS:
        raise InputError(f"There is no command {name!r}. {suggest(name, COMMANDS)}")
    if {"-h", "--help"} & set(rest):
        print(_help(name), flush=True)
        if name != "train":
            return
        if "--help" not in rest:
            print("\n`glmmnet train model=NAME --help` adds every setting of that model, with its default.")
            return
        print("\n# The settings as chosen. Where the model's are null, they are unused, or follow from the data.")
        rest = [*(word for word in rest if word not in ("-h", "--help")), "--cfg", "job"]
    importlib.import_module("glmmnet.workflows.launch").launch(COMMANDS[name].module, name, rest)


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    main_thread = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, terminate) if main_thread else None
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


@contextmanager
def _one_message_for_a_full_disk() -> Iterator[None]:
    """TensorBoard's writing thread would print a traceback, besides raising its error again in the main thread."""
    before = threading.excepthook
    threading.excepthook = lambda failure: None if issubclass(failure.exc_type, OSError) else before(failure)
    try:
        yield
    finally:
        threading.excepthook = before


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
