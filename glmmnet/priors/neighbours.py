"""The prior for regions that border on each other."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from scipy.sparse import csgraph, linalg

from glmmnet.errors import InputError, listing
from glmmnet.priors.field import FieldBasis
from glmmnet.priors.normal import Normal
from glmmnet.priors.prior import Prior
from glmmnet.tables.columns import UNSEEN, Levels
from glmmnet.tables.values import BLANK, label

MOST_MODES = 500
DENSE_LEVELS = 3000


@dataclass(frozen=True, repr=False)
class Neighbours(Prior):
    """Adjacent levels share experience: the model of Besag, York and Mollié, with both of its variances learned.

    pairs: a table of two columns whose rows are adjacent levels, a list of such pairs, or the path of such a file.
    sd: the sd of the part that is each level's own. None learns it.

    A level with no neighbours has that part alone. Beyond 500 levels the shared part keeps its 500 smoothest patterns.

    >>> import glmmnet
    >>> prior = glmmnet.priors.Neighbours([("1000", "1030"), ("1030", "1140")])
    >>> model = glmmnet.GAMM(family="poisson", groups=["postcode"], prior=prior)
    """

    pairs: Any
    sd: float | None = None

    structured = True
    log_density, precision = Normal.log_density, Normal.precision

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "pairs", _as_pairs(self.pairs))

    def __repr__(self) -> str:
        return f"Neighbours({len(self.pairs):,} pairs, sd={self.sd})"

    def field(self, levels: Levels, places: np.ndarray) -> FieldBasis:
        labels = pd.Series(np.ravel(self.pairs), dtype=object, name=levels.name)
        if ((codes := levels.encode(labels)) == UNSEEN).any():
            raise InputError(
                f"The neighbours name {listing(map(repr, labels[codes == UNSEEN].unique()), 5)}, which no training "
                f"row has as its {levels.name!r}. Correct those labels, or remove their pairs."
            )
        links = sparse.coo_array((np.ones(len(self.pairs)), (codes[::2], codes[1::2])), (len(levels),) * 2).tocsr()
        links = ((links + links.T) > 0).astype(float)
        placed = np.flatnonzero(links.sum(1))
        laplacian = csgraph.laplacian(links[placed][:, placed])
        if len(placed) <= DENSE_LEVELS:
            roughness, modes = (part.numpy() for part in torch.linalg.eigh(torch.from_numpy(laplacian.toarray())))
        else:
            roughness, modes = linalg.eigsh(laplacian.tocsc(), MOST_MODES, sigma=-1e-6, v0=np.cos(placed))
        roughness, modes = roughness[:MOST_MODES], modes[:, :MOST_MODES]
        # The mean of each connected part, such as an island, varies as much as the smoothest pattern within one.
        variances = 1 / roughness.clip(min=roughness[roughness > 1e-9].min(initial=1))
        matrix = np.zeros((len(levels), len(variances)))
        matrix[placed] = modes * len(placed) ** 0.5
        components = torch.from_numpy(variances / variances.sum())[None]
        return FieldBasis(torch.from_numpy(matrix), components, torch.from_numpy(links.sum(1) > 0))


def _as_pairs(given: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(given, str | os.PathLike):
        from glmmnet.tables.reading import read_table

        given = read_table(given, labels=list(read_table(given).columns))
    try:
        table = pd.DataFrame(given)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if table.shape[1] != 2 or not len(table):
        raise InputError("Neighbours needs pairs: a table of two columns, with a row for each two adjacent levels.")
    rows = table.astype(object).where(table.notna(), None).itertuples(index=False)
    pairs = tuple((label(one), label(other)) for one, other in rows)
    if blank := [number for number, pair in enumerate(pairs, start=1) if BLANK in pair]:
        raise InputError(f"The neighbours have a blank cell in pair {listing(blank, 5)}. Fill or remove those pairs.")
    if not (pairs := tuple(pair for pair in pairs if pair[0] != pair[1])):
        raise InputError("The neighbours only pair each level with itself. List the levels that are adjacent.")
    return pairs
