"""A training run's config with every default spelled out, as config.yaml and ``--cfg job`` give it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from glmmnet.datasets.dataset import Dataset
from glmmnet.errors import InputError
from glmmnet.models.base import Estimator
from glmmnet.tables.roles import ROLE_NAMES
from glmmnet.workflows.building import build_dataset, build_estimator
from glmmnet.workflows.model_groups import GROUPS, model_config
from glmmnet.workflows.targets import as_config


def input_files(config: Mapping[str, Any]) -> dict[str, Path]:
    """The files that the run reads, by setting."""
    named = {f"data.{key}": value for key, value in config["data"].items() if key.endswith("path")}
    named["prior.pairs"] = (config.get("prior") or {}).get("pairs")
    named["against"] = config.get("against") if Path(str(config.get("against"))).expanduser().is_file() else None
    return {key: Path(path).expanduser().absolute() for key, path in named.items() if isinstance(path, str) and path}


def spelled_out(config: Mapping[str, Any], model: Estimator) -> str:
    """With every argument of the model, and paths that hold from any working folder."""
    arguments = as_config(model, defaults=True) | {"_target_": config["model"]["_target_"]}
    # What a group has made stays in that group.
    made = [group for group in GROUPS if config.get(group) and isinstance(arguments.get(group), dict)]
    whole = {**config, "model": {name: value for name, value in arguments.items() if name not in made}}
    for key, path in input_files(config).items():
        group, _, name = key.partition(".")
        whole[group] = {**whole[group], name: str(path)} if name else str(path)
    return yaml.safe_dump(whole, sort_keys=False, allow_unicode=True)


def model_without_data(config: Mapping[str, Any]) -> Estimator:
    """The config's model before any rows are read, and so without a built-in data set's roles and family."""
    roles = {role: config["data"][role] for role in ROLE_NAMES if role in config["data"]}
    return build_estimator(model_config(config), Dataset(pd.DataFrame(), "", roles), config["seed"])


def describe(config: Mapping[str, Any]) -> None:
    model = model_without_data(config)
    with suppress(InputError):
        if "path" not in config["data"]:
            model = build_estimator(model_config(config), build_dataset(config["data"], config["seed"]), config["seed"])
    print(spelled_out(config, model), end="")
