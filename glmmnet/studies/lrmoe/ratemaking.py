"""The Mixed LRMoE paper's ratemaking study, on two public panels: fit to all years but the last, and price that."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmmnet.datasets.public import public_table
from glmmnet.errors import require_number
from glmmnet.models.lrmoe.estimator import MixedLRMoE
from glmmnet.models.mixed.glmm import GLMM
from glmmnet.studies.lrmoe.panels import HISTORIES, PERIODS, Panel, french, wisconsin
from glmmnet.studies.lrmoe.ratemaking_findings import CAPTIONS, summarise
from glmmnet.studies.study import Outcome, Run, Study
from glmmnet.training.runtime import Runtime

TWO_PART = {
    "GLM-GLM": (False, False),
    "GLM-GLMM": (False, True),
    "GLMM-GLM": (True, False),
    "GLMM-GLMM": (True, True),
}
"""Whether the chance of a claim, and its size, have a policyholder effect."""
COUNT_MODELS = {
    "Poisson GLM": ("poisson", False),
    "Negative binomial GLM": ("negative_binomial", False),
    "Poisson GLMM": ("poisson", True),
    "Negative binomial GLMM": ("negative_binomial", True),
}


class Mixture(NamedTuple):
    """``plain_count`` takes the number of classes that the model without effects chooses."""

    mixed: bool
    gate: str = "linear"
    plain_count: bool = False


MIXTURES = {
    "LRMoE": Mixture(mixed=False),
    "Mixed LRMoE, LRMoE's count": Mixture(mixed=True, plain_count=True),
    "Mixed LRMoE": Mixture(mixed=True),
    "Mixed LRMoE, neural": Mixture(mixed=True, gate="neural"),
}
DRAWN_ROWS, DRAWN_AMOUNTS = 600, 141


class Pricing(NamedTuple):
    """A fitted model as two functions: of a table, its premiums; of a table and losses, their log probabilities."""

    premium: Callable[[pd.DataFrame], np.ndarray]
    log_prob: Callable[[pd.DataFrame, np.ndarray], np.ndarray]

    @classmethod
    def of(cls, model: GLMM | MixedLRMoE) -> Pricing:
        return cls(model.predict, lambda rows, losses: model.predict_distribution(rows).log_prob(losses))


def lrmoe_ratemaking(
    n_classes: Sequence[int] = (2, 3, 4, 5, 6),
    log_coverage: bool = True,
    n_policyholders: int | None = None,
    max_epochs: int | None = None,
    seed: int = 0,
) -> Study:
    """On the Wisconsin fund. Coverage spans several powers of ten, so by default every model is given its logarithm."""
    # Absent data is then reported once, and not as a failure of each run.
    public_table("LGPIF")
    panel = partial(wisconsin, log_coverage, _checked(n_policyholders))
    benchmarks = [Run({"model": name}, partial(_two_part, panel, *mixed)) for name, mixed in TWO_PART.items()]
    return _study(panel, benchmarks, n_classes, max_epochs, seed)


def lrmoe_french_panel(
    n_classes: Sequence[int] = (2, 3, 4, 5),
    n_policyholders: int | None = 15_492,
    max_epochs: int | None = None,
    seed: int = 0,
) -> Study:
    """On French motor policies, by default as many as the paper has. The file has claim counts, and no amounts."""
    public_table("fremotor2freq9907b")
    panel = partial(french, _checked(n_policyholders), seed)
    benchmarks = [Run({"model": name}, partial(_count_model, panel, *model)) for name, model in COUNT_MODELS.items()]
    return _study(panel, benchmarks, n_classes, max_epochs, seed)


def _checked(n_policyholders: int | None) -> int | None:
    if n_policyholders is not None:
        require_number("experiment.n_policyholders", n_policyholders, at_least=1, whole=True)
    return n_policyholders


def _study(
    panel: Callable[[], Panel], benchmarks: list[Run], n_classes: Sequence[int], max_epochs: int | None, seed: int
) -> Study:
    mixtures = [
        Run({"model": name}, partial(_mixture, panel, mixture, list(n_classes), max_epochs, seed))
        for name, mixture in MIXTURES.items()
    ]
    return Study(benchmarks + mixtures, partial(summarise, panel), captions=CAPTIONS)


def _two_part(load: Callable[[], Panel], mixed_chance: bool, mixed_size: bool, runtime: Runtime) -> Outcome:
    panel = load()
    training = panel.period("training")
    claims = training[training["loss"] > 0]
    chance = GLMM(family="bernoulli", **panel.model_roles(mixed_chance))
    size = GLMM(family="lognormal", **panel.model_roles(mixed_size))
    chance.fit(training, (training["loss"] > 0).rename("claimed"), runtime)
    size.fit(claims, claims["loss"], runtime)

    def log_prob(rows: pd.DataFrame, losses: np.ndarray) -> np.ndarray:
        amount = size.predict_distribution(rows).log_prob(np.where(losses > 0, losses, 1))
        return chance.predict_distribution(rows).log_prob(losses > 0) + np.where(losses > 0, amount, 0)

    count = len(chance.coefficients()) + len(size.coefficients()) + 1 + mixed_chance + mixed_size
    scores = {"n_parameters": count, "training_elbo": chance.elbo_ + size.elbo_}
    return Outcome(scores, _priced(Pricing(lambda rows: chance.predict(rows) * size.predict(rows), log_prob), panel))


def _count_model(load: Callable[[], Panel], family: str, mixed: bool, runtime: Runtime) -> Outcome:
    panel = load()
    training = panel.period("training")
    model = GLMM(family=family, **panel.model_roles(mixed)).fit(training, training["loss"], runtime)
    count = len(model.coefficients()) + (family != "poisson") + mixed
    return Outcome({"n_parameters": count, "training_elbo": model.elbo_}, _priced(Pricing.of(model), panel))


def _mixture(
    load: Callable[[], Panel],
    mixture: Mixture,
    n_classes: list[int],
    max_epochs: int | None,
    seed: int,
    runtime: Runtime,
) -> Outcome:
    panel = load()
    training, test = map(panel.period, PERIODS)

    def fit(kind: Mixture, counts: list[int]) -> MixedLRMoE:
        model = MixedLRMoE(**panel.model_roles(kind.mixed), experts=["poisson" if panel.counted else "zi_lognormal"])
        epochs = max_epochs if kind.gate == "neural" else None
        model.set_params(n_classes=counts, gate=kind.gate, max_epochs=epochs, random_state=seed)
        return model.fit(training, training["loss"], runtime)

    model = fit(mixture, [fit(Mixture(mixed=False), n_classes).n_classes_] if mixture.plain_count else n_classes)
    tables = _priced(Pricing.of(model), panel)
    chances, claimed = model.class_probabilities(test), test["history"].isin(HISTORIES[1:])
    by_history = {"no claim": chances[test["history"] == HISTORIES[0]].mean(), "a claim": chances[claimed].mean()}
    tables["classes"] = model.classes()[["share", "mean", "sd"]].assign(**by_history).reset_index()
    scores = {
        "n_classes": model.n_classes_,
        "network_kept": float(model.gate_ == "neural"),
        "n_parameters": model.n_parameters_,
        "training_elbo": model.elbo_,
        "training_log_likelihood": model.log_likelihood_,
        "test_elbo": model.elbo(test, test["loss"]),
    }
    return Outcome(scores, tables)


def _priced(pricing: Pricing, panel: Panel) -> dict[str, pd.DataFrame]:
    """Each row's premiums, log probability and chance of no claim, and each period's density of a positive loss."""
    table = panel.table
    policies = table[["period", "history", "loss"]].assign(
        exposure=table[panel.roles["exposure"]] if "exposure" in panel.roles else 1.0,
        premium=pricing.premium(table),
        a_priori=pricing.premium(table.assign(**{panel.group: "new" if panel.counted else -1})),
        log_prob=pricing.log_prob(table, table["loss"].to_numpy()),
        no_claim=np.exp(pricing.log_prob(table, np.zeros(len(table)))),
    )
    curves = [_density(pricing, panel, period).assign(period=period) for period in PERIODS]
    return {"policies": policies, "density": pd.concat(curves)}


def _density(pricing: Pricing, panel: Panel, period: str) -> pd.DataFrame:
    """Given a claim: the chance of each count, or the density of log10 of the amount, over all the losses seen."""
    positive, rows = panel.table["loss"][panel.table["loss"] > 0], panel.period(period)
    if panel.counted:
        grid = np.arange(1, positive.max() + 1)
    else:
        grid, rows = (
            np.geomspace(positive.min() / 2, positive.max() * 2, DRAWN_AMOUNTS),
            rows.iloc[:: len(rows) // DRAWN_ROWS + 1],
        )
    repeated = rows.iloc[np.tile(np.arange(len(rows)), len(grid))]
    density = np.exp(pricing.log_prob(repeated, grid.repeat(len(rows)))).reshape(len(grid), -1).mean(1)
    claim_chance = 1 - np.exp(pricing.log_prob(rows, np.zeros(len(rows)))).mean()
    return pd.DataFrame({"loss": grid, "density": density * (1 if panel.counted else grid * np.log(10)) / claim_chance})
