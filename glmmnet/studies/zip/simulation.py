"""Table 1 of the zero-inflated credibility paper, over many seeds: one seed's squared error is mostly luck."""

from __future__ import annotations

from functools import partial

import pandas as pd

from glmmnet.datasets.zip_panel import simulate_zip_panel
from glmmnet.errors import require_number
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.studies.zip import premiums as premiums
from glmmnet.training.runtime import Runtime

PAPER = {
    premiums.NAIVE_POISSON: (5.1342, 0.4254, 0.07),
    premiums.POISSON_GAMMA: (3.4719, 0.3940, 1.57),
    premiums.NAIVE_ZIP: (4.1796, 0.4068, 1.27),
    premiums.SCORE_FUNCTION: (2.9404, 0.3768, 380.33),
    premiums.MCMC: (3.3008, 0.3835, 6492.93),
    premiums.KNOWN: (0.7636, 0.2822, 1.27),
}
CAPTIONS = {
    "table_1": "The paper's Table 1: each premium's errors on the sixth year, as means over the seeds, and the median "
    "seconds to fit and price. The paper's figures are from one seed and its own computer; its RMSE is an MSE.",
    "deviance": "Not in the paper: the mean Poisson deviance on the sixth year, and its excess over our default's on "
    "the same rows, with the standard error over seeds.",
    "shape": "Not in the paper, which fixes γ by hand: how well each method finds it, and the variational γ_q.",
}


def zip_simulation(
    repeats: int = 30, n_policyholders: int = 5000, shape: float = 3.8, n_draws: int = 30_000, seed: int = 0
) -> Study:
    """``shape`` is the true γ, and ``n_draws`` the length of each MCMC chain."""
    for setting, count in (("repeats", repeats), ("n_policyholders", n_policyholders), ("n_draws", n_draws)):
        require_number(f"experiment.{setting}", count, at_least=1, whole=True)
    require_number("experiment.shape", shape, above=0)
    seeds = range(seed, seed + repeats)
    runs = [Run({"seed": each}, partial(_run, n_policyholders, shape, n_draws, each)) for each in seeds]
    return Study(runs, partial(_summarise, shape), captions=CAPTIONS)


def _run(n_policyholders: int, shape: float, n_draws: int, seed: int, runtime: Runtime) -> Outcome:
    dataset = simulate_zip_panel(n_policyholders, shape=shape, seed=seed)
    return premiums.as_outcome(premiums.compare_premiums(dataset, n_draws, seed, runtime))


def _summarise(shape: float, results: Results) -> Findings:
    runs = results.table("premiums")
    by_premium = runs.groupby("premium", sort=False)
    errors = by_premium.agg(
        repeats=("mse", "size"),
        mse=("mse", "mean"),
        mse_std_error=("mse", "sem"),
        median_mse=("mse", "median"),
        mae=("mae", "mean"),
        seconds=("seconds", "median"),
    )
    return {
        "table_1": premiums.beside_paper(errors, PAPER),
        "deviance": _paired_deviances(runs),
        "shape": _recovery(runs, shape),
    }


def _paired_deviances(runs: pd.DataFrame) -> pd.DataFrame:
    """Differences on the same rows cancel most of the luck."""
    deviance = runs.pivot_table("deviance", "seed", "premium", sort=False)
    excess = deviance.sub(deviance[premiums.JOINT], axis=0)
    return pd.DataFrame({"deviance": deviance.mean(), "excess_over_joint": excess.mean(), "std_error": excess.sem()})


def _recovery(runs: pd.DataFrame, truth: float) -> pd.DataFrame:
    by_premium = runs.set_index("premium")
    estimates = {
        "γ, joint": by_premium.loc[[premiums.JOINT], "shape"],
        "γ, two stages": by_premium.loc[[premiums.EXACT], "shape"],
        "γ_q": by_premium.loc[[premiums.VARIATIONAL], "variational_shape"],
        "γ_q, score function": by_premium.loc[[premiums.SCORE_FUNCTION], "variational_shape"],
    }
    rows = {
        name: {
            "truth": truth,
            "mean": found.mean(),
            "sd": found.std(),
            "relative_error": (found / truth - 1).abs().mean(),
        }
        for name, found in estimates.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimate")
