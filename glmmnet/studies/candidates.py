"""The models that a comparison can name: every ``model=`` option, and the rivals."""

from __future__ import annotations

import importlib.util
import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import InputError, require_choice
from glmmnet.extensions import registered
from glmmnet.models.base import Estimator
from glmmnet.studies.rivals.base import Rival
from glmmnet.studies.rivals.catboost_trees import CatBoostRival
from glmmnet.studies.rivals.glum_glm import GlumRival
from glmmnet.studies.rivals.gpboost_trees import GPBoostLinearRival, GPBoostRival
from glmmnet.studies.rivals.lightgbm_trees import BoostedRival, LightGBMRival
from glmmnet.studies.rivals.sklearn_glm import LinearRival
from glmmnet.studies.rivals.t_boost_tables import TBoostRival
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.building import build_estimator, named_estimator, split_tables
from glmmnet.workflows.config_files import group_options
from glmmnet.workflows.targets import refuse_unknown

log = logging.getLogger(__name__)

Settings = Mapping[str, Mapping[str, Any]]
"""Further arguments of the estimators, by candidate."""

RIVALS: dict[str, tuple[type[Rival], dict[str, Any]]] = {
    **{f"glm_{way}": (LinearRival, {"encoding": way}) for way in ("ignore", "one_hot", "glmm")},
    **{f"gbm_{way}": (BoostedRival, {"encoding": way}) for way in ("ignore", "one_hot", "glmm", "embedded")},
    "lightgbm": (LightGBMRival, {}),
    "gpboost": (GPBoostRival, {}),
    "gpboost_linear": (GPBoostLinearRival, {}),
    "catboost": (CatBoostRival, {}),
    "glum": (GlumRival, {}),
    "t_boost": (TBoostRival, {}),
}
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "glmmnet_paper_l2": ("glmmnet_paper", {"l2": 0.01}),
    **{f"glmmnet_{network}": ("glmmnet", {"network": network}) for network in ("localglmnet", "transformer")},
}
PAPER_NAMES = {
    "glm_ignore": "GLM_ignore_cat",
    "glm_one_hot": "GLM_one_hot",
    "glm_glmm": "GLM_GLMM_enc",
    "gbm_ignore": "GBM_ignore_cat",
    "gbm_one_hot": "GBM_one_hot",
    "gbm_glmm": "GBM_GLMM_enc",
    "gbm_embedded": "GBM_ee",
    "glmm": "GLMM",
    "gpboost": "GPBoost",
    "entity_embedding_paper": "NN_ee",
    "glmmnet_paper": "GLMMNet",
    "glmmnet_paper_l2": "GLMMNet_l2",
    "entity_embedding": "NN_ee",
    "glmmnet": "GLMMNet",
}
"""The candidates of the GLMMNet paper's studies, each with its counterpart there."""


def checked_candidates(models: str | Sequence[str], settings: Settings | None = None) -> dict[str, dict[str, Any]]:
    """Each named model's settings. A rival that is not installed is left out, with a warning."""
    names = list(models) if isinstance(models, Sequence) and not isinstance(models, str) else [models]
    valid = [*group_options("model"), *registered(Estimator), *VARIANTS, *RIVALS]
    for name in names:
        require_choice("A name in experiment.models", name, valid)
    settings = settings or {}
    if not isinstance(settings, Mapping) or not all(isinstance(own, Mapping) for own in settings.values()):
        raise InputError("experiment.settings goes by model, as in experiment.settings.glmmnet.n_members=8.")
    for name in settings:
        require_choice("A name in experiment.settings", name, valid)
    for name in [name for name in names if name in RIVALS]:
        if importlib.util.find_spec(library := RIVALS[name][0].library) is None:
            extra = "t-boost" if library == "t_boost" else "peers"
            log.warning("Left out %s, which is not installed. Add it with: pip install 'glmmnet[%s]'.", name, extra)
            names.remove(name)
    if not names:
        raise InputError("There is no model to run. List some, as in 'experiment.models=[glmmnet,glmm]'.")
    chosen = {name: dict(settings.get(name, {})) for name in names}
    for name, own in chosen.items():
        known = build_candidate(name, Dataset(pd.DataFrame(), "y", {}, "gamma"), 0, {}).get_params(deep=False)
        refuse_unknown(f"experiment.settings.{name}", own, known)
    return chosen


def reference_among(models: Iterable[str]) -> str:
    """The model against which a paper's study tests the others: GLMMNet, or else the first."""
    names = list(models)
    return next((name for name in ("glmmnet", "glmmnet_paper") if name in names), names[0])


def build_candidate(name: str, dataset: Dataset, seed: int, settings: Mapping[str, Any]) -> Estimator:
    """The candidate, with the data set's roles and family."""
    if name in RIVALS:
        rival, own = RIVALS[name]
        return build_estimator({"_target_": f"{rival.__module__}.{rival.__name__}", **own, **settings}, dataset, seed)
    name, own = VARIANTS.get(name, (name, {}))
    return named_estimator(name, dataset, seed, **{**own, **settings})


def fit_candidate(
    name: str, dataset: Dataset, seed: int, settings: Mapping[str, Any], runtime: Runtime
) -> tuple[Estimator, float]:
    """The candidate fitted on the training rows, and the CPU seconds that took."""
    model, training = build_candidate(name, dataset, seed, settings), split_tables(dataset)[0]
    began = time.process_time()
    if dataset.fitting is None:
        model.fit(training, training[dataset.target], runtime)
    else:
        dataset.fitting(model, training, runtime)
    return model, time.process_time() - began
