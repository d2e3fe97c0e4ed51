"""``glmmnet experiment``: run any study in parallel, resuming where it stopped."""

from __future__ import annotations

import logging
import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from matplotlib.figure import Figure
from tqdm.auto import tqdm

from glmmnet.errors import FitError, FitWarning, InputError, listing, require_flag, require_number
from glmmnet.report.style import save_figure
from glmmnet.studies.store import read_outcome, write_outcome
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.studies.text_table import as_markdown
from glmmnet.tables.atomic import write_text
from glmmnet.tables.writing import write_table
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import build_runtime
from glmmnet.workflows.config_files import group_options
from glmmnet.workflows.plugins import Plugins
from glmmnet.workflows.run_folder import writable_folder
from glmmnet.workflows.targets import call, target_of

log = logging.getLogger(__name__)


def experiment(config: Mapping[str, Any]) -> None:
    if not config.get("experiment"):
        raise InputError(f"Name a study with experiment=. Choose from: {listing(group_options('experiment'))}.")
    make_study, settings = target_of("experiment", config["experiment"])
    tiny = settings.pop("tiny", {})
    require_number("seed", config["seed"], at_least=0, below=2**31, whole=True)
    require_flag("tiny", config["tiny"])
    runtime = build_runtime(config["trainer"])
    if config.get("data"):
        settings["data"] = config["data"]
    study = call("experiment", make_study, (tiny if config["tiny"] else {}) | settings, seed=config["seed"])
    folder = config["output_dir"] or Path("runs") / (make_study.__name__ + "_tiny" * bool(config["tiny"]))
    run_study(study, writable_folder(folder), runtime, config["jobs"])


def run_study(study: Study, folder: Path, runtime: Runtime, jobs: int | None = None) -> Results:
    """Do the runs that the folder does not hold yet, and write the results. A failed run is tried again next time."""
    own = Plugins.current().digests() + [repr(runtime.trainer)] * bool(runtime.trainer)
    paths = [folder / "finished" / f"{joblib.hash((dict(run.labels), run.work, *own))}.zip" for run in study.runs]
    waiting = [(run, path) for run, path in zip(study.runs, paths, strict=True) if read_outcome(path) is None]
    log.info("%s runs, of which %s are already finished.", len(paths), len(paths) - len(waiting))
    began = time.perf_counter()
    failures = pd.DataFrame(_do(waiting, runtime, 1 if study.timed and jobs is None else jobs))
    outcomes = [(run.labels, read_outcome(path)) for run, path in zip(study.runs, paths, strict=True)]
    results = Results([(labels, outcome) for labels, outcome in outcomes if outcome is not None])
    (folder / "failures.csv").unlink(missing_ok=True)
    if len(failures):
        write_table(failures, folder / "failures.csv")
        log.warning("%s runs failed; see %s. The first: %s", len(failures), folder / "failures.csv", failures.reason[0])
    if not results.finished:
        raise FitError("No run finished, so there is nothing to summarise.")
    write_table(results.tidy(), folder / "results.csv")
    try:
        print(_write_findings(study, study.summarise(results), _troubles(results, failures), folder))
    except (LookupError, ValueError) as error:
        if not len(failures):
            raise
        raise FitError(f"The summary needs a run that failed. The others are in {folder / 'results.csv'}.") from error
    print(f"{len(waiting)} runs took {time.perf_counter() - began:.0f} s. The tables and figures are in {folder}.")
    return results


def _do(waiting: Sequence[tuple[Run, Path]], runtime: Runtime, jobs: int | None) -> list[dict[str, Any]]:
    """Returns the labels and reason of each run that failed."""
    if jobs is None:
        jobs = joblib.cpu_count() if runtime.device().type == "cpu" and runtime.ranks() == 1 else 1
    require_number("jobs", jobs, at_least=1, whole=True)
    quiet, plugins = replace(runtime, progress=False), Plugins.current()
    tasks = (joblib.delayed(_attempt)(run, path, quiet, plugins) for run, path in waiting)
    done = joblib.Parallel(max(min(jobs, len(waiting)), 1), return_as="generator_unordered", batch_size=1)(tasks)
    # In a log file, which cannot redraw the bar, it comes once a minute.
    every = {"mininterval": 0.1 if sys.stderr.isatty() else 60, "delay": 1 if sys.stderr.isatty() else 60}
    shown = tqdm(done, "Runs", len(waiting), False, sys.stderr, unit="run", disable=not runtime.progress, **every)
    try:
        return [failure for failure in shown if failure is not None]
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished runs are kept; the same command goes on from there.") from None


def _attempt(run: Run, path: Path, runtime: Runtime, plugins: Plugins) -> dict[str, Any] | None:
    log_level = logging.getLogger("glmmnet").level
    logging.getLogger("glmmnet").setLevel(logging.WARNING)
    began = time.perf_counter()
    try:
        with warnings.catch_warnings(record=True, action="ignore") as caught, plugins.installed():
            warnings.simplefilter("always", FitWarning)
            outcome = run.work(runtime)
        said = dict.fromkeys([*outcome.warnings, *(str(warning.message) for warning in caught or ())])
        scores = {"run_seconds": time.perf_counter() - began, **outcome.scores}
        write_outcome(path, Outcome(scores, outcome.tables, list(said)))
    except Exception as error:
        return {**run.labels, "reason": f"{type(error).__name__}: {error}"}
    finally:
        logging.getLogger("glmmnet").setLevel(log_level)
    return None


def _troubles(results: Results, failures: pd.DataFrame) -> str:
    """How many runs failed, and how many gave each kind of warning."""
    kinds, examples = Counter[str](), dict[str, str]()
    for labels, outcome in results.finished:
        for kind, text in {re.sub(r"\d[\d,.e+-]*", "#", text)[:80]: text for text in outcome.warnings}.items():
            kinds[kind] += 1
            examples.setdefault(kind, f"{text} ({', '.join(map(str, labels.values()))})")
    warned = sum(bool(outcome.warnings) for _, outcome in results.finished)
    lines = [f"Of {len(results.finished) + len(failures)} runs, {len(failures)} failed and {warned} gave a warning."]
    lines += ["The tables lack the failed runs, which failures.csv lists."] * bool(len(failures))
    listed = "".join(f"\n- {count} like this: {examples[kind]}" for kind, count in kinds.most_common())
    return f"## Failures and warnings\n\n{' '.join(lines)}\n{listed}\n"


def _write_findings(study: Study, findings: Findings, troubles: str, folder: Path) -> str:
    """Write each table and figure, and summary.md. Returns the tables as text."""
    tables, figures = [], []
    for name, finding in findings.items():
        heading = f"## {name}\n\n{study.caption(name)}".strip()
        if isinstance(finding, Figure):
            save_figure(finding, folder / f"{name}.png")
            figures.append(f"{heading}\n\n![{name}]({name}.png)\n")
        else:
            table = finding.reset_index(drop=not any(finding.index.names))
            table.columns = [
                " ".join(map(str, key)).strip() if isinstance(key, tuple) else key for key in table.columns
            ]
            write_table(table, folder / f"{name}.csv")
            tables.append(f"{heading}\n\n{as_markdown(table)}\n")
    write_text(folder / "summary.md", "\n".join([*tables, *figures, troubles]))
    return "\n".join([*tables, troubles])
