"""The Newton equations in the coefficients and all levels' effects together."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from glmmnet.nn.random_effects import RandomEffects
from glmmnet.nn.ranks import summed

MOST_ITERATIONS = 200
ROWS_AT_A_TIME = 2**14


class LevelSystem:
    """The matrix [X Z]' H [X Z] plus the priors' precisions, where Z is never formed.

    The coefficients and the largest group are eliminated exactly, which is all there is to do for one group. With
    more groups that elimination preconditions conjugate gradients. Vectors hold the coefficients, then each group.
    ``design`` is X, (rows, terms).
    """

    def __init__(self, effects: RandomEffects, codes: Tensor, design: Tensor, ridge: Tensor) -> None:
        self.groups, self.codes, self.design, self.ridge = effects.groups, codes, design, ridge
        self.sizes = [design.shape[1], *(len(group.mean) for group in self.groups)]
        self.largest = max(range(len(self.groups)), key=lambda i: self.sizes[i + 1], default=0)
        self._eliminated_at: tuple[Tensor, ...] = ()
        self._age = 3

    def set_curvature(self, curvature: Tensor, extra: Sequence[Tensor], drift: float = 0.0) -> None:
        """``curvature`` is the diagonal of H, (rows,); ``extra`` is what each level adds to its rows' curvature.

        The elimination is the costly part, so it is kept until the matrix has moved by a share ``drift``, or for
        three steps, since a term with few rows can change greatly while the whole does not.
        """
        self.curvature, self.extra = curvature[:, None], [added[:, None] for added in extra]
        self.diagonals = [
            group.level_sums(levels, curvature)[:, None] + added
            for group, levels, added in zip(self.groups, self.codes, self.extra, strict=True)
        ]
        state, self._age = (curvature, self.diagonals[self.largest] if self.groups else curvature), self._age + 1
        moved = ((now - then).abs().sum() / then.sum() for now, then in zip(state, self._eliminated_at, strict=True))
        if not drift or self._age >= 3 or not all(share < drift for share in moved):
            self._eliminate()
            self._eliminated_at, self._age = state, 0

    def _eliminate(self) -> None:
        terms = self.sizes[0]
        schur = self.design.new_zeros((terms, terms))
        cross = self.design.new_zeros((terms, self.sizes[self.largest + 1] if self.groups else 0))
        for start in range(0, len(self.design), ROWS_AT_A_TIME):
            rows = slice(start, start + ROWS_AT_A_TIME)
            weighted = (self.design[rows] * self.curvature[rows]).T
            schur += weighted @ self.design[rows]
            if self.groups:
                cross.scatter_add_(1, self.codes[self.largest, rows].expand(terms, -1), weighted)
        schur = summed(schur) + torch.diag(self.ridge)
        if self.groups:
            cross = summed(cross)
            self.level_averages = cross.T / self.diagonals[self.largest]
            schur -= cross @ self.level_averages
        sizes, axes = torch.linalg.eigh(schur)
        self.inverse = axes / sizes.clamp(min=1e-15 * float(sizes.sum()) + 1e-300) @ axes.T

    def _multiply(self, vectors: Tensor) -> Tensor:
        fixed, *random = vectors.split(self.sizes)
        rows = self.design @ fixed
        for levels, part in zip(self.codes, random, strict=True):
            rows += part[levels]
        rows *= self.curvature
        sums = zip(self.groups, self.codes, self.extra, random, strict=True)
        on_levels = (group.level_sums(levels, rows) + added * part for group, levels, added, part in sums)
        return torch.cat([summed(self.design.T @ rows) + self.ridge[:, None] * fixed, *on_levels])

    def _precondition(self, vectors: Tensor) -> Tensor:
        fixed, *random = vectors.split(self.sizes)
        if not random:
            return self.inverse @ fixed
        fixed = self.inverse @ (fixed - self.level_averages.T @ random[self.largest])
        random = [part / diagonal for part, diagonal in zip(random, self.diagonals, strict=True)]
        random[self.largest] -= self.level_averages @ fixed
        return torch.cat([fixed, *random])

    def solve(self, right: Tensor, tolerance: float = 1e-3) -> Tensor:
        """Solve for (unknowns, k) right-hand sides, until each residual has shrunk by ``tolerance``."""
        direction = self._precondition(right)
        if len(self.groups) < 2:
            return direction
        solution, residual = torch.zeros_like(right), right
        size = first = (residual * direction).sum(0)
        for _ in range(MOST_ITERATIONS):
            image = self._multiply(direction)
            length = (size / (direction * image).sum(0)).nan_to_num(0, 0, 0)
            solution, residual = solution + length * direction, residual - length * image
            preconditioned = self._precondition(residual)
            size, previous = (residual * preconditioned).sum(0), size
            if (size <= tolerance**2 * first).all():
                break
            direction = preconditioned + (size / previous).nan_to_num(0, 0, 0) * direction
        return solution

    def covariance(self) -> Tensor:
        """The coefficients' block of the inverse: their covariance, with the effects integrated out."""
        if len(self.groups) < 2:
            return self.inverse
        terms = self.sizes[0]
        columns = []
        for some in torch.eye(terms, dtype=self.design.dtype, device=self.design.device).split(8, dim=1):
            right = torch.cat([some, some.new_zeros((sum(self.sizes[1:]), some.shape[1]))])
            columns.append(self.solve(right, tolerance=1e-3)[:terms])
        covariance = torch.cat(columns, dim=1)
        return (covariance + covariance.T) / 2
