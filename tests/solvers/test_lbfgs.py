import math

import numpy as np
import torch
from scipy import optimize

from glmmnet.solvers.lbfgs import Ascent


def test_it_climbs_rosenbrock_and_never_falls():
    def objective(point):
        return -optimize.rosen(point.numpy()), -torch.from_numpy(optimize.rosen_der(point.numpy()))

    ascent, values = Ascent(objective, torch.tensor([-1.2, 1.0, 0.5], dtype=torch.float64)), []
    while ascent.step():
        values.append(ascent.value)
    np.testing.assert_allclose(ascent.point, 1, atol=1e-4)
    assert values == sorted(values)


def test_it_backs_away_from_where_the_objective_is_undefined():
    def objective(point):
        x = float(point)
        return (math.log(x) - 10 * x if x > 0 else math.nan), 1 / point - 10

    ascent = Ascent(objective, torch.ones(1, dtype=torch.float64))
    while ascent.step():
        pass
    np.testing.assert_allclose(ascent.point, 0.1, atol=1e-6)
