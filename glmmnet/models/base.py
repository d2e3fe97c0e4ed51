"""What every estimator shares: column roles, checks before training, prediction and the model file."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from glmmnet.distributions.predictive import PredictiveDistribution
from glmmnet.distributions.unexposed import PartlyUnexposed
from glmmnet.errors import FitError, FitWarning, InputError, listing, noting_warnings, require_number
from glmmnet.models import contents, model_file, nested
from glmmnet.models.checks import concerns
from glmmnet.models.records import Record, roles_of
from glmmnet.models.targets import (
    SAMPLE_WEIGHT,
    UNNAMED,
    as_targets,
    refuse_unnamed_copy,
    single_target,
    with_sample_weights,
    without_unexposed,
)
from glmmnet.state import Stored, fitted_state
from glmmnet.tables.checks import as_table, fold
from glmmnet.tables.columns import Levels
from glmmnet.tables.roles import AMOUNT_ROLES, ROLE_NAMES, Roles, name_list, named_columns
from glmmnet.tables.schema import Rows, Schema
from glmmnet.tables.values import as_numbers
from glmmnet.tariff.tariff import Tariff
from glmmnet.training.cluster import Cluster
from glmmnet.training.distributed import leading, serve
from glmmnet.training.monitor import Monitor
from glmmnet.training.runtime import Runtime, seeded

NOT_FINITE = "The fit diverged: some of its numbers are no longer finite. Check the data for extreme values."


class Training(NamedTuple):
    """What ``_fit`` is given. Torch is already seeded with ``seed``."""

    table: pd.DataFrame
    rows: Rows
    targets: pd.DataFrame
    seed: int
    monitor: Monitor


@dataclass(kw_only=True, repr=False, eq=False)
class Estimator(RegressorMixin, BaseEstimator, Roles, ABC):
    """A scikit-learn regressor that predicts whole distributions.

    A subclass is a dataclass whose fields are its settings. It writes ``_fit`` and ``_predict_distribution``, and
    declares what it learns with ``Stored``. After fitting, ``history_`` holds the training curves and ``warnings_``
    what was said.

    random_state: the seed. The same one gives the same model on the same machine and number of threads.

    >>> import glmmnet
    >>> isinstance(glmmnet.GAMM(), glmmnet.Estimator)
    True
    """

    random_state: int | np.random.RandomState | None = None

    used_ = Stored[dict[str, Any]](absent={})

    refused_roles: ClassVar[Mapping[str, str]] = {}
    """The roles that this model cannot use, each with the reason."""

    spreads: ClassVar[bool] = False
    """Whether it can share its rows among processes, even without Lightning's Trainer."""

    @classmethod
    def arguments_for_family(cls, family: str) -> dict[str, Any]:
        """The settings that suit a target of this family, for a data set that names one."""
        return {"family": family}

    def fit(self, X: Any, y: Any, runtime: Runtime | None = None, *, sample_weight: Any = None) -> Self:
        """Check the table and the target, then train. If either fails, the estimator is left as it was.

        runtime: where the fit runs and what it shows.
        sample_weight: a weight for each row, in place of the ``weights`` role.
        """
        if sample_weight is not None:
            return self._fit_weighted(as_table(X), y, runtime, sample_weight)
        for role, _ in named_columns(self):
            if role in self.refused_roles:
                raise InputError(f"{type(self).__name__} cannot use {role}: {self.refused_roles[role]}")
        runtime = runtime or Runtime()
        cluster = self.processes(runtime)
        if cluster.number:
            self.__dict__.update(serve(cluster))
            return self
        seed, table = int(generator_of(self.random_state).randint(2**31 - 1)), as_table(X)
        with noting_warnings() as pairing:
            table, targets = without_unexposed(table, self._named_targets(y, table), vars(self))
        with leading(cluster, lambda: self.__dict__), self._all_or_nothing(), noting_warnings() as said:
            said += pairing
            self.schema_ = Schema.learn(table, self._column_roles(), list(targets.columns), self._coordinates())
            rows = self.schema_.encode(table, fitting=True)
            # A caller that hands over a large table then has its numbers in memory once, and not twice.
            X = table = self.schema_.sharing(table, rows)
            refuse_unnamed_copy(self.schema_, rows, targets)
            self.schema_.review(rows, targets.iloc[:, 0].to_numpy())
            fingerprint = "" if runtime.checkpoint_dir is None else contents.fingerprint(self, rows, targets, seed)
            monitor = Monitor(runtime, type(self).__name__, fingerprint)
            with closing(monitor), seeded(seed, monitor.device), torch.enable_grad():
                self._fit(Training(table, rows, targets, seed, monitor))
            if runtime.ranks() > cluster.size:
                warnings.warn(f"This {type(self).__name__} does not use DDP, so it ran in one process.", FitWarning, 2)
            self.used_ = monitor.used
            if not contents.all_finite(fitted_state(self)):
                raise FitError(NOT_FINITE)
            self._check(table, rows, targets)
            self._note_fit(table, monitor.history(), said)
        return self

    def _fit_weighted(self, table: pd.DataFrame, y: Any, runtime: Runtime | None, sample_weight: Any) -> Self:
        if self.weights is not None:
            raise InputError(f"sample_weight and weights={self.weights!r} say the same thing. Give one or the other.")
        self.weights = SAMPLE_WEIGHT
        try:
            self.fit(with_sample_weights(table, sample_weight, SAMPLE_WEIGHT), y, runtime)
        finally:
            self.weights = None
        self.feature_names_in_, self.n_features_in_ = np.array(table.columns, dtype=object), table.shape[1]
        return self

    def _note_fit(self, table: pd.DataFrame, history: pd.DataFrame, said: list[str]) -> None:
        self.history_, self.warnings_, self.n_rows_ = history, said, len(table)
        self.feature_names_in_, self.n_features_in_ = np.array(table.columns, dtype=object), table.shape[1]
        self._fitted_arguments = self.get_params(deep=False)

    def _without_trainer(self) -> str | None:
        """Why this model does not train under Lightning's Trainer, or None if it does."""
        return "it is solved on all the rows at once"

    def processes(self, runtime: Runtime) -> Cluster:
        """The processes that would share a fit. What the model cannot honour is refused before any of them waits."""
        if not isinstance(runtime, Runtime):
            raise InputError(f"fit's third argument is a glmmnet.Runtime, not a {type(runtime).__name__}.")
        cluster, name = runtime.cluster(), type(self).__name__
        if (reason := self._without_trainer()) is None:
            return cluster
        if cluster.address is not None and not self.spreads:
            raise InputError(f"{name} cannot be spread over processes: {reason}. Run it without the launcher.")
        if asked := [
            *(f"trainer.{key}" for key in runtime.trainer if key not in ("strategy", "num_nodes")),
            *["callbacks"] * bool(runtime.callbacks),
        ]:
            raise InputError(f"{name} cannot honour {listing(asked)}: {reason}, with no Trainer. Leave that out.")
        return cluster if self.spreads else Cluster()

    def settings(self) -> dict[str, Any]:
        """``get_params``, with the default in place of each None that stands for one."""
        return self.get_params(deep=False)

    @classmethod
    def from_module(cls, module: Any, data: Any) -> Self:
        """The estimator of a module from ``glmmnet.lightning`` that you have trained, and of its data module."""
        if getattr(module, "kind", None) is not cls:
            raise InputError(
                f"{cls.__name__}.from_module cannot take a {type(module).__name__}. See glmmnet.lightning."
            )
        return module.estimator(data)

    def _named_targets(self, y: Any, table: pd.DataFrame) -> pd.DataFrame:
        """Arithmetic passes a column's name on, so claims over exposure may come named as the exposure."""
        targets = as_targets(y, table)
        for role, name in named_columns(self):
            if role in AMOUNT_ROLES and list(targets.columns) == [name] and name in table:
                same = np.array_equal(as_numbers(table[name], role), targets[name], equal_nan=True)
                return targets if same else targets.set_axis([UNNAMED], axis=1)
        return targets

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = dict(vars(self))
        try:
            yield
        except BaseException as error:
            self.__dict__ = before
            if isinstance(error, OverflowError | torch.linalg.LinAlgError):
                raise FitError(NOT_FINITE) from error
            raise

    def _further_features(self) -> list[str]:
        """The columns that the model's own settings name, which need not be listed under features as well."""
        return []

    def _coordinates(self) -> list[str]:
        """The columns that place a group's levels, which are features only where they are listed as such."""
        return []

    def _record(self, table: pd.DataFrame, targets: pd.DataFrame) -> Record:
        """What is known of a lone response."""
        names = self.schema_.targets
        return Record.read(table, single_target(targets), roles_of(vars(self), names, names[0]))

    def _check(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        """Warn of totals that are far out, absurd prices, and a class that has narrowed onto one amount."""
        names, has_classes = self.schema_.targets, not self.class_probabilities(table.iloc[:1]).columns.empty
        for name in names:
            record = Record.read(table, targets[name], roles_of(vars(self), names, name), scoring=True)
            forecaster, shown = (
                partial(self._predict_distribution, response=name),
                "the target" if name == UNNAMED else repr(name),
            )
            with torch.no_grad():
                said = concerns(forecaster, rows, record, shown, has_classes)
            for concern in said:
                warnings.warn(concern, FitWarning, stacklevel=2)

    def _column_roles(self) -> Roles:
        roles = Roles(**{role: getattr(self, role) for role in ROLE_NAMES})
        if self.features is not None:
            listed = name_list("features", self.features)
            more = {fold(name): name for name in self._further_features()}
            roles.features = listed + [name for key, name in more.items() if key not in map(fold, listed)]
        return roles

    def _encode(self, X: Any) -> Rows:
        check_is_fitted(self)
        return self.schema_.encode(as_table(X))

    def predict_distribution(self, X: Any, response: str | None = None) -> PredictiveDistribution:
        """The distribution of each row's target. With several responses, name the one wanted."""
        rows, targets = self._encode(X), self.schema_.targets
        if response not in targets and (response is not None or len(targets) > 1):
            raise InputError(f"response must be one of the model's targets: {', '.join(targets)}.")
        with torch.no_grad():
            forecast = self._predict_distribution(rows, targets[0] if response is None else response)
        if rows.unexposed is not None and "exposure" in forecast.roles:
            return PartlyUnexposed(forecast, rows.unexposed)
        return forecast

    def predict(self, X: Any) -> np.ndarray:
        """The predictive mean, exposure included: (rows,), or (rows, responses) if there are several."""
        check_is_fitted(self)
        means = [self.predict_distribution(X, response).mean() for response in self.schema_.targets]
        return means[0] if len(means) == 1 else np.column_stack(means)

    def class_probabilities(self, X: Any) -> pd.DataFrame:
        """The chance of each latent class, one column a class. A model without classes gives no columns."""
        return pd.DataFrame(index=as_table(X).index)

    def attention(self, X: Any) -> pd.DataFrame | None:
        """Each row's attention weight on each feature, or None for a model that has none."""
        return None

    def vectors(self) -> dict[str, pd.DataFrame]:
        """Any vectors that the model has learned for its groups' levels, by group."""
        return {}

    def terms(self) -> dict[str, pd.DataFrame]:
        """Any tables of effects that add up to the predictor, by name."""
        return {}

    def tariff(self, base: Mapping[str, Any] | None = None) -> Tariff:
        """The base rate and the tables of factors that give this model's prices, if those are a product of tables.

        base: by column, the level or the value that gets a factor of 1. By default it is that with most exposure.
        """
        raise no_tables(self, "it has no table for each rating factor")

    def tables(self) -> dict[str, pd.DataFrame]:
        """The fitted model's own summaries, by title, for the report."""
        return {}

    @property
    def effect_groups(self) -> list[str]:
        """The groups that have random effects."""
        return []

    @property
    def group_sd_(self) -> dict[str, float]:
        """The prior standard deviation of each of ``effect_groups``."""
        check_is_fitted(self)
        return {}

    def random_effects(self, group: str | None = None) -> pd.DataFrame:
        """Each level's mean, sd, lower, upper and n_rows, by label. A lone group need not be named."""
        check_is_fitted(self)
        position = self._group_position(group, "random effects", self.effect_groups)
        columns = {name: np.array(values) for name, values in self._random_effects(position).items()}
        return pd.DataFrame(columns, index=self.schema_.groups[position].index())

    def _group_position(self, group: str | None, wanted: str, names: list[str]) -> int:
        if group not in names and (group is not None or len(names) != 1):
            choices = f"Name one of: {listing(names)}." if names else f"This {type(self).__name__} has none."
            raise InputError(f"There are no {wanted} for {group!r}. {choices}")
        return 0 if group is None else names.index(group)

    def relativities(self, group: str | None = None) -> pd.DataFrame | None:
        """``random_effects``' mean, lower and upper as factors on the price, or None where effects are not factors."""
        return None

    def places(self, group: str | None = None) -> pd.DataFrame | None:
        """Each level's coordinates, or None if the group has no spatial prior."""
        return None

    def update(self, X: Any, y: Any, *, sample_weight: Any = None) -> Self:
        """Add new rows' experience to the random effects, new levels included. Nothing else changes."""
        check_is_fitted(self)
        if not self.effect_groups:
            raise InputError(
                f"This {type(self).__name__} has no random effects to update. Fit it again on all the rows."
            )
        table, weights = as_table(X), self.schema_.amounts.get("weights")
        if sample_weight is not None and weights is None:
            raise InputError("This model was fitted without weights, so update cannot take sample_weight.")
        if sample_weight is not None or (weights == SAMPLE_WEIGHT and weights not in table):
            table = with_sample_weights(table, 1.0 if sample_weight is None else sample_weight, str(weights))
        table, targets = without_unexposed(table, as_targets(y, table), self.schema_.amounts)
        with self._all_or_nothing():
            self.schema_ = self.schema_.with_new_levels(table)
            self._update(table, self.schema_.encode(table, fitting=True), targets)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file, whole or not at all. ``glmmnet.load`` opens it."""
        model_file.write(path, self.to_content())

    def to_state(self) -> nested.Fitted:
        """What is stored of a model that is a fitted attribute of another."""
        return nested.Fitted(self)

    def to_content(self) -> dict[str, Any]:
        """What a model file holds."""
        check_is_fitted(self)
        return contents.content_of(self)

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> Self:
        """Rebuild a model from a model file's content, and check that it can price."""
        model = cls(**content["arguments"])
        contents.restore(model, content)
        model._derive()
        model._price_one_row()
        return model

    def _price_one_row(self) -> None:
        columns = [*self.schema_.features, *self.schema_.groups]
        row: dict[str, Any] = {known.name: known.labels[-1] if isinstance(known, Levels) else None for known in columns}
        with warnings.catch_warnings(action="ignore"):
            price = self.predict(pd.DataFrame([row | dict.fromkeys(self.schema_.amounts.values(), 1)], index=[0]))
        if np.isnan(price).any():
            raise ValueError("it gives no price")
        for group in self.effect_groups:
            self.random_effects(group)

    def roles(self) -> dict[str, Any]:
        """The column roles as they were fitted, with the features listed."""
        fitted = {role: self._fitted_arguments[role] for role in ROLE_NAMES}
        return fitted | {"features": [feature.name for feature in self.schema_.features]}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    @abstractmethod
    def _fit(self, training: Training) -> None:
        """Check the settings and the target, then train. Fitted values end on the CPU."""

    @abstractmethod
    def _predict_distribution(self, rows: Rows, response: str) -> PredictiveDistribution: ...

    def _derive(self) -> None:
        """Set any attributes that follow from the stored ones."""
        return

    def _random_effects(self, position: int) -> Mapping[str, Any]:
        """The columns of ``random_effects`` for one of ``effect_groups``."""
        raise NotImplementedError

    def _update(self, table: pd.DataFrame, rows: Rows, targets: pd.DataFrame) -> None:
        """Replace, never change in place, the fitted values that move. ``schema_`` already has the new levels."""
        raise NotImplementedError


class NoTables(InputError):
    """A model's prices are no product of tables."""


def no_tables(model: Estimator, reason: str) -> NoTables:
    return NoTables(
        f"This {type(model).__name__}'s prices are no product of tables: {reason}. glmmnet.distil(model, policies) "
        "fits tables to them, and so does `glmmnet tariff` when it is given data.path."
    )


def generator_of(random_state: int | np.random.RandomState | None) -> np.random.RandomState:
    """Unlike scikit-learn's, it never draws from NumPy's global generator."""
    if not isinstance(random_state, np.random.RandomState | None):
        require_number("random_state", random_state, at_least=0, below=2**32, whole=True)
    return np.random.RandomState() if random_state is None else check_random_state(random_state)
