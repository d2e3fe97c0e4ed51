"""A table together with what it is for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Dataset:
    """A table, its target or targets, its roles and a family that suits it.

    ``test`` marks the rows that are held out by convention, where there is one. ``truth`` holds whatever a
    simulator knows and a model must not see. ``policyholder`` names the column that ties rows together, where one
    policyholder has several. ``fitting(model, rows, runtime)`` fits a model that needs more than the table.
    ``offered`` holds further arguments, for any model that takes them.
    """

    table: pd.DataFrame
    target: str | list[str]
    roles: dict[str, Any]
    family: str | None = None
    test: np.ndarray | None = None
    truth: dict[str, Any] = field(default_factory=dict)
    policyholder: str | None = None
    fitting: Callable[..., Any] | None = None
    offered: dict[str, Any] = field(default_factory=dict)
