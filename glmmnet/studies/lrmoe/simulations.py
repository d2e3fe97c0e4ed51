"""The Mixed LRMoE paper's two simulations, and its linear gate against the neural one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from glmmnet.datasets.dataset import Dataset
from glmmnet.datasets.lrmoe import DESIGNS, simulate_gate, simulate_lrmoe
from glmmnet.errors import require_choice, require_number
from glmmnet.models.lrmoe.estimator import MixedLRMoE
from glmmnet.report.style import BLUE, GREY, ORANGE, SKY, label, new_figure
from glmmnet.studies.study import Findings, Outcome, Results, Run, Study
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import split_tables

LEVELS = (0.9, 0.95, 0.975, 0.99)
PAPER_COVERAGE = {
    (1, "group1"): (0.9, 0.94, 0.95, 0.965),
    (2, "group1"): (0.82, 0.865, 0.88, 0.925),
    (2, "group2"): (0.768, 0.836, 0.883, 0.929),
}
PAPER_ESTIMATES = {
    1: {"intercept": [0.8944], "slope": [-1.0178], "shape": [1.9813, 10.0819], "scale": [1.0128]},
    2: {
        "intercept": [0.87402, 0.6221],
        "slope": [-0.9327, 0.3282],
        "group1 loading": [np.nan, 0.4232],
        "group2 loading": [np.nan, 1.2586],
        "shape": [2.0403, 20.3014, 11.6926],
        "scale": [0.9704, 1.4807, 1.0320],
    },
}
DRAWN_ROWS = 2_000
_RECOVERY = (
    "each parameter's truth, then each fit's mean estimate and mean absolute error over the seeds, and the paper's one "
    "run. A fit is a solver with free loadings or the paper's; the paper's own method is 'ecm, paper'."
)
_DRAWN = "fitted against true effects and class probabilities, and the response's density, from the first fit and seed."
CAPTIONS = {
    "table_1": f"The paper's Table 1, simulation I: {_RECOVERY}",
    "table_2": f"The paper's Table 2, simulation II: {_RECOVERY}",
    "coverage": "The last lines of the paper's Tables 1 and 2: the share of true effects inside each interval.",
    "gates": "Not in the paper: each gate's test loss above the true model's, in log-likelihood a row, under a curved "
    "and a linear truth; the share of the linear gate's gap that the network closes, and how often it is kept.",
    "figure_3": f"The paper's Figure 3, simulation I: {_DRAWN}",
    "figure_4": f"The paper's Figure 4, simulation II: {_DRAWN}",
}


def lrmoe_simulations(
    repeats: int = 10,
    n_rows: int = 50_000,
    gate_rows: int = 20_000,
    solvers: Sequence[str] = ("fast", "ecm"),
    max_epochs: int | None = None,
    seed: int = 0,
    loadings: Sequence[str] = ("free", "paper"),
) -> Study:
    """``gate_rows`` is the number of training rows, and of test rows, on which the gates are compared."""
    require_number("repeats", repeats, at_least=1, whole=True)
    for solver in solvers:
        require_choice("Each of solvers", solver, ("fast", "ecm"))
    for kind in loadings:
        require_choice("Each of loadings", kind, ("free", "paper"))
    seeds = range(seed, seed + repeats)
    recoveries = [
        Run(
            {"simulation": number, "solver": solver, "loadings": kind, "seed": s},
            partial(_recover, number, solver, kind, n_rows, s, s == seed),
        )
        for solver in solvers
        for kind in loadings
        for number in DESIGNS
        for s in seeds
    ]
    gates = [
        Run({"truth": truth, "seed": s}, partial(_compare_gates, truth == "curved", gate_rows, max_epochs, s))
        for truth in ("curved", "linear")
        for s in seeds
    ]
    return Study(recoveries + gates, _summarise, captions=CAPTIONS)


def fit_simulation(data: Dataset, seed: int, runtime: Runtime | None = None, **settings: Any) -> MixedLRMoE:
    """From default starts, with the paper's last class as the reference."""
    order = _places(data)
    model = MixedLRMoE(
        **data.roles, experts=["gamma"] * len(order), reference_class=int(order[-1]) + 1, random_state=seed, **settings
    )
    table = split_tables(data)[0]
    return model.fit(table, table["y"], runtime)


