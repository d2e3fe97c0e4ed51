"""Turning encoded rows into a network's inputs."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from glmmnet.distributions.family import picked
from glmmnet.tables.schema import Rows, Schema

LINEAR_REACH, SOFT_REACH = 2.5, 1.5
"""A standardised number is kept as it is up to the first, and squeezed into the second beyond that."""
RAMP_HEIGHT = 0.5
SAMPLE_ROWS = 200_000
CACHED_ELEMENTS = 2**27
ROWS_AT_A_TIME, INPUTS_AT_A_TIME = 2**13, 2**20
ROWS_A_CELL, MOST_CELLS = 8, 2**15


class InputEncoder(nn.Module):
    """Numbers, ramps between their quantiles, flags for their blanks, and one-hot categories.

    Every input is (raw[source] - low) / width, limited in one of three ways, less its training mean. A blank number
    takes the median, and a level that training never saw takes the portfolio's mix. ``penalty_group`` says which
    inputs a sparsity penalty switches off together.
    """

    centre: Tensor
    spread: Tensor
    fill: Tensor
    source: Tensor
    low: Tensor
    width: Tensor
    mean: Tensor
    penalty_group: Tensor

    def __init__(self, tensors: Mapping[str, Tensor], sizes: Mapping[str, int], standard: bool) -> None:
        super().__init__()
        for name in ("centre", "spread", "fill", "source", "low", "width", "mean", "penalty_group"):
            self.register_buffer(name, tensors[name])
        self.sizes, self.standard = dict(sizes), standard

    @property
    def tensors(self) -> dict[str, Tensor]:
        return dict(self.named_buffers())

    @classmethod
    def learn(cls, schema: Schema, rows: Rows, bins: int, scaling: str) -> InputEncoder:
        """``scaling`` is "standard" (standardised, softly clipped, centred) or "unit" (the range becomes 0 to 1)."""
        sample = (
            rows.take(np.random.default_rng(0).integers(len(rows), size=SAMPLE_ROWS))
            if len(rows) > SAMPLE_ROWS
            else rows
        )
        standard, n_numeric = scaling == "standard", rows.numeric.shape[1]
        scales, ramps, flags = [], [], []
        for j, values in enumerate(sample.numeric.T):
            known = values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)
            centre, spread = _robust_scale(known) if standard else (known.min(), np.ptp(known))
            # A column that never varied has nothing to teach, so its later values must not move a price.
            spread = spread if np.ptp(known) > 0 else np.finfo(float).max
            scales.append((centre, spread, (np.median(known) - centre) / spread))
            knots = np.unique(((np.quantile(known, np.linspace(0, 1, bins + 1)) - centre) / spread).astype(np.float32))
            if len(knots) > 2 and len(np.unique(known)) > 2:
                ramps += [(j, low, high - low, n_numeric + j) for low, high in itertools.pairwise(knots)]
            if np.isnan(rows.numeric[:, j]).any():
                flags.append((j, 0, 1, 2 * n_numeric + j))
        numbers = [(j, 0, 1, j) for j in range(n_numeric)]
        levels = [
            (n_numeric + j, level, 1, 3 * n_numeric + j)
            for j, known in enumerate(schema.categories)
            for level in range(len(known))
        ]
        source, low, width, group = torch.tensor(
            np.array(numbers + ramps + flags + levels, dtype=float).reshape(-1, 4)
        ).T
        tensors = dict(
            zip(("centre", "spread", "fill"), torch.tensor(scales, dtype=torch.float64).reshape(-1, 3).T, strict=True)
        )
        tensors |= {"source": source.long(), "low": low.float(), "width": width.float(), "mean": torch.zeros(len(low))}
        tensors["penalty_group"] = group.unique(return_inverse=True)[1]
        encoder = cls(
            tensors,
            {"numbers": len(numbers), "ramps": len(ramps), "flags": len(flags), "levels": len(levels)},
            standard,
        )
        if standard:
            chunks = encoder.compact(sample).split(ROWS_AT_A_TIME)
            encoder.mean = torch.stack([encoder(chunk).sum(0) for chunk in chunks]).sum(0) / len(sample)
        return encoder

    def __len__(self) -> int:
        return len(self.source)

    @property
    def rows_at_a_time(self) -> int:
        """So many rows' inputs stay in the processor's cache, which halves the time to make wide ones."""
        return max(min(INPUTS_AT_A_TIME // max(len(self), 1), ROWS_AT_A_TIME), ROWS_AT_A_TIME // 8)

    @property
    def ramps(self) -> slice:
        """Where the piecewise-linear inputs lie."""
        return slice(self.sizes["numbers"], self.sizes["numbers"] + self.sizes["ramps"])

    def by_feature(self) -> Tensor:
        """The order of the inputs in which each feature's lie together."""
        return self.source.argsort(stable=True)

    def feature_slices(self, schema: Schema) -> dict[str, slice]:
        """Where each feature's inputs lie in that order."""
        names, edges = schema.input_names, self.source.bincount().cumsum(0)
        return dict(zip(names, itertools.starmap(slice, itertools.pairwise([0, *edges.tolist()])), strict=True))

    def compact(self, rows: Rows, chosen: np.ndarray | None = None) -> Tensor:
        """(rows, features) float32: scaled numbers, NaN where blank, then category codes. ``chosen`` picks the rows."""
        result = torch.empty((len(rows if chosen is None else chosen), len(self.centre) + rows.categories.shape[1]))
        for start in range(0, len(result), 2**16):
            into = slice(start, start + 2**16)
            some = into if chosen is None else chosen[into]
            scaled = (torch.from_numpy(rows.numeric[some]) - self.centre.cpu()) / self.spread.cpu()
            result[into] = torch.cat([scaled.clamp(-1e6, 1e6), torch.from_numpy(rows.categories[some])], dim=1)
        return result

    def forward(self, compact: Tensor) -> Tensor:
        """(rows, features) to (rows, inputs)."""
        n_numbers, _, _, n_levels = sizes = [self.sizes[kind] for kind in ("numbers", "ramps", "flags", "levels")]
        _, ramp_source, flag_source, level_source = self.source.split(sizes)
        (_, ramp_low, _, level), ramp_width = self.low.split(sizes), self.width.split(sizes)[1]
        raw = compact[:, :n_numbers]
        numbers = torch.where(raw.isnan(), self.fill.float(), raw)
        ramps = numbers.index_select(1, ramp_source).sub_(ramp_low).div_(ramp_width).clamp_(0, 1).mul_(RAMP_HEIGHT)
        if self.standard:
            inner = numbers.clamp(-LINEAR_REACH, LINEAR_REACH)
            numbers = inner + SOFT_REACH * ((numbers - inner) / SOFT_REACH).tanh()
        codes = compact.index_select(1, level_source)
        one_hot = torch.where(codes < 0, self.mean[len(self) - n_levels :], codes == level)
        return torch.cat([numbers, ramps, raw.index_select(1, flag_source).isnan(), one_hot], dim=1).sub_(self.mean)


