"""The end of the Mixed LRMoE paper's section 4: its variational fit against BLUP and MCMC, on smaller simulations."""

from __future__ import annotations

import time
from functools import partial

import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.lrmoe import DESIGNS, simulate_lrmoe
from glmmnet.errors import require_number
from glmmnet.models.lrmoe.estimator import MixedLRMoE
from glmmnet.nn.random_effects import INTERVAL_Z
from glmmnet.studies.lrmoe.exact_posterior import Parts, Posterior, blup, hamiltonian_draws, split_r_hat
from glmmnet.studies.lrmoe.simulations import fit_simulation, recovered_parameters
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime

N_CHAINS = 2
CAPTIONS = {
    "intervals": "The paper's section 4 compares its fit with BLUP and MCMC in words; this measures it, as means over "
    "the seeds. Of each method's effects and 95% intervals: their spread; their root mean squared error; the share "
    "that cover the truth; the distance from MCMC's mean, in its sds; the width over MCMC's; and the share of MCMC's "
    "draws inside. All have the paper's loadings. BLUP and MCMC start from the variational fit's gate and experts.",
    "chains": "Whether the MCMC can be trusted: each run's largest split R-hat, which should be near 1.",
}


def lrmoe_posteriors(repeats: int = 1, n_rows: int = 5_000, n_draws: int = 1_000, seed: int = 0) -> Study:
    """``n_draws`` is the length of each of the two chains, after its warm-up."""
    for setting, count, least in (("repeats", repeats, 1), ("n_rows", n_rows, 100), ("n_draws", n_draws, 20)):
        require_number(f"experiment.{setting}", count, at_least=least, whole=True)
    runs = [
        Run({"simulation": number, "seed": each}, partial(_compare, number, n_rows, n_draws, each))
        for each in range(seed, seed + repeats)
        for number in DESIGNS
    ]
    return Study(runs, _summarise, captions=CAPTIONS)


def _compare(simulation: int, n_rows: int, n_draws: int, seed: int, runtime: Runtime) -> Outcome:
    data, rng = simulate_lrmoe(simulation, n_rows, seed), np.random.default_rng(seed)
    table, groups = data.table, data.roles["groups"]
    codes, levels = zip(*(pd.factorize(table[group], sort=True) for group in groups), strict=True)
    design = np.stack([np.ones(n_rows), table["x"]])
    posterior = Posterior(design, codes, table["y"].to_numpy(), len(DESIGNS[simulation].shapes))
    found, clock = {}, [time.process_time()]

    def note(method: str, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        clock.append(time.process_time())
        found[method] = pd.DataFrame({"mean": mean, "lower": lower, "upper": upper, "seconds": clock[-1] - clock[-2]})

    for method, solver in (("variational, ECM", "ecm"), ("variational, fast", "fast")):
        model = fit_simulation(data, seed, runtime, gate="linear", loadings="paper", solver=solver)
        effects = pd.concat([model.random_effects(group).loc[own] for group, own in zip(groups, levels, strict=True)])
        note(method, *effects[["mean", "lower", "upper"]].to_numpy().T)
    start, shared = _start(model, data, len(posterior.group_of)), posterior.ends[-1]
    scale = np.r_[np.full(shared, 2 / np.sqrt(n_rows)), effects["sd"]]
    for method, estimate_sd in (("BLUP, sd known", False), ("BLUP, sd estimated", True)):
        mode = blup(posterior, start, scale, estimate_sd)
        mean, half_width = mode.point[shared:], INTERVAL_Z * mode.effect_sd
        note(method, mean, mean - half_width, mean + half_width)
    starts = start + scale * rng.normal(size=(N_CHAINS, len(start)))
    chains = np.stack([hamiltonian_draws(posterior, each, scale, n_draws, rng) for each in starts])
    draws, r_hat = np.concatenate(chains)[:, shared:], split_r_hat(chains)
    note("MCMC", draws.mean(0), *np.quantile(draws, [0.025, 0.975], axis=0))
    truth = np.concatenate([data.truth["effects"][group][own] for group, own in zip(groups, levels, strict=True)])
    intervals = _against_draws(found, truth, draws, np.take(groups, posterior.group_of))
    return Outcome(
        {"parameters_r_hat": r_hat[:shared].max(), "effects_r_hat": r_hat[shared:].max()}, {"intervals": intervals}
    )


def _start(model: MixedLRMoE, data: Dataset, n_effects: int) -> np.ndarray:
    """The fitted gate and experts, with every effect at 0."""
    fitted = recovered_parameters(model, data).pivot_table("estimate", "class", "parameter")
    gate, loadings = fitted[["intercept", "slope"]].iloc[:-1], fitted.filter(like="loading").iloc[1:-1]
    return Parts(
        gate, loadings, np.log(fitted["shape"]), np.log(fitted["shape"] * fitted["scale"]), np.zeros(n_effects)
    ).flat()


def _against_draws(
    found: dict[str, pd.DataFrame], truth: np.ndarray, draws: np.ndarray, groups: np.ndarray
) -> pd.DataFrame:
    parts, exact_width = [], found["MCMC"]["upper"] - found["MCMC"]["lower"]
    for method, own in found.items():
        mean, lower, upper = own[["mean", "lower", "upper"]].to_numpy().T
        squares = {"spread": mean, "error": mean - truth, "from_mcmc": (mean - draws.mean(0)) / draws.std(0)}
        means = {
            "coverage": (lower <= truth) & (truth <= upper),
            "width_over_mcmc": (upper - lower) / exact_width,
            "draws_inside": ((lower <= draws) & (draws <= upper)).mean(0),
            "cpu_seconds": own["seconds"],
        }
        roots = np.sqrt(pd.DataFrame(squares).pow(2).groupby(groups).mean())
        parts.append(roots.join(pd.DataFrame(means).groupby(groups).mean()).assign(method=method))
    return pd.concat(parts).rename_axis("group").reset_index()


def _summarise(results: Results) -> Findings:
    runs = results.table("intervals").drop(columns="seed").groupby(["simulation", "group", "method"])
    chains = results.scores.set_index(["simulation", "seed"]).filter(like="r_hat").sort_index()
    return {"intervals": runs.mean().assign(repeats=runs.size()), "chains": chains}