def _places(data: Dataset) -> np.ndarray:
    """Where each of the paper's classes stands in order of mean."""
    return np.multiply(data.truth["design"].shapes, data.truth["design"].scales).argsort().argsort()


def recovered_effects(model: MixedLRMoE, data: Dataset) -> pd.DataFrame:
    """Each level's truth, mean and 95% half width. No data can fix a group's sign, so the truth's is taken."""
    parts = []
    for group, truth in data.truth["effects"].items():
        found = model.random_effects(group)
        sign = np.sign(found["mean"] @ truth[found.index])
        columns = {
            "truth": truth[found.index],
            "mean": sign * found["mean"],
            "half_width": found["upper"] - found["mean"],
        }
        parts.append(pd.DataFrame(columns).assign(group=group, sign=sign))
    return pd.concat(parts, ignore_index=True)


def recovered_parameters(model: MixedLRMoE, data: Dataset) -> pd.DataFrame:
    """The truth and the estimate of each parameter, with classes numbered as in the paper."""
    design, experts = data.truth["design"], model.classes().iloc[_places(data)]
    gate, signs = model.coefficients()["estimate"], recovered_effects(model, data).groupby("group")["sign"].first()
    rows = []
    for j, (name, expert) in enumerate(experts.iterrows()):
        rows += [("shape", j + 1, design.shapes[j], 1 / expert["dispersion"])]
        rows += [("scale", j + 1, design.scales[j], expert["mean"] * expert["dispersion"])]
        if j < len(experts) - 1:
            rows += [("intercept", j + 1, design.coefficients[j][0], gate[name, "intercept"])]
            rows += [("slope", j + 1, design.coefficients[j][1], gate[name, "x"])]
            for truth, (group, sign) in zip(design.loadings[j], signs.items(), strict=True):
                rows += [(f"{group} loading", j + 1, truth, sign * model.loadings_.loc[name, group])]
    return pd.DataFrame(rows, columns=["parameter", "class", "truth", "estimate"])


def _recover(
    simulation: int, solver: str, loadings: str, n_rows: int, seed: int, drawn: bool, runtime: Runtime
) -> Outcome:
    data = simulate_lrmoe(simulation, n_rows, seed)
    model = fit_simulation(data, seed, runtime, gate="linear", solver=solver, loadings=loadings)
    effects = recovered_effects(model, data)
    z = (effects["truth"] - effects["mean"]).abs() / effects["half_width"] * stats.norm.ppf(0.975)
    covered = pd.DataFrame({f"{100 * level:g}%": z < stats.norm.ppf((1 + level) / 2) for level in LEVELS})
    tables = {"parameters": recovered_parameters(model, data)}
    tables["coverage"] = covered.groupby(effects["group"]).mean().reset_index()
    if drawn:
        tables |= {"effects": effects, **_drawn_tables(model, data)}
    return Outcome({"elbo": model.elbo_, "converged": float(model.converged_)}, tables)


def _drawn_tables(model: MixedLRMoE, data: Dataset) -> dict[str, pd.DataFrame]:
    fitted = model.class_probabilities(data.table).to_numpy()[:, _places(data)]
    chances = [
        pd.DataFrame(
            {"class": j + 1, "truth": data.truth["probabilities"][:DRAWN_ROWS, j], "fitted": column[:DRAWN_ROWS]}
        )
        for j, column in enumerate(fitted.T[:-1])
    ]
    heights, edges = np.histogram(data.table["y"], bins=120, density=True)
    y, experts = (edges[1:] + edges[:-1]) / 2, model.classes().iloc[_places(data)]
    densities = stats.gamma.pdf(y[:, None], 1 / experts["dispersion"], scale=experts["mean"] * experts["dispersion"])
    density = pd.DataFrame({"y": y, "simulated": heights, "fitted": densities @ fitted.mean(0)})
    return {"probabilities": pd.concat(chances), "density": density}


def true_nll(data: Dataset) -> float:
    """On the test rows, under the true gate, experts and effects."""
    design, y = data.truth["design"], split_tables(data)[1]["y"].to_numpy()
    densities = stats.gamma.pdf(y[:, None], design.shapes, scale=design.scales)
    return float(-np.log((data.truth["probabilities"][data.test] * densities).sum(1)).mean())


