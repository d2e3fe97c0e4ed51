"""Our models beside R's lme4, glmmTMB, mgcv and flexmix. R has its data and packages loaded before the clock starts."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import glmmnet
from glmmnet.benchmarks.case import Case, Timed, peak_gigabytes
from glmmnet.benchmarks.mixed_models import contender
from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.league import fremtpl2
from glmmnet.datasets.public import bemtpl97

_START = """
if (!requireNamespace("{package}", quietly = TRUE)) quit(status = 3)
suppressMessages(library({package}))
all <- read.csv("rows.csv", stringsAsFactors = TRUE)
{prepare}
train <- all[!all$test, ]; test <- all[all$test == 1, ]
deviance_of <- function(y, mu) mean(poisson()$dev.resids(y, mu, 1))
orders <- file("stdin", "r"); cat("ready\\n"); flush(stdout())
while (length(readLines(orders, 1))) {{ cat(sprintf("%.10g\\n", {{ {work} }})); flush(stdout()) }}
"""
_SCALED = "for (n in c({numbers})) all[[n]] <- as.vector(scale(all[[n]])); all$postcode <- factor(all$postcode)"
_LINEAR = """fit <- {call}
deviance_of(test$nclaims, predict(fit, test, type = "response", allow.new.levels = TRUE))"""
_BAM = """fit <- bam(ClaimNb ~ s(VehPower, k = 8) + s(VehAge, k = 20) + s(DrivAge, k = 20) + s(BonusMalus, k = 20) +
    s(log(Density)) + Area + VehGas + s(VehBrand, bs = "re") + s(Region, bs = "re") + offset(log(Exposure)),
    poisson, train, discrete = TRUE, nthreads = 2)
deviance_of(test$ClaimNb, predict(fit, test, type = "response"))"""
_FLEXMIX = """set.seed(1); parts <- list(FLXMRglm(y ~ x1 + x2), FLXMRglm(x1 ~ 1), FLXMRglm(x2 ~ 1))
logLik(stepFlexmix(~ 1, data = train, k = 3, model = parts, nrep = 3, verbose = FALSE))"""


def in_r(package: str, load: Callable[[], Dataset], prepare: str, work: str, figure: str = "test_deviance") -> Timed:
    if shutil.which("Rscript") is None:
        raise ModuleNotFoundError(name="R")
    folder, data = tempfile.TemporaryDirectory(), load()
    data.table.assign(test=0 if data.test is None else data.test.astype(int)).to_csv(Path(folder.name, "rows.csv"))
    Path(folder.name, "work.R").write_text(_START.format(package=package, prepare=prepare, work=work), encoding="utf-8")
    pipe = subprocess.PIPE
    process = subprocess.Popen(["Rscript", "work.R"], cwd=folder.name, stdin=pipe, stdout=pipe, text=True, bufsize=1)
    orders, answers = process.stdin, process.stdout
    assert orders is not None and answers is not None
    if not answers.readline() and process.wait() == 3:
        raise ModuleNotFoundError(name=f"R's {package}")

    def timed() -> dict[str, float]:
        orders.write("go\n")
        return {figure: float(answers.readline()), "peak_gb": peak_gigabytes(process.pid)}

    def end() -> None:
        process.communicate()  # R leaves once its orders close, and needs its folder until then.
        folder.cleanup()

    weakref.finalize(timed, end)
    return timed


def _linear(package: str, call: str) -> Timed:
    """Numbers are standardised, as both packages advise."""
    data = bemtpl97()
    numbers = [name for name in data.roles["features"] if data.table[name].dtype.kind in "if"]
    formula = f"nclaims ~ {' + '.join(data.roles['features'])} + (1 | postcode) + offset(log(expo))"
    prepare = _SCALED.format(numbers=", ".join(map(repr, numbers)))
    return in_r(package, bemtpl97, prepare, _LINEAR.format(call=call.format(formula)))


def _three_clusters(n_rows: int = 30_000) -> Dataset:
    rng = np.random.default_rng(0)
    cluster = rng.integers(3, size=n_rows)
    x1, x2 = rng.normal(2 * cluster, 1), rng.normal(-cluster, 1 + cluster / 2)
    y = rng.normal((1 - cluster) * x1 + cluster * x2, 1)
    return Dataset(pd.DataFrame({"x1": x1, "x2": x2, "y": y}), "y", {})


def _our_clusters() -> Timed:
    table, model = (
        _three_clusters().table,
        glmmnet.ClusterWeightedModel(family="gaussian", n_clusters=3, random_state=0),
    )
    return lambda: {"log_likelihood": model.fit(table, table["y"]).log_likelihood_}


CASES = [
    Case(
        "r_linear",
        {
            "glmm": partial(contender, bemtpl97, "glmm"),
            "lme4, nAGQ=0": partial(_linear, "lme4", "glmer({}, train, poisson, nAGQ = 0)"),
            "glmmTMB": partial(_linear, "glmmTMB", "glmmTMB({}, train, poisson)"),
        },
        large=True,
    ),
    Case(
        "r_additive",
        {
            "gamm, no pairs": partial(contender, fremtpl2, "gamm", interactions=[]),
            "mgcv's bam": partial(in_r, "mgcv", fremtpl2, "", _BAM),
            "gamm": partial(contender, fremtpl2, "gamm"),
        },
    ),
    Case(
        "r_clusters",
        {
            "cluster_weighted": _our_clusters,
            "flexmix": partial(in_r, "flexmix", _three_clusters, "", _FLEXMIX, "log_likelihood"),
        },
    ),
]
