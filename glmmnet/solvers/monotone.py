"""Keeping a predictor monotone in a banded feature, at every value of the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from scipy import optimize
from torch import Tensor

SLACK = 1e-9
MOST_ROUNDS = 30


class Rises(NamedTuple):
    """One term's change from each band of a feature to the next, with the sign that must not be negative.

    ``matrix`` is (steps, cells of the term's other feature, the term's coefficients), and ``span`` places those.
    """

    span: slice
    matrix: Tensor


class Monotone:
    """Each of ``features`` lists the terms that it is in. At every step their least rises must sum to 0 or more."""

    def __init__(self, features: Sequence[Sequence[Rises]]) -> None:
        self.features = features

    def _broken(self, coefficients: Tensor) -> Tensor:
        """For each step that falls somewhere, the linear constraint of the cells where it falls most."""
        found = []
        for terms in self.features:
            rows = coefficients.new_zeros(len(terms[0].matrix), len(coefficients))
            for span, matrix in terms:
                worst = (matrix.to(rows) @ coefficients[span]).argmin(1).cpu()
                rows[:, span] = matrix[torch.arange(len(matrix)), worst].to(rows)
            found.append(rows[rows @ coefficients < -SLACK])
        return torch.cat(found)

    def force(self, target: Tensor, inverse: Callable[[Tensor], Tensor]) -> Tensor:
        """What to add to the gradient, so that Newton's step ends at the feasible point nearest to ``target``.

        ``inverse`` multiplies by the coefficients' covariance. There is a constraint for every combination of cells,
        so they are added as they break, and the dual problem is solved by non-negative least squares.
        """
        rows, pushes = (target.new_zeros(0, len(target)) for _ in range(2))
        multipliers = target.new_zeros(0)
        for _ in range(MOST_ROUNDS):
            if not len(broken := self._broken(target + multipliers @ pushes)):
                break
            rows, pushes = torch.cat([rows, broken]), torch.cat([pushes, inverse(broken.T).T])
            gram = pushes @ rows.T
            root = torch.linalg.cholesky((gram + gram.T) / 2 + (1e-9 * gram.diagonal()).diag())
            right = torch.linalg.solve_triangular(root, -(rows @ target)[:, None], upper=False)[:, 0]
            found = optimize.nnls(root.T.cpu().numpy(), right.cpu().numpy(), maxiter=100 * len(rows))[0]
            multipliers = target.new_tensor(found)
        return multipliers @ rows
