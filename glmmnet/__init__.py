"""Insurance pricing with full predictive distributions and readable credibility effects.

The names in ``__all__`` are the public interface. Each is imported on first use, because torch takes seconds to load.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from glmmnet.errors import FitError, FitWarning, InputError
from glmmnet.extensions import register
from glmmnet.models.registry import ESTIMATORS, load

if TYPE_CHECKING:
    from glmmnet.distributions.family import Family
    from glmmnet.distributions.predictive import PredictiveDistribution
    from glmmnet.models.base import Estimator
    from glmmnet.models.boosting.estimator import BoostedMixture
    from glmmnet.models.clusters.estimator import ClusterWeightedModel
    from glmmnet.models.combined.blend import Blend
    from glmmnet.models.combined.frequency_severity import FrequencySeverity
    from glmmnet.models.embedding.estimator import EntityEmbeddingNet
    from glmmnet.models.lrmoe.estimator import MixedLRMoE
    from glmmnet.models.mixed.distil import distil
    from glmmnet.models.mixed.encoder import GLMMEncoder
    from glmmnet.models.mixed.gamm import GAMM
    from glmmnet.models.mixed.glmm import GLMM
    from glmmnet.models.mixed.glmmboost import GLMMBoost
    from glmmnet.models.mixed.glmmnet import GLMMNet
    from glmmnet.models.zip.estimator import ZIPCredibility
    from glmmnet.report.page import write_report
    from glmmnet.tables.reading import read_table
    from glmmnet.tariff.reading import read_tariff
    from glmmnet.tariff.tariff import Tariff
    from glmmnet.training.runtime import Runtime

__version__ = "0.1.0"
__all__ = [
    "GAMM",
    "GLMM",
    "Blend",
    "BoostedMixture",
    "ClusterWeightedModel",
    "EntityEmbeddingNet",
    "Estimator",
    "Family",
    "FitError",
    "FitWarning",
    "FrequencySeverity",
    "GLMMBoost",
    "GLMMEncoder",
    "GLMMNet",
    "InputError",
    "MixedLRMoE",
    "PredictiveDistribution",
    "Runtime",
    "Tariff",
    "ZIPCredibility",
    "distil",
    "load",
    "read_table",
    "read_tariff",
    "register",
    "write_report",
]

_HOMES = {
    **ESTIMATORS,
    "Estimator": "glmmnet.models.base",
    "Family": "glmmnet.distributions.family",
    "GLMMEncoder": "glmmnet.models.mixed.encoder",
    "distil": "glmmnet.models.mixed.distil",
    "read_tariff": "glmmnet.tariff.reading",
    "Tariff": "glmmnet.tariff.tariff",
    "read_table": "glmmnet.tables.reading",
    "write_report": "glmmnet.report.page",
    "PredictiveDistribution": "glmmnet.distributions.predictive",
    "Runtime": "glmmnet.training.runtime",
}


def __getattr__(name: str) -> Any:
    if name in ("lightning", "nn", "priors"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'glmmnet' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
