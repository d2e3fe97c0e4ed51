"""Write each sample model file that the current format lacks, with its prices.

Files that exist are never rewritten: they stand for the files that users already hold.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import glmmnet
from glmmnet.models.model_file import VERSION
from glmmnet.priors import Neighbours, StudentT

HERE = Path(__file__).parent
COUNTS = {"features": ["age", "fuel"], "exposure": "expo", "random_state": 0}
ZONED = {**COUNTS, "groups": ["zone"]}
SMALL = {"hidden": [4, 3], "max_epochs": 20}
SAMPLES = {
    "glmmnet": (glmmnet.GLMMNet(family="poisson", **ZONED, **SMALL), "claims"),
    "glmmnet_paper": (glmmnet.GLMMNet(family="tweedie", recipe="paper", prior_sd=0.1, **ZONED, **SMALL), "cost"),
    "glmm": (glmmnet.GLMM(family="negative_binomial", **ZONED), "claims"),
    "gamm": (glmmnet.GAMM(family="poisson", **ZONED, interactions=[("age", "fuel")], prior=StudentT()), "claims"),
    "gamm_neighbours": (glmmnet.GAMM(family="zi_gamma", **ZONED, prior=Neighbours([(1, 2), (2, 3), (7, 8)])), "cost"),
    "glmm_slopes": (glmmnet.GLMM(family="poisson", **ZONED, slopes={"zone": ["age"]}, dispersion="pearson"), "claims"),
    "glmmboost": (glmmnet.GLMMBoost(family="poisson", **ZONED, max_rounds=8), "claims"),
    "blend": (glmmnet.Blend(models=["glmm", "gamm"], family="poisson", **ZONED), "claims"),
    "frequency_severity": (glmmnet.FrequencySeverity(counts="claims", cap=2000, **ZONED), "cost"),
    "entity_embedding": (glmmnet.EntityEmbeddingNet(family="poisson", **ZONED, **SMALL), "claims"),
    "mixed_lrmoe": (glmmnet.MixedLRMoE(experts=["zi_gamma", "zi_lognormal"], **ZONED, hidden=[4]), "cost"),
    "mixed_lrmoe_linear": (glmmnet.MixedLRMoE(experts=["poisson", "poisson"], gate="linear", **ZONED), "claims"),
    "zip_credibility": (glmmnet.ZIPCredibility(**ZONED), "claims"),
    "boosted_mixture": (glmmnet.BoostedMixture(experts=["zero", "poisson"], means="boosted", **ZONED), "claims"),
    "cluster_weighted": (glmmnet.ClusterWeightedModel(family="zi_poisson", n_clusters=2, **COUNTS), "claims"),
    "glmm_nested": (glmmnet.GLMM(family="poisson", **ZONED | {"groups": ["region", "zone"]}), "claims"),
    "glmmnet_nested": (glmmnet.GLMMNet(family="poisson", **ZONED | {"groups": ["region", "zone"]}, **SMALL), "claims"),
    "glmm_weights": (glmmnet.GLMM(family="gamma", **ZONED | {"exposure": None, "weights": "size"}), "average"),
    "glmm_zi_gamma": (glmmnet.GLMM(family="zi_gamma", **ZONED), "cost"),
    "glmmnet_zi_gamma": (glmmnet.GLMMNet(family="zi_gamma", **ZONED, **SMALL), "cost"),
    "zip_variational": (glmmnet.ZIPCredibility(posterior="variational", **ZONED), "claims"),
    "boosted_linear": (glmmnet.BoostedMixture(mixing="linear", means="linear", features=["age", "fuel"]), "cost"),
    "cluster_lognormal": (glmmnet.ClusterWeightedModel(family="lognormal", features=["age", "fuel"]), "average"),
    "mixed_lrmoe_censored": (
        glmmnet.MixedLRMoE(
            experts={"claims": ["poisson", "negative_binomial"], "paid": ["gamma", "lognormal"]},
            censoring={"paid": ("limit", None)},
            truncation={"paid": ("deductible", None)},
            gate="linear",
            **ZONED,
        ),
        ["claims", "paid"],
    ),
}


def portfolio(n=800):
    rng = np.random.default_rng(0)
    age, zone, expo = rng.uniform(18, 80, n), rng.integers(12, size=n), rng.uniform(0.3, 1, n)
    claims = rng.poisson(expo * np.exp(2 - age / 25 + rng.normal(0, 0.5, 12)[zone])) * (rng.random(n) < 0.8)
    table = pd.DataFrame({"age": np.where(zone == 3, np.nan, age), "fuel": rng.choice(["diesel", "petrol"], n)})
    return completed(table.assign(zone=zone, expo=expo, claims=claims, cost=rng.gamma(2.0 * claims, 400)))


def completed(table):
    """With a parent of the zones, an average cost and its weight, and a cost under a deductible and a limit."""
    average = 200 + table["cost"] / table["claims"].clip(lower=1) + table.index % 7 * 90
    limit = np.where(average > 1200, 1200, np.nan)
    bounded = {"paid": average.clip(upper=1200), "limit": limit, "deductible": 100}
    return table.assign(region=table["zone"] // 3, size=1 + table["claims"], average=average, **bounded)


def answers(model):
    """What a stored model must go on saying about the rows of rows.csv, before and after it learns from them."""
    rows, targets = completed(pd.read_csv(HERE / "rows.csv")), model.schema_.targets
    forecast = model.predict_distribution(rows, targets[-1])
    found = {"mean": forecast.mean(), "variance": forecast.variance(), "chance_of_zero": forecast.cdf(0)}
    if model.effect_groups:
        found["effects"] = model.random_effects("zone")[["mean", "sd", "lower", "upper", "n_rows"]].to_numpy(float)
        found["mean_after_update"] = model.update(rows, rows[targets]).predict(rows)
    return {name: values.tolist() for name, values in found.items()}


if __name__ == "__main__":
    table = portfolio()
    for name, (model, target) in SAMPLES.items():
        if not (path := HERE / f"version-{VERSION}" / f"{name}.glmmnet").exists():
            model.fit(table, table[target]).save(path)
            path.with_suffix(".json").write_text(json.dumps(answers(model)) + "\n")
