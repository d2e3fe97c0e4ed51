"""A term: one piece of a predictor, which knows its features and describes itself as a table."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from glmmnet.solvers.designs import Design
from glmmnet.tables.schema import Rows


class Term(ABC):
    """A subclass is a dataclass of what it learned from the training rows, such as centres or band edges."""

    @abstractmethod
    def __len__(self) -> int:
        """How many coefficients it has."""

    @abstractmethod
    def on(self, rows: Rows) -> Design:
        """Its design on the training rows, for a solver."""

    @abstractmethod
    def predictor(self, rows: Rows, coefficients: np.ndarray) -> np.ndarray:
        """Its value in any rows, with blanks and new levels."""

    @abstractmethod
    def table(self, estimate: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
        """The coefficients as a reader would see them."""
