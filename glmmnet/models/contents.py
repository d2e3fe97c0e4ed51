"""What a model file holds of any estimator, and what ties a checkpoint to a fit."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch

from glmmnet.models import nested
from glmmnet.models.registry import estimator_name
from glmmnet.state import fitted_state, from_state, restore_fitted, to_state
from glmmnet.tables.schema import Rows, Schema

if TYPE_CHECKING:
    from glmmnet.models.base import Estimator


def content_of(model: Estimator) -> dict[str, Any]:
    history = model.history_.reset_index()
    return {
        "estimator": estimator_name(type(model)),
        "arguments": nested.storable(model._fitted_arguments),
        "schema": to_state(model.schema_),
        "columns": list(model.feature_names_in_),
        "n_rows": model.n_rows_,
        "warnings": model.warnings_,
        "history": {name: history[name].to_numpy(dtype=float) for name in history.columns},
        "state": fitted_state(model),
    }


def restore(model: Estimator, content: Mapping[str, Any]) -> None:
    """Give an unfitted model all that ``content_of`` kept."""
    model._fitted_arguments = model.get_params(deep=False)
    model.schema_ = from_state(Schema, content["schema"])
    model.feature_names_in_ = np.array(content["columns"], dtype=object)
    model.n_features_in_ = len(content["columns"])
    model.n_rows_, model.warnings_ = int(content["n_rows"]), list(map(str, content["warnings"]))
    model.history_ = pd.DataFrame(content["history"]).astype({"step": int}).set_index("step")
    if not all_finite(content["state"]):
        raise ValueError("it holds numbers that are not finite")
    restore_fitted(model, content["state"], model.schema_)


def all_finite(state: Any) -> bool:
    if isinstance(state, Mapping):
        return all(map(all_finite, state.values()))
    if isinstance(state, list | tuple):
        return all(map(all_finite, state))
    if isinstance(state, torch.Tensor):
        return bool(state.isfinite().all())
    numeric = isinstance(state, float) or (isinstance(state, np.ndarray) and state.dtype.kind == "f")
    return not numeric or bool(np.isfinite(state).all())


def fingerprint(model: Estimator, rows: Rows, targets: pd.DataFrame, seed: int) -> str:
    # A resumed run has its defaults spelled out, and lists in place of tuples.
    settings = json.dumps({**model.settings(), "random_state": seed}, default=repr, skipkeys=True)
    digest = hashlib.sha256(re.sub(r" at 0x\w+", "", f"{type(model).__name__} {settings}").encode())
    for array in (*vars(rows).values(), targets.to_numpy()):
        if array is not None and array.size:
            digest.update(array.ravel(order="K").data)
    return digest.hexdigest()