def _compare_gates(curved: bool, n_rows: int, max_epochs: int | None, seed: int, runtime: Runtime) -> Outcome:
    data = simulate_gate(curved, n_rows, n_rows, seed)
    test, scores = split_tables(data)[1], {}
    for gate, epochs in (("linear", None), ("neural", max_epochs)):
        model = fit_simulation(data, seed, runtime, gate=gate, max_epochs=epochs)
        scores[f"{gate}_gap"] = -model.predict_distribution(test).log_prob(test["y"]).mean() - true_nll(data)
    closed = 1 - scores["neural_gap"] / scores["linear_gap"]
    return Outcome(scores | {"share_closed": closed, "network_kept": float(model.gate_ == "neural")})


def _summarise(results: Results) -> Findings:
    findings: dict[str, pd.DataFrame | Figure] = {}
    parameters, scores = results.table("parameters"), results.scores
    for simulation in parameters["simulation"].unique() if len(parameters) else ():
        findings[f"table_{simulation}"] = _parameter_table(
            parameters[parameters["simulation"] == simulation], simulation
        )
    if len(coverage := results.table("coverage")):
        runs = _by_fit(coverage).drop(columns="seed").groupby(["simulation", "group", "fit"])
        ours = runs.mean()
        paper = pd.DataFrame(
            {(*key, "the paper's run"): row for key, row in PAPER_COVERAGE.items()}, index=ours.columns
        ).T
        findings["coverage"] = pd.concat(
            [ours.assign(repeats=runs.size()), paper.rename_axis(ours.index.names)]
        ).sort_index()
    if "truth" in scores:
        columns = ["linear_gap", "neural_gap", "share_closed", "network_kept"]
        findings["gates"] = scores.groupby("truth")[columns].mean().assign(repeats=scores["truth"].value_counts())
    for labels, outcome in results.finished:
        if "effects" in outcome.tables and (name := f"figure_{int(labels['simulation']) + 2}") not in findings:
            findings[name] = _recovery_figure(
                **{key: outcome.tables[key] for key in ("effects", "probabilities", "density")}
            )
    return findings


def _by_fit(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(fit=table["solver"] + ", " + table["loadings"]).drop(columns=["solver", "loadings"])


def _parameter_table(found: pd.DataFrame, simulation: int) -> pd.DataFrame:
    """Each fit's mean estimate and mean absolute error over the seeds, beside the paper's one run."""
    found = _by_fit(found).assign(error=(found["estimate"] - found["truth"]).abs())
    means = found.groupby(["parameter", "class", "truth", "fit"], sort=False)[["estimate", "error"]].mean()
    table = means.unstack("fit").swaplevel(axis=1)[list(found["fit"].unique())]
    table = table.set_axis([" ".join(pair) for pair in table.columns], axis=1).reset_index("truth").sort_index()
    paper = {(name, j): value for name, row in PAPER_ESTIMATES[simulation].items() for j, value in enumerate(row, 1)}
    return table.assign(paper=[paper.get(key, np.nan) for key in table.index])


def _recovery_figure(effects: pd.DataFrame, probabilities: pd.DataFrame, density: pd.DataFrame) -> Figure:
    count = effects["group"].nunique() + probabilities["class"].nunique() + 1
    figure, panels = new_figure(-(-count // 3), 3, panel=(3.8, 3.3))
    free = iter(panels)
    for (group, levels), axes in zip(effects.groupby("group"), free, strict=False):
        axes.errorbar(levels["truth"], levels["mean"], levels["half_width"], fmt=".", ms=3, ecolor=SKY, elinewidth=0.4)
        axes.axline((0, 0), slope=1, color=ORANGE, linewidth=1, zorder=3)
        label(axes, f"Effects of {group}, with 95% intervals", "true", "fitted")
    for (number, rows), axes in zip(probabilities.groupby("class"), free, strict=False):
        axes.plot(rows["truth"], rows["fitted"], ".", ms=2, alpha=0.4, color=BLUE)
        axes.axline((0, 0), slope=1, color=ORANGE, linewidth=1)
        label(axes, f"Probability of class {number}", "true", "fitted")
    axes = next(free)
    axes.fill_between(density["y"], density["simulated"], step="mid", color=GREY, alpha=0.4, label="simulated")
    axes.plot(density["y"], density["fitted"], color=ORANGE, label="fitted")
    label(axes, "The response", "y", "density")
    for axes in free:
        axes.remove()
    return figure
