"""What the models share whose response is one family around one predictor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from torch import Tensor

from glmmnet.distributions.censoring import within_support
from glmmnet.distributions.components import GaussianPredictor
from glmmnet.distributions.family import Family
from glmmnet.distributions.observations import Observations, offset_of, volume_of
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.registry import make_family
from glmmnet.errors import InputError
from glmmnet.models.base import Estimator, Training
from glmmnet.state import Stored
from glmmnet.tables.roles import BOUND_ROLES
from glmmnet.tables.schema import Rows

_NO_BOUNDS = "its likelihood is that of exact observations. GLMM, GLMMNet and MixedLRMoE fit censored ones."


@dataclass(kw_only=True, repr=False, eq=False)
class SingleFamilyEstimator(Estimator):
    """family: the response distribution, such as "poisson", "gamma" or "tweedie", or a ``Family``.

    link: None is the family's default.
    power: the Tweedie's power; None estimates it.
    """

    family: str | Family = "gaussian"
    link: str | None = None
    power: float | None = None

    family_, _shapes = Stored[Family](), Stored[dict[str, Tensor]]()

    refused_roles: ClassVar[Mapping[str, str]] = dict.fromkeys(BOUND_ROLES, _NO_BOUNDS)

    def settings(self) -> dict[str, Any]:
        named = isinstance(self.family, str) and self.link is None
        return super().settings() | ({"link": make_family(self.family).link.name} if named else {})

    def _observations(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> Observations:
        data = self._record(table, targets).observations([self.family_], rows)
        return data if data.bounds is None else data._replace(y=within_support(self.family_, data.y, data.volume))

    def _training_observations(self, training: Training) -> Observations:
        """Choose the family, and check the target against it."""
        self.family_ = make_family(self.family, link=self.link, power=self.power)
        if not self.family_.has_location:
            raise InputError(
                f"The {self.family_.name} family does not follow a predictor. Use it as an expert in a mixture."
            )
        data = self._observations(training.table, training.rows, training.targets)
        self.family_ = self.family_.calibrated(data.y, data.volume)
        return data

    @property
    def dispersion_(self) -> float:
        """The fitted dispersion φ; 1 for a family that has none."""
        return self.family_parameters_.get("dispersion", 1.0)

    @property
    def family_parameters_(self) -> dict[str, float]:
        """The fitted parameters that all rows share, such as the dispersion and the Tweedie's power."""
        return {name: float(value) for name, value in self._shapes.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        settings = {"family": self.family_.name, "link": self.family_.link.name, **self.family_parameters_}
        return {"Response": pd.DataFrame([settings]).set_index("family")}

    def _predictor(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """The mean and variance of each row's predictor, before the offset."""
        raise NotImplementedError

    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution:
        eta, variance = self._predictor(rows)
        part = GaussianPredictor(self.family_, eta + offset_of(rows), variance, self._shapes, volume_of(rows))
        return PredictiveDistribution([part])
