"""From plain config to data sets, estimators and runtimes."""

from __future__ import annotations

import inspect
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import OmegaConf

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import InputError, require_choice
from glmmnet.extensions import registered
from glmmnet.models.base import Estimator
from glmmnet.tables.checks import find_column
from glmmnet.tables.roles import ROLE_NAMES
from glmmnet.tables.splits import held_out_rows
from glmmnet.training.runtime import Runtime
from glmmnet.workflows.config_files import group_files, group_options
from glmmnet.workflows.targets import call, checked, instantiated, refuse_unknown, target_of

log = logging.getLogger(__name__)

_SPLIT_KEYS = {"split": "method", "test_fraction": "fraction", "split_column": "by", "test_from": "start"}


def build_dataset(config: Mapping[str, Any], seed: int) -> Dataset:
    """Load or simulate the data, with any roles that the config changes, and with its test rows marked."""
    load, settings = target_of("data", config)
    own = inspect.signature(load).parameters
    refuse_unknown("data", settings, dict.fromkeys([*own, "target", *ROLE_NAMES, *_SPLIT_KEYS]))
    dataset = call("data", load, {key: value for key, value in settings.items() if key in own}, seed=seed)
    changed = {key: value for key, value in settings.items() if key not in own}
    roles = dataset.roles | {role: changed[role] for role in ROLE_NAMES if role in changed}
    target = changed.get("target") or dataset.target
    found = [find_column(dataset.table.columns, str(name), "the target") for name in np.atleast_1d(target)]
    split = {name: changed[key] for key, name in _SPLIT_KEYS.items() if changed.get(key) is not None}
    if split and settings.get("test_path") is not None:
        raise InputError("data.test_path already gives the test rows. Leave out either it or the split's settings.")
    return replace(
        dataset,
        target=found[0] if len(found) == 1 else found,
        roles={role: value for role, value in roles.items() if value is not None},
        test=held_out_rows(dataset.table, seed=seed, **split) if split or dataset.test is None else dataset.test,
    )


def split_tables(dataset: Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The training rows and the test rows."""
    if dataset.test is None or not dataset.test.any():
        return dataset.table, dataset.table.iloc[:0]
    return dataset.table[~dataset.test], dataset.table[dataset.test]


def build_estimator(config: Mapping[str, Any], dataset: Dataset, seed: int | None) -> Estimator:
    """The config's estimator, given the data set's roles and family wherever the config is silent."""
    estimator, settings = target_of("model", config)
    if not (isinstance(estimator, type) and issubclass(estimator, Estimator)):
        raise InputError(f"model._target_ must name a glmmnet.Estimator, not {config['_target_']}.")
    roles, suited = dict(dataset.roles), {}
    if dataset.family is not None:
        suited = estimator.arguments_for_family(dataset.family)
        # Only a built-in data set names a family. Its groups were not the user's choice, so they may be dropped.
        if "groups" in estimator.refused_roles and "features" in roles and (groups := roles.pop("groups", None)):
            log.info("%s has no random effects, so it leaves out %s.", estimator.__name__, ", ".join(groups))
    arguments = {"random_state": seed} | suited | roles | checked("model", estimator, settings)
    return call("model", estimator, arguments, **dataset.offered)


def named_estimator(name: str, dataset: Dataset, seed: int | None, **settings: Any) -> Estimator:
    """The estimator that ``model=name`` gives, with further settings."""
    return build_estimator(group_config("model", name) | settings, dataset, seed)


def group_config(group: str, name: str) -> dict[str, Any]:
    """The settings that ``group=name`` stands for."""
    if group == "model" and name in registered(Estimator):
        return {"_target_": name}
    require_choice(group, name, group_options(group))
    config: Any = OmegaConf.to_container(OmegaConf.load(group_files(group)[name]))
    if "defaults" not in config:
        return config
    # A YAML file may build on others of its group, or take its parts from them, as in `- frequency: gamm`.
    parts: dict[str, Any] = {}
    for entry in (entry for entry in config.pop("defaults") if entry != "_self_"):
        if isinstance(entry, str):
            parts |= group_config(group, entry)
        else:
            parts |= {part: group_config(f"{group}/{part}", option) for part, option in entry.items()}
    merged: Any = OmegaConf.to_container(OmegaConf.merge(parts, config))
    return merged


def build_runtime(config: Mapping[str, Any], **more: Any) -> Runtime:
    """The ``trainer`` group as a Runtime. A missing GPU is found here, before any data is read."""
    trainer = instantiated("trainer", dict(config))
    own = {name: trainer.pop(name) for name in ("accelerator", "processes", "progress") if name in trainer}
    runtime = Runtime(**own, trainer={name: at for name, at in trainer.items() if at is not None}, **more)
    runtime.device(), runtime.ranks()
    return runtime
