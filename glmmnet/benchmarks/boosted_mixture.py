"""BoostedMixture on its paper's simulations, and at ten times their rows. ``excess`` is test loss over the truth's."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.mixtures import simulate_boosting_gaussians, simulate_boosting_zip


def _fit(simulate: Callable[..., Dataset], n_train: int, **settings: Any) -> Timed:
    # LightGBM is imported here, so that its import is not timed.
    import lightgbm  # noqa: F401

    from glmmnet.studies.boosting.runs import fit_and_score
    from glmmnet.training.runtime import Runtime

    data = simulate(n_train)
    return lambda: {"excess": fit_and_score(data, settings, 0, Runtime()).scores["excess"]}


_gaussians = partial(_fit, simulate_boosting_gaussians, experts=["gaussian"] * 3)
_zip = partial(_fit, simulate_boosting_zip, experts=["zero", "poisson"])

CASES = [
    Case(
        "boosting_gaussians",
        {
            "mixing and means boosted": partial(_gaussians, 10_000),
            "mixing boosted": partial(_gaussians, 10_000, means="constant"),
            "mixing boosted, uncorrelated": partial(_gaussians, 10_000, means="constant", boosting="uncorrelated"),
        },
    ),
    Case("boosting_zip", {"mixing and rate boosted": partial(_zip, 8000)}),
    Case(
        "boosting_ten_times",
        {"10,000 rows": partial(_gaussians, 10_000), "100,000 rows": partial(_gaussians, 100_000)},
        large=True,
    ),
]
