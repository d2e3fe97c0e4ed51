"""Write a sample model file, with its prices, for each estimator that has none in the current format.

Files that exist are never rewritten: they stand for the files that users already hold.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import glmmnet
from glmmnet.models.model_file import VERSION

HERE = Path(__file__).parent
COUNTS = {"features": ["age", "fuel"], "exposure": "expo", "random_state": 0}
ZONED = {**COUNTS, "groups": ["zone"]}
SMALL = {"hidden": [4, 3], "max_epochs": 20}
SAMPLES = {
    "glmmnet": (glmmnet.GLMMNet(family="poisson", **ZONED, **SMALL), "claims"),
    "glmmnet_paper": (glmmnet.GLMMNet(family="tweedie", recipe="paper", prior_sd=0.1, **ZONED, **SMALL), "cost"),
    "glmm": (glmmnet.GLMM(family="negative_binomial", **ZONED), "claims"),
    "entity_embedding": (glmmnet.EntityEmbeddingNet(family="poisson", **ZONED, **SMALL), "claims"),
    "mixed_lrmoe": (glmmnet.MixedLRMoE(experts=["zi_gamma", "zi_lognormal"], **ZONED, hidden=[4]), "cost"),
    "mixed_lrmoe_linear": (glmmnet.MixedLRMoE(experts=["poisson", "poisson"], gate="linear", **ZONED), "claims"),
    "zip_credibility": (glmmnet.ZIPCredibility(**ZONED), "claims"),
    "boosted_mixture": (glmmnet.BoostedMixture(experts=["zero", "poisson"], means="boosted", **ZONED), "claims"),
    "cluster_weighted": (glmmnet.ClusterWeightedModel(family="zi_poisson", n_clusters=2, **COUNTS), "claims"),
}


def portfolio(n=800):
    rng = np.random.default_rng(0)
    age, zone, expo = rng.uniform(18, 80, n), rng.integers(12, size=n), rng.uniform(0.3, 1, n)
    claims = rng.poisson(expo * np.exp(2 - age / 25 + rng.normal(0, 0.5, 12)[zone])) * (rng.random(n) < 0.8)
    table = pd.DataFrame({"age": np.where(zone == 3, np.nan, age), "fuel": rng.choice(["diesel", "petrol"], n)})
    return table.assign(zone=zone, expo=expo, claims=claims, cost=rng.gamma(2.0 * claims, 400))


def answers(model):
    """What a stored model must go on saying about the rows of rows.csv, before and after it learns from them."""
    rows = pd.read_csv(HERE / "rows.csv")
    forecast = model.predict_distribution(rows)
    found = {"mean": forecast.mean(), "variance": forecast.variance(), "chance_of_zero": forecast.cdf(0)}
    if model.effect_groups:
        found["effects"] = model.random_effects("zone")[["mean", "sd", "lower", "upper", "n_rows"]].to_numpy(float)
        found["mean_after_update"] = model.update(rows, rows[model.schema_.targets[0]]).predict(rows)
    return {name: values.tolist() for name, values in found.items()}


if __name__ == "__main__":
    table = portfolio()
    for name, (model, target) in SAMPLES.items():
        if not (path := HERE / f"version-{VERSION}" / f"{name}.glmmnet").exists():
            model.fit(table, table[target]).save(path)
            path.with_suffix(".json").write_text(json.dumps(answers(model)) + "\n")
