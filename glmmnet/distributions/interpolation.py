"""A costly smooth function of a few numbers, at many points, from its values at a few."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander

FIRST_NODES = 5
MOST_NODES = 129
POINTS_AT_A_TIME = 2**15


def _nodes(count: int) -> np.ndarray:
    """Chebyshev's extreme points. Those for 2n - 1 include those for n."""
    return -np.cos(np.linspace(0, np.pi, count))


def _coefficients(values: np.ndarray, axis: int) -> np.ndarray:
    count = values.shape[axis]
    solved = np.tensordot(np.linalg.inv(chebvander(_nodes(count), count - 1)), values, axes=(1, axis))
    return np.moveaxis(solved, 0, axis)


def _is_rough(values: np.ndarray, axis: int, tolerance: float) -> bool:
    return values.shape[axis] > 1 and np.abs(_coefficients(values, axis).take([-2, -1], axis)).max() > tolerance


def interpolate(
    function: Callable[..., np.ndarray], columns: Sequence[np.ndarray], tolerance: float
) -> np.ndarray | None:
    """``function(*columns)`` within about ``tolerance``, by a Chebyshev series over the box that the columns span.

    None where that would not pay, or where the function is not finite and smooth throughout the box.
    """
    lows, spans = [column.min() for column in columns], [np.ptp(column) for column in columns]
    grid = [_nodes(FIRST_NODES if span > 0 else 1) for span in spans]

    def on(grid: Sequence[np.ndarray]) -> np.ndarray:
        sides = [low + span * (nodes + 1) / 2 for low, span, nodes in zip(lows, spans, grid, strict=True)]
        points = np.meshgrid(*sides, indexing="ij")
        return function(*(axis.ravel() for axis in points)).reshape(points[0].shape)

    values = on(grid)
    while np.isfinite(values).all():
        axis = next((axis for axis in range(len(grid)) if _is_rough(values, axis, tolerance)), None)
        if axis is None:
            scaled = [2 * (x - low) / (span or 1) - 1 for x, low, span in zip(columns, lows, spans, strict=True)]
            return _evaluate(values, scaled)
        count = len(grid[axis])
        if count >= MOST_NODES or 2 * values.size > len(columns[0]):
            break
        grid[axis] = _nodes(2 * count - 1)
        between = on([nodes[1::2] if i == axis else nodes for i, nodes in enumerate(grid)])
        values = np.insert(values, np.arange(1, count), between, axis)
    return None


def _evaluate(values: np.ndarray, scaled: Sequence[np.ndarray]) -> np.ndarray:
    """The series through ``values`` at points whose coordinates lie in [-1, 1]."""
    series = values
    for axis in range(values.ndim):
        series = _coefficients(series, axis)
    pieces = []
    for start in range(0, len(scaled[0]), POINTS_AT_A_TIME):
        some = slice(start, start + POINTS_AT_A_TIME)
        first, *others = (chebvander(x[some], count - 1) for x, count in zip(scaled, series.shape, strict=True))
        piece = np.tensordot(first, series, axes=1)
        for basis in others:
            piece = np.einsum("ij...,ij->i...", piece, basis)
        pieces.append(piece)
    return np.concatenate(pieces)
