"""How GLMMNet's time and memory grow, from a Parquet file of 20 features to a fitted model."""

from __future__ import annotations

import multiprocessing
import tempfile
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from sklearn.metrics import mean_poisson_deviance

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.benchmarks.start_up import command
from glmmnet.datasets.portfolio import simulate_portfolio
from glmmnet.models.mixed.glmmnet import GLMMNet
from glmmnet.tables.reading import read_table
from glmmnet.workflows.building import split_tables


def _write(path: Path, n_rows: int, n_levels: int) -> None:
    simulate_portfolio(n_rows, [n_levels], n_features=20).table.to_parquet(path)


def from_parquet(n_rows: int, n_levels: int) -> Timed:
    folder = tempfile.TemporaryDirectory()
    # Another process simulates, so that its memory is not counted as the fit's.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(_write, Path(folder.name) / "policies.parquet", n_rows, n_levels).result()

    def work() -> dict[str, float]:
        with folder:
            table = read_table(Path(folder.name) / "policies.parquet")
        model = GLMMNet(family="poisson", groups=["group1"], exposure="exposure", random_state=0)
        return {"group_sd": model.fit(table, table["claims"]).group_sd_["group1"]}

    return work


def whole_run(model: str, n_rows: int = 10**7, n_levels: int = 10**6) -> Timed:
    """`glmmnet train`, with a fifth of the rows held out, scored and reported on."""
    folder = tempfile.TemporaryDirectory()
    path = Path(folder.name) / "policies.parquet"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(_write, path, n_rows, n_levels).result()
    roles = "data.target=claims", "data.groups=[group1]", "data.exposure=exposure", f"data.path={path}"
    run = command("train", f"model={model}", "model.family=poisson", *roles)

    def work() -> Mapping[str, float]:
        with folder:
            return run()

    return work


def _with_batch(**settings: Any) -> Timed:
    """The figure is the deviance that the prices lose to the true means, on two million test rows."""
    data = simulate_portfolio(10**7, n_features=4)
    (training, test), truth = split_tables(data), data.truth["mean"][data.test]
    model = GLMMNet(family="poisson", **data.roles, **settings, random_state=0)
    return lambda: {"excess": mean_poisson_deviance(truth, model.fit(training, training["claims"]).predict(test))}


def case(name: str, *sizes: tuple[int, int]) -> Case:
    contenders = {f"{rows:,} rows, {levels:,} levels": partial(from_parquet, rows, levels) for rows, levels in sizes}
    return Case(name, contenders, large=True)


CASES = [
    *(Case(f"scale_run_{name}", {name: partial(whole_run, name)}, large=True) for name in ("glmmnet", "gamm")),
    Case(
        "scale_batch",
        {"default": _with_batch, "1,024 rows, 2 epochs": partial(_with_batch, batch_size=1024, max_epochs=2)},
        large=True,
    ),
    case("scale_rows", (10**5, 10**4), (10**6, 10**5), (10**7, 10**6)),
    case("scale_levels", (10**6, 10**4), (10**6, 10**5), (10**6, 10**6)),
]
