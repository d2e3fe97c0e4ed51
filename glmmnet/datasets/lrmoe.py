"""Portfolios for the Mixed LRMoE: the paper's simulations, one of its size, and the LRMoE package's censored data."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.download import load_table
from glmmnet.datasets.public import SOURCES
from glmmnet.errors import require_number


class Design(NamedTuple):
    """One row a class, in the paper's order: the gate's intercept and slope, the loadings, and a gamma expert."""

    coefficients: list[tuple[float, float]]
    loadings: list[tuple[float, ...]]
    shapes: list[float]
    scales: list[float]
    n_levels: tuple[int, ...]


DESIGNS = {
    1: Design([(1, -1), (0, 0)], [(1,), (0,)], [2, 10], [1, 2], (200,)),
    2: Design([(1, -1), (0.75, 0.25), (0, 0)], [(1, 1), (0.5, 1), (0, 0)], [2, 20, 12], [1, 1.5, 1], (200, 2000)),
}


def _draw_classes(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(1)[:, :-1]).sum(1)


def simulate_lrmoe(simulation: int = 1, n_rows: int = 50_000, seed: int | None = 0) -> Dataset:
    """The paper's simulation 1 or 2. Its truth is the ``design``, the ``effects`` and the class ``probabilities``."""
    require_number("simulation", simulation, at_least=1, below=len(DESIGNS) + 1, whole=True)
    require_number("n_rows", n_rows, at_least=1, whole=True)
    design, rng = DESIGNS[simulation], np.random.default_rng(seed)
    x = rng.integers(2, size=n_rows)
    groups = {f"group{number}": rng.integers(count, size=n_rows) for number, count in enumerate(design.n_levels, 1)}
    effects = {name: rng.normal(size=count) for name, count in zip(groups, design.n_levels, strict=True)}
    terms = np.column_stack([np.ones(n_rows), x, *(effects[name][codes] for name, codes in groups.items())])
    probabilities = softmax(terms @ np.hstack([design.coefficients, design.loadings]).T, axis=1)
    classes = _draw_classes(probabilities, rng)
    y = rng.gamma(np.take(design.shapes, classes), np.take(design.scales, classes))
    truth = {"design": design, "effects": effects, "probabilities": probabilities}
    roles = {"features": ["x"], "groups": list(groups)}
    return Dataset(pd.DataFrame({"x": x, **groups, "y": y}), "y", roles, "gamma", truth=truth)


def simulate_gate(curved: bool = True, n_train: int = 20_000, n_test: int = 20_000, seed: int | None = 0) -> Dataset:
    """Simulation 2's experts under a gate in five features, curved or linear, and one group of 200 levels.

    Its truth is the ``design`` and each row's class ``probabilities``, given its level's true effect.
    """
    for setting, count in (("n_train", n_train), ("n_test", n_test)):
        require_number(setting, count, at_least=1, whole=True)
    design, rng, n_rows = DESIGNS[2], np.random.default_rng(seed), n_train + n_test
    x, group = rng.normal(size=(5, n_rows)), rng.integers(200, size=n_rows)
    if curved:
        logits = [1.5 * np.sin(2 * x[0]) + x[1] * x[2], x[0] ** 2 - 1.5 * np.abs(x[1]) + 0.5 * x[3]]
    else:
        logits = [0.5 + x[0] - 0.5 * x[1], 0.5 * x[0] + 0.7 * x[2] - 0.5 * x[3]]
    effects = rng.normal(size=200)
    probabilities = softmax(np.column_stack([*logits, np.zeros(n_rows)]) + np.outer(effects[group], [1, 0.5, 0]), 1)
    classes = _draw_classes(probabilities, rng)
    y = rng.gamma(np.take(design.shapes, classes), np.take(design.scales, classes))
    features = {f"x{number}": values for number, values in enumerate(x, 1)}
    table, truth = (
        pd.DataFrame({**features, "group": group, "y": y}),
        {"design": design, "probabilities": probabilities},
    )
    roles = {"features": list(features), "groups": ["group"]}
    return Dataset(table, "y", roles, "gamma", np.arange(n_rows) >= n_train, truth)


