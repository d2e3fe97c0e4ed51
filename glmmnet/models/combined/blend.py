"""A blend of several models' predictive distributions."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from glmmnet.distributions.blended import BlendedDistribution
from glmmnet.distributions.family import Family
from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.errors import FitWarning
from glmmnet.models.base import Estimator, Training
from glmmnet.models.combined.blend_members import Member, refuse_mixed_targets, unfitted_members
from glmmnet.models.combined.blend_weights import LEAST_ROWS, Evidence, splits
from glmmnet.models.evaluation import record_of
from glmmnet.models.manual import manual_page
from glmmnet.models.single_family import SingleFamilyEstimator
from glmmnet.models.targets import single_target
from glmmnet.nn.random_effects import INTERVAL_Z
from glmmnet.state import Stored
from glmmnet.tables.checks import as_table
from glmmnet.tables.roles import ROLE_NAMES, Roles
from glmmnet.tables.schema import Rows
from glmmnet.training.runtime import Runtime

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class _RowsWithTable(Rows):
    """Each member encodes the table in its own way."""

    table: pd.DataFrame


@manual_page
@dataclass(kw_only=True, repr=False, eq=False)
class Blend(Estimator):
    """A weighted mixture of several models' predictive distributions. Its price is the weighted mean of theirs.

    Each member is fitted to all the rows. The weights come from further fits, judged on rows that those left out, and
    are shrunk toward equal. docs/models/blend.md has the details.

    models: a list of estimators or None, default None for GAMM, GLMMNet and GLMMBoost. A class's name, such as "glmm",
        stands for that model at its defaults. They are copied, and those given stay as they are.
    family: a name, a ``Family`` or None, default None. It goes to each member that leaves its own at the default.
    link: str or None, default None. It goes to those members too.
    power: float or None, default None. The Tweedie's power, likewise.

    The column roles and ``random_state`` go to each member that has none. All must end with the same roles.

    After fitting:

    weights_: a Series by member's name. It sums to 1, and lacks any member that failed.
    models_: the fitted members, by the same names.
    group_sd_, random_effects(), relativities(): the members' own, averaged by their weights.

    >>> import glmmnet, numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"age": rng.uniform(18, 80, 2000)})
    >>> claims = rng.poisson(np.exp((policies["age"] - 50) ** 2 / 500))
    >>> model = glmmnet.Blend(models=[glmmnet.GLMM(), glmmnet.GAMM()], family="poisson", random_state=0)
    >>> model.fit(policies, claims).weights_.idxmax()
    'GAMM'
    """

    models: Sequence[Estimator | str] | None = None
    family: str | Family | None = None
    link: str | None = None
    power: float | None = None

    _members, _weights = Stored[dict[str, Member]](), Stored[list[float]]()
    _losses = Stored[dict[str, float]]()

    def _unfitted(self) -> dict[str, Estimator]:
        roles, response = ({at: getattr(self, at) for at in own} for own in (ROLE_NAMES, ("family", "link", "power")))
        return unfitted_members(self.models, roles, response)

    def _without_trainer(self) -> str:
        return "it fits its members one after another, each by its own settings"

    def _named_targets(self, y: Any, table: pd.DataFrame) -> pd.DataFrame:
        return next(iter(self._unfitted().values()))._named_targets(y, table)

    def _column_roles(self) -> Roles:
        """The members' roles, with every column that any of them reads as a feature."""
        first, *others = (member._column_roles() for member in self._unfitted().values())
        if first.features is not None:
            first.features = list(dict.fromkeys(name for own in (first, *others) for name in own.features or ()))
        return first

    def _coordinates(self) -> list[str]:
        return list(dict.fromkeys(name for member in self._unfitted().values() for name in member._coordinates()))

    def roles(self) -> dict[str, Any]:
        return self._heaviest.roles() | {"features": [feature.name for feature in self.schema_.features]}

    def _fit(self, training: Training) -> None:
        single_target(training.targets)
        unfitted, given = self._unfitted(), training.monitor.runtime
        runtime = Runtime(accelerator=given.accelerator, progress=given.progress)
        for position, member in enumerate(unfitted.values()):
            member.random_state = training.seed + position if member.random_state is None else member.random_state
        self._members = self._fitted_members(unfitted, training, runtime)
        count, self._losses = len(self._members), {}
        self._weights = [1 / count] * count
        if count > 1 and (evidence := self._evidence(unfitted, training, runtime)) is not None:
            self._weights = evidence.weights().tolist()
            losses = dict(zip(self._members, evidence.losses.mean(1).tolist(), strict=True))
            self._losses = {name: loss for name, loss in losses.items() if math.isfinite(loss)}
            for step, weights in enumerate((np.full(count, 1 / count), np.array(self._weights))):
                if math.isfinite(loss := evidence.loss(weights)):
                    training.monitor.record(step, {"validation/loss": loss})

    def _fitted_members(
        self, unfitted: Mapping[str, Estimator], training: Training, runtime: Runtime
    ) -> dict[str, Member]:
        members, failures = dict[str, Member](), dict[str, Exception]()
        for name, model in unfitted.items():
            log.info("Fitting the Blend's %s.", name)
            try:
                members[name] = Member.fitted(model, training.table, training.targets, runtime)
            except Exception as error:  # A member may be a user's own, and fail in any way.
                failures[name] = error
        if not members:
            raise next(iter(failures.values()))
        for name, failure in failures.items():
            warnings.warn(f"{name} failed, and is left out of the Blend: {_told(failure)}", FitWarning, stacklevel=2)
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            families = {name: own.forecast(training.table.iloc[:1]).families for name, own in members.items()}
        counts = {name: any(family.discrete for family in own) for name, own in families.items()}
        refuse_mixed_targets({name: "counts" if discrete else "amounts" for name, discrete in counts.items()})
        # What every member says is about the data, and is said once.
        shared = set.intersection(*(set(own.model.warnings_) for own in members.values()))
        for name, member in members.items():
            for said in member.model.warnings_:
                warnings.warn(said if said in shared else f"{name}: {said}", FitWarning, stacklevel=2)
        return members

    def _evidence(self, unfitted: Mapping[str, Estimator], training: Training, runtime: Runtime) -> Evidence | None:
        """How the members do on rows that they have not seen. Without it the weights stay equal."""
        table, targets, parts = training.table, training.targets, []
        if len(table) < LEAST_ROWS:
            said = f"A table of under {LEAST_ROWS} rows is too small for folds, so the Blend has equal weights."
            warnings.warn(said, FitWarning, stacklevel=2)
            return None
        for fitted, judged in splits(len(table), training.seed):
            log.info("Judging the Blend's members on %s rows that they leave out.", f"{len(judged):,}")
            known, unseen, forecasts = (table.iloc[fitted], targets.iloc[fitted]), table.iloc[judged], []
            record = record_of(self, unseen, targets.iloc[judged, 0], self.schema_.targets[0])
            for name in self._members:
                try:
                    with warnings.catch_warnings(action="ignore", category=FitWarning):
                        forecasts.append(Member.fitted(unfitted[name], *known, runtime).forecast(unseen))
                except Exception as error:
                    said = f"{name} could not be fitted to a part of the rows, so the Blend has equal weights"
                    warnings.warn(f"{said}: {_told(error)}", FitWarning, stacklevel=2)
                    return None
            with warnings.catch_warnings(action="ignore", category=FitWarning), np.errstate(all="ignore"):
                parts.append(Evidence.of(forecasts, record))
        return Evidence.joined(parts)

    def _check(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        """Each member has checked its own prices, and their average can be no further out."""

    @property
    def weights_(self) -> pd.Series:
        """Each member's weight."""
        return pd.Series(self._weights, pd.Index(list(self._members), name="member"), name="weight")

    @property
    def models_(self) -> dict[str, Estimator]:
        """The fitted members, by name."""
        return {name: member.model for name, member in self._members.items()}

    @property
    def _heaviest(self) -> Estimator:
        return self.models_[str(self.weights_.idxmax())]

    def _derive(self) -> None:
        if len(self._weights) != len(self._members) or min(self._weights) <= 0 or abs(sum(self._weights) - 1) > 1e-9:
            raise ValueError("its weights do not suit its members")

    def _encode(self, X: Any) -> Rows:
        return _RowsWithTable(**vars(super()._encode(table := as_table(X))), table=table)

    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution:
        assert isinstance(rows, _RowsWithTable)
        return BlendedDistribution([member.forecast(rows.table) for member in self._members.values()], self._weights)

    def _update(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        self._members = {
            name: replace(own, model=copy(own.model).update(table, targets)) if own.model.effect_groups else own
            for name, own in self._members.items()
        }

    @property
    def effect_groups(self) -> list[str]:
        having = {name for model in self.models_.values() for name in model.effect_groups}
        return [group.name for group in self.schema_.groups if group.name in having]

    def _with_effects(self, group: str | None) -> tuple[str, list[Estimator], np.ndarray]:
        """The group, the members whose effects for it are on the heaviest one's scale, and their shares."""
        check_is_fitted(self)
        group = self.effect_groups[self._group_position(group, "random effects", self.effect_groups)]
        scales = {
            name: (model.family_.link.name if isinstance(model, SingleFamilyEstimator) else name)
            for name, model in self.models_.items()
            if group in model.effect_groups
        }
        scale = scales[str(self.weights_[list(scales)].idxmax())]
        weights = self.weights_[[name for name in scales if scales[name] == scale]]
        return group, [self.models_[name] for name in weights.index], weights.to_numpy() / weights.sum()

    @property
    def group_sd_(self) -> dict[str, float]:
        """The root of the members' weighted mean prior variance, for each group."""
        check_is_fitted(self)
        each = map(self._with_effects, self.effect_groups)
        return {name: math.sqrt(shares @ [own.group_sd_[name] ** 2 for own in models]) for name, models, shares in each}

    def random_effects(self, group: str | None = None) -> pd.DataFrame:
        """Each level's mean, sd, lower, upper and n_rows under the mixture of the members' posteriors."""
        group, models, shares = self._with_effects(group)
        frames = [model.random_effects(group) for model in models]
        means, sds, lower, upper = (np.array([own[at] for own in frames]) for at in ("mean", "sd", "lower", "upper"))
        mean = shares @ means
        between = shares @ (means - mean) ** 2
        below, above = (np.sqrt(shares @ (end - means) ** 2 + INTERVAL_Z**2 * between) for end in (lower, upper))
        columns = {"mean": mean, "sd": np.sqrt(shares @ sds**2 + between), "lower": mean - below, "upper": mean + above}
        return pd.DataFrame(columns | {"n_rows": frames[0]["n_rows"].to_numpy()}, frames[0].index)

    def relativities(self, group: str | None = None) -> pd.DataFrame | None:
        """The members' weighted mean factor for each level, and the interval of ``random_effects`` as factors."""
        group, models, shares = self._with_effects(group)
        frames = [frame for model in models if (frame := model.relativities(group)) is not None]
        if len(frames) < len(models):
            return None
        if len(frames) == 1:
            return frames[0]
        ends = self.random_effects(group)[["mean", "lower", "upper"]].apply(np.exp)
        return ends.assign(mean=shares @ np.array([frame["mean"] for frame in frames]))

    def places(self, group: str | None = None) -> pd.DataFrame | None:
        group, models, _ = self._with_effects(group)
        return next((places for model in models if (places := model.places(group)) is not None), None)

    def tables(self) -> dict[str, pd.DataFrame]:
        check_is_fitted(self)
        members = self.weights_.to_frame()
        if self._losses:
            members["NLL on rows left out"] = pd.Series(self._losses)
        return {"Members": members}


def _told(error: Exception) -> str:
    return str(error) if type(error).__module__.startswith("glmmnet") else repr(error)
