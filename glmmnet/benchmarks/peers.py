"""The peers' Poisson models, from the same tables as ours to prices for the test rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.tables.design import LinearDesign
from glmmnet.tables.roles import Roles
from glmmnet.tables.schema import Rows, Schema


def _encoded(data: Dataset, train: pd.DataFrame, test: pd.DataFrame) -> tuple[Schema, Rows, Rows]:
    schema = Schema.learn(train, Roles(**data.roles), [str(data.target)])
    return schema, schema.encode(train), schema.encode(test)


def _log_exposure(rows: Rows) -> np.ndarray:
    return np.zeros(len(rows)) if rows.exposure is None else np.log(rows.exposure)


def gpboost_prices(
    data: Dataset, train: pd.DataFrame, test: pd.DataFrame, seed: int, trees: bool = False
) -> np.ndarray:
    """Random effects beside a linear predictor, or beside 200 trees of 8 leaves at a rate of 0.05."""
    import gpboost

    (schema, seen, unseen), y = _encoded(data, train, test), train[data.target].to_numpy(float)
    effects = gpboost.GPModel(group_data=seen.groups, likelihood="poisson")
    if not trees:
        design = LinearDesign.learn(schema, seen)
        effects.fit(y, X=design.matrix(seen), offset=_log_exposure(seen))
        new = {"X_pred": design.matrix(unseen), "group_data_pred": unseen.groups}
        return effects.predict(**new, offset=_log_exposure(seen), offset_pred=_log_exposure(unseen))["mu"]
    features, new_features = (np.column_stack([rows.numeric, rows.categories]) for rows in (seen, unseen))
    # GPBoost's trees take no offset beside random effects, so exposure is one more feature.
    features, new_features = np.c_[features, _log_exposure(seen)], np.c_[new_features, _log_exposure(unseen)]
    categories = list(range(len(schema.numeric), len(schema.features)))
    settings = {"learning_rate": 0.05, "num_leaves": 8, "min_data_in_leaf": 200, "verbose": -1, "seed": seed}
    table = gpboost.Dataset(features, y, categorical_feature=categories)
    booster = gpboost.train(settings, table, 200, gp_model=effects, categorical_feature=categories)
    return booster.predict(new_features, group_data_pred=unseen.groups, pred_latent=False)["response_mean"]


def catboost_prices(data: Dataset, train: pd.DataFrame, test: pd.DataFrame, seed: int) -> np.ndarray:
    """Depth 5 at a rate of 0.08, with the groups as categories, stopped early on a fifth of the training rows."""
    import catboost

    (_, seen, unseen), y = _encoded(data, train, test), train[data.target].to_numpy(float)
    base = np.log(y.sum() / np.exp(_log_exposure(seen)).sum())

    def pool(rows: Rows, target: np.ndarray | None = None) -> catboost.Pool:
        levels = pd.DataFrame(np.c_[rows.categories, rows.groups]).add_prefix("level")
        table = pd.concat([pd.DataFrame(rows.numeric).add_prefix("number"), levels], axis=1)
        baseline = None if target is None else base + _log_exposure(rows)
        return catboost.Pool(table, target, cat_features=list(levels.columns), baseline=baseline)

    held = np.random.default_rng(seed).random(len(y)) < 0.2
    settings = {"depth": 5, "learning_rate": 0.08, "early_stopping_rounds": 30, "random_seed": seed}
    model = catboost.CatBoostRegressor(loss_function="Poisson", verbose=False, allow_writing_files=False, **settings)
    model.fit(pool(seen.take(~held), y[~held]), eval_set=pool(seen.take(held), y[held]))
    return np.exp(base + _log_exposure(unseen) + model.predict(pool(unseen), prediction_type="RawFormulaVal"))