def simulate_bodily_injury(n_policyholders: int = 15_492, n_years: int = 6, seed: int | None = 0) -> Dataset:
    """Annual losses from five zero-inflated lognormal classes, 98% of them zero, like the paper's private portfolio.

    The last year is the test. Its truth is each row's ``mean``, given its policyholder's true effect.
    """
    require_number("n_policyholders", n_policyholders, at_least=1, whole=True)
    require_number("n_years", n_years, at_least=2, whole=True)
    rng, count = np.random.default_rng(seed), n_policyholders
    holder, year = np.repeat(np.arange(count), n_years), np.tile(np.arange(n_years), count)
    region = rng.choice(["capital", "urban", "rural"], count, p=[0.09, 0.75, 0.16])[holder]
    table = pd.DataFrame({"policyholder": holder, "year": 2014 + year, "region": region}).assign(
        male=(rng.random(count) < 0.47).astype(int)[holder],
        driver_age=rng.normal(62, 14, count).clip(16, 93).round()[holder] + year,
        vehicle_age=rng.poisson(4, count)[holder] + year,
        log_price=rng.normal(10.28, 0.35, count)[holder],
        collision_rating=rng.normal(26, 7, count).clip(1, 99).round()[holder],
    )
    risk = 0.2 * (region == "capital") - 0.015 * (table["driver_age"] - 64) + 0.04 * (table["collision_rating"] - 26)
    severity = 0.1 * table["male"] + 0.8 * (table["log_price"] - 10.28) - 0.04 * (table["vehicle_age"] - 6.5)
    terms = np.column_stack([np.ones(len(table)), risk, severity, rng.normal(size=count)[holder]])
    gate = np.array([[0, 0, 0, 0], [-0.7, 0.3, -0.5, 0.2], [-0.8, 0.6, 0, 0.4], [-1.2, 1, 0.5, 0.7], [-3, 1.5, 1, 1.3]])
    claim_chance = np.array([0.001, 0.008, 0.015, 0.025, 0.23])
    log_mean, log_sd = np.array([4.5, 6.0, 7.3, 8.9, 8.1]), np.array([0.5, 0.5, 0.35, 0.25, 0.55])
    probabilities = softmax(terms @ gate.T, axis=1)
    classes = _draw_classes(probabilities, rng)
    table["loss"] = (rng.random(len(table)) < claim_chance[classes]) * rng.lognormal(log_mean[classes], log_sd[classes])
    features = ["male", "driver_age", "vehicle_age", "log_price", "collision_rating", "region"]
    truth = {"mean": probabilities @ (claim_chance * np.exp(log_mean + log_sd**2 / 2))}
    roles = {"features": features, "groups": ["policyholder"]}
    return Dataset(table, "loss", roles, "zi_lognormal", year == n_years - 1, truth)


def lrmoe_demo() -> Dataset:
    """The LRMoE R package's 9,842 simulated policies: a count, and a cost under deductibles and limits."""
    roles = {
        "features": ["sex", "agedriver", "agecar", "region"],
        "censoring": {"cost": ["limit_reached", None]},
        "truncation": {"cost": ["deductible", None]},
    }
    return Dataset(load_table(SOURCES["LRMoEDemoData"], _read_demo), ["count", "cost"], roles)


def _read_demo(path: Path) -> pd.DataFrame:
    """The file holds four bounds for each response. Only the cost's lower ones ever bind."""
    import rdata

    with warnings.catch_warnings(action="ignore"):
        content = rdata.read_rda(path)
    features, bounds = (content[name].to_pandas().rename(columns=str) for name in ("X.obs", "Y.obs"))
    return (
        features.drop(columns="intercept")
        .rename_axis(index=None, columns=None)
        .assign(
            count=bounds["yl.1"],
            cost=bounds["yl.2"],
            limit_reached=bounds["yl.2"].where(bounds["yu.2"] > bounds["yl.2"]),
            deductible=bounds["tl.2"].where(bounds["tl.2"] > 0),
        )
    )
