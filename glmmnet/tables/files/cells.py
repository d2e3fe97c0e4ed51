"""Working through a column of text cells quickly, by looking at each different cell once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmmnet.tables.values import BLANK_WORDS

SAMPLED_CELLS = 256


def arrow_text(cells: pd.Series) -> pa.ChunkedArray:
    """The cells as Arrow's large strings, without a copy."""
    text = pa.array(cells, pa.large_string())
    return text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])


def raw_bytes(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Large strings as their UTF-8 bytes end to end, and the cells' bounds in those. NumPy beats a regex here."""
    bounds = np.frombuffer(text.buffers()[1] or bytes(8), np.int64, len(text) + 1, 8 * text.offset)
    characters = np.frombuffer(text.buffers()[2] or b"", np.uint8)[bounds[0] : bounds[-1]]
    return characters, bounds - bounds[0] if bounds[0] else bounds


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells hold the pattern. None of them may be null."""
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def sample_of(text: pa.ChunkedArray) -> pa.Array:
    """A few of the filled cells, in runs from the start, the middle and the end."""
    # Dropping the blanks copies the column, which is worth it only if they could crowd the sample.
    filled, run = text.drop_null() if 20 * text.null_count > len(text) else text, SAMPLED_CELLS // 4
    if len(filled) <= SAMPLED_CELLS:
        return filled.combine_chunks().drop_null()
    starts = np.linspace(0, len(filled) - run, 4).astype(int)
    return pa.concat_arrays([filled.slice(start, run).combine_chunks() for start in starts]).drop_null()


def is_blank_word(text: pa.Array) -> np.ndarray:
    return pc.is_in(pc.utf8_lower(text), pa.array(sorted(BLANK_WORDS), text.type)).to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Distinct:
    """A column's different cells, without any spelling of a blank, and each row's position among them."""

    text: pa.Array
    positions: np.ndarray

    @classmethod
    def of(cls, cells: pd.Series) -> Distinct:
        coded = arrow_text(cells).combine_chunks().dictionary_encode()
        filled = np.append(~is_blank_word(coded.dictionary), False)
        places = np.where(filled, filled.cumsum() - 1, filled.sum())
        return cls(coded.dictionary.filter(filled[:-1]), places[coded.indices.fill_null(-1).to_numpy()])

    def counts(self) -> np.ndarray:
        """How many rows hold each of ``text``."""
        return np.bincount(self.positions, minlength=len(self.text) + 1)[:-1]

    def spread(self, values: np.ndarray, blank: Any) -> np.ndarray:
        """One value for each of ``text``, as one for each row."""
        return np.append(values, blank)[self.positions]