class Inputs:
    """Some rows' inputs. They are kept expanded while that is small, and otherwise expanded batch by batch.

    Banded rating factors put many rows in one tariff cell. Then ``values`` holds each cell once, and ``cells`` says
    which is each row's.
    """

    def __init__(self, encoder: InputEncoder, compact: Tensor) -> None:
        self.encoder, self.n_rows = encoder, len(compact)
        self.values, self.cells = tariff_cells(compact)
        self.expanded = self.cells is not None or len(compact) * len(encoder) <= CACHED_ELEMENTS
        if self.expanded:
            chunks = self.values.split(encoder.rows_at_a_time)
            self.values = compact.new_empty((len(self.values), len(encoder)))
            for into, chunk in zip(self.values.split(encoder.rows_at_a_time), chunks, strict=True):
                into.copy_(encoder(chunk))

    def __len__(self) -> int:
        return self.n_rows

    def __getitem__(self, rows: Tensor | slice) -> Tensor:
        """(rows, inputs)."""
        values = picked(self.values, rows if self.cells is None else picked(self.cells, rows))
        return values if self.expanded else self.encoder(values)


def tariff_cells(compact: Tensor) -> tuple[Tensor, Tensor | None]:
    """The distinct rows and each row's position among them, or the rows as they are and None if few of them repeat."""
    most, cells = min(len(compact) // ROWS_A_CELL, MOST_CELLS), np.zeros(len(compact), dtype=np.int64)
    for values in compact.cpu().numpy().T:
        # The bit patterns make blanks equal to each other.
        cells, distinct = pd.factorize(cells << 32 | values.view(np.uint32))
        if len(distinct) > most:
            return compact, None
    positions = torch.from_numpy(cells).to(compact.device)
    return compact.new_empty((cells.max(initial=0) + 1, compact.shape[1])).index_copy_(0, positions, compact), positions


def _robust_scale(values: np.ndarray) -> tuple[float, float]:
    """The mean and sd with the extreme half-percents drawn in, so that one typing slip cannot flatten a feature."""
    tamed = np.clip(values, *np.quantile(values, [0.005, 0.995]))
    chosen = tamed if np.ptp(tamed) > 0 else values
    return chosen.mean(), chosen.std()
