"""SciPy's incomplete gamma and beta functions on tensors, differentiable in every argument.

Torch has no incomplete beta function, and no gradient for the incomplete gamma function's shape.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor

RELATIVE_STEP = 2e-6
UNDERFLOW = 1e-280


class _SciPyFunction(torch.autograd.Function):
    """A function of non-negative arguments, with central differences for its gradient."""

    @staticmethod
    def forward(ctx: Any, function: Callable[..., np.ndarray], *arguments: Tensor) -> Tensor:
        ctx.function = function
        ctx.save_for_backward(*arguments)
        return _evaluate(function, arguments)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        gradients: list[Tensor | None] = [None]
        for position, argument in enumerate(ctx.saved_tensors):
            if not ctx.needs_input_grad[position + 1]:
                gradients.append(None)
                continue
            step = argument.double() * RELATIVE_STEP
            up, down = list(ctx.saved_tensors), list(ctx.saved_tensors)
            up[position], down[position] = argument + step, argument - step
            slope = (_evaluate(ctx.function, up) - _evaluate(ctx.function, down)) / (2 * step)
            gradients.append((upstream * slope.nan_to_num(0, 0, 0)).sum_to_size(argument.shape))
        return tuple(gradients)


def _evaluate(function: Callable[..., np.ndarray], arguments: Any) -> Tensor:
    with np.errstate(all="ignore"):
        values = function(*(argument.detach().double().cpu().numpy() for argument in arguments))
    return torch.as_tensor(values, device=arguments[0].device)


def _on_tensors(function: Callable[..., np.ndarray]) -> Callable[..., Tensor]:
    return lambda *arguments: _SciPyFunction.apply(function, *arguments)


def _upper(a: np.ndarray, x: np.ndarray) -> np.ndarray:
    # For small x SciPy takes a series many times slower than P's, which is needed only where 1 - P would cancel.
    a, x = np.broadcast_arrays(a, x)
    quick, value = (x <= 1.1) & (a > 0.01), np.empty(a.shape)
    value[quick] = 1 - special.gammainc(a[quick], x[quick])
    value[~quick] = special.gammaincc(a[~quick], x[~quick])
    return value


def _log_of(value: np.ndarray, a: np.ndarray, x: np.ndarray, asymptote: Callable[..., np.ndarray]) -> np.ndarray:
    result, lost = np.array(np.log(value)), (value <= UNDERFLOW) & np.isfinite(x)
    if lost.any():
        result[lost] = asymptote(*(argument[lost] for argument in np.broadcast_arrays(a, x)))
    return result


def _log_lower(a: np.ndarray, x: np.ndarray) -> np.ndarray:
    def asymptote(a: np.ndarray, x: np.ndarray) -> np.ndarray:
        return special.xlogy(a, x) - x - special.gammaln(a + 1) - np.log1p(-x / (a + 1))

    return _log_of(special.gammainc(a, x), a, x, asymptote)


def _log_upper(a: np.ndarray, x: np.ndarray) -> np.ndarray:
    def asymptote(a: np.ndarray, x: np.ndarray) -> np.ndarray:
        return special.xlogy(a - 1, x) - x - special.gammaln(a) - np.log1p((1 - a) / x)

    return _log_of(_upper(a, x), a, x, asymptote)


def _beta_at_odds(a: np.ndarray, b: np.ndarray, odds: np.ndarray) -> np.ndarray:
    return special.betainc(a, b, 1 / (1 + 1 / odds))


gammainc = _on_tensors(special.gammainc)
"""P(a, x), the regularised lower incomplete gamma function."""
gammaincc = _on_tensors(_upper)
"""Q(a, x) = 1 - P(a, x)."""
log_gammainc = _on_tensors(_log_lower)
"""log P(a, x), continued by its leading asymptotic term where P underflows."""
log_gammaincc = _on_tensors(_log_upper)
"""log Q(a, x), continued likewise."""
betainc_odds = _on_tensors(_beta_at_odds)
"""I(a, b) at the point whose odds are the third argument."""
hyp1f1 = _on_tensors(special.hyp1f1)
"""Kummer's function."""
