"""Limited-memory BFGS from a given approximation of the inverse Hessian.

Torch's and SciPy's versions start from the identity, and so take many times the steps on a mixture.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import torch
from torch import Tensor

MEMORY = 20
LONGEST_STEP = 2.0
SUFFICIENT_GAIN = 1e-4


class Ascent:
    """Raises ``objective``, which returns its value and gradient at a vector. No step lowers it.

    ``precondition`` multiplies a vector by an approximate inverse of the curvature, and may be replaced between steps.
    """

    def __init__(
        self,
        objective: Callable[[Tensor], tuple[float, Tensor]],
        point: Tensor,
        precondition: Callable[[Tensor], Tensor] = torch.clone,
    ) -> None:
        self.objective, self.point, self.precondition = objective, point, precondition
        self.pairs: deque[tuple[Tensor, Tensor, Tensor]] = deque(maxlen=MEMORY)
        self.evaluate()

    def evaluate(self) -> None:
        """Call this after changing the objective."""
        self.value, self.gradient = self.objective(self.point)

    def _direction(self) -> Tensor:
        direction, amounts = self.gradient.clone(), []
        for move, change, overlap in reversed(self.pairs):
            amounts.append(move @ direction / overlap)
            direction -= amounts[-1] * change
        direction = self.precondition(direction)
        if self.pairs:
            _, change, overlap = self.pairs[-1]
            direction *= overlap / (change @ self.precondition(change))
        for (move, change, overlap), amount in zip(self.pairs, reversed(amounts), strict=True):
            direction += (amount - change @ direction / overlap) * move
        return direction

    def step(self) -> bool:
        """Take one step. False if none gains anything, which is where rounding ends the climb."""
        direction = self._direction()
        slope = float(self.gradient @ direction)
        length = min(1.0, LONGEST_STEP / max(float(direction.abs().max()), 1e-300))
        for _ in range(20 if slope > 1e-12 else 0):
            value, gradient = self.objective(point := self.point + length * direction)
            if value >= self.value + SUFFICIENT_GAIN * length * slope and gradient.isfinite().all():
                move, change = point - self.point, self.gradient - gradient
                if (overlap := move @ change) > 1e-8 * length * slope:
                    self.pairs.append((move, change, overlap))
                self.point, self.value, self.gradient = point, value, gradient
                return True
            length /= 3
        if not self.pairs:
            return False
        self.pairs.clear()
        return self.step()
