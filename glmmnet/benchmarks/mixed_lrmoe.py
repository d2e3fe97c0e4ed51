"""The Mixed LRMoE on the paper's second simulation, on censored data, and at the size of the paper's portfolio."""

from __future__ import annotations

from functools import partial

from glmmnet.benchmarks.case import Case, Timed
from glmmnet.datasets.lrmoe import lrmoe_demo, simulate_bodily_injury, simulate_lrmoe
from glmmnet.models.lrmoe.estimator import MixedLRMoE


def _simulation(solver: str) -> Timed:
    data = simulate_lrmoe(2)
    model = MixedLRMoE(**data.roles, experts=["gamma"] * 3, gate="linear", solver=solver, random_state=0)
    return lambda: {"elbo": model.fit(data.table, data.table[data.target]).elbo_}


def _censored(gate: str) -> Timed:
    data, experts = lrmoe_demo(), {"count": ["poisson", "zi_gamma_count"], "cost": ["lognormal", "inverse_gaussian"]}
    model = MixedLRMoE(**data.roles, experts=experts, gate=gate, random_state=0)
    return lambda: {"log_likelihood": model.fit(data.table, data.table[data.target]).log_likelihood_}


def _portfolio(gate: str, n_policyholders: int) -> Timed:
    data = simulate_bodily_injury(n_policyholders)
    model = MixedLRMoE(**data.roles, experts=["zi_lognormal"] * 5, gate=gate, random_state=0)

    def fit_and_price() -> dict[str, float]:
        premiums = model.fit(data.table, data.table[data.target]).predict(data.table)
        return {
            "log_likelihood": model.log_likelihood_,
            "premium_over_truth": premiums.mean() / data.truth["mean"].mean(),
        }

    return fit_and_price


GATES = ("neural", "linear")
CASES = [
    Case("lrmoe_simulation", {solver: partial(_simulation, solver) for solver in ("fast", "ecm")}),
    Case("lrmoe_censored", {gate: partial(_censored, gate) for gate in GATES}),
    Case("lrmoe_portfolio", {gate: partial(_portfolio, gate, 15_492) for gate in GATES}),
    Case("lrmoe_large", {gate: partial(_portfolio, gate, 154_920) for gate in GATES}, large=True),
]
