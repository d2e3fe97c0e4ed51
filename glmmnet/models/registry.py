"""The fixed table of estimators, and opening a saved one."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING

from glmmnet.errors import InputError
from glmmnet.extensions import REGISTERED, Unregistered, class_named, name_of

if TYPE_CHECKING:
    from glmmnet.models.base import Estimator

ESTIMATORS = {
    "GLMMNet": "glmmnet.models.mixed.glmmnet",
    "GLMM": "glmmnet.models.mixed.glmm",
    "GAMM": "glmmnet.models.mixed.gamm",
    "GLMMBoost": "glmmnet.models.mixed.glmmboost",
    "Blend": "glmmnet.models.combined.blend",
    "FrequencySeverity": "glmmnet.models.combined.frequency_severity",
    "EntityEmbeddingNet": "glmmnet.models.embedding.estimator",
    "MixedLRMoE": "glmmnet.models.lrmoe.estimator",
    "ZIPCredibility": "glmmnet.models.zip.estimator",
    "BoostedMixture": "glmmnet.models.boosting.estimator",
    "ClusterWeightedModel": "glmmnet.models.clusters.estimator",
}
"""Each estimator's class name and module. They are imported on first use, because torch takes seconds to load."""


def estimator_class(name: str) -> type[Estimator]:
    return getattr(importlib.import_module(ESTIMATORS[name]), name) if name in ESTIMATORS else class_named(name)


def estimator_name(kind: type) -> str:
    return kind.__name__ if ESTIMATORS.get(kind.__name__) == kind.__module__ else name_of(kind)


def load(path: str | os.PathLike[str]) -> Estimator:
    """Open a model that ``save`` wrote. The file holds data alone, so opening a stranger's runs no code.

    path: the file, such as a run folder's model.glmmnet.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> model = glmmnet.GLMM(family="poisson", groups=["group1"], exposure="exposure")
    >>> model = model.fit(policies, policies["claims"])
    >>> model.save("motor.glmmnet")
    >>> glmmnet.load("motor.glmmnet").n_rows_
    2000
    """
    from glmmnet.models import model_file

    try:
        content = model_file.read(path)
        if content["estimator"] not in (*ESTIMATORS, *REGISTERED):
            raise InputError(
                f"{path} holds a {content['estimator']!r:.60}, which this glmmnet lacks. If it is your own, import its "
                "module first, or on the command line add plugins=[its_module]. Otherwise upgrade glmmnet."
            )
        return estimator_class(content["estimator"]).from_content(content)
    except Exception as error:
        if isinstance(error, InputError) and str(path) in str(error):
            raise
        if isinstance(error, Unregistered):
            raise InputError(f"Cannot open {path}. {error}") from None
        raise InputError(
            f"The model file {path} is damaged ({error!r:.200}). Restore it from a copy, or train again."
        ) from error
