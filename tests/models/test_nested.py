"""Estimators as another's arguments and fitted attributes, in one model file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import glmmnet
from glmmnet.extensions import REGISTERED
from glmmnet.models.base import Estimator
from glmmnet.state import Stored

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.uniform(18, 80, 200), "zone": RNG.choice(list("abcdef"), 200)})
Y = RNG.poisson(np.exp(2 - X["age"] / 30))


@dataclass(kw_only=True, repr=False, eq=False)
class Last(Estimator):
    models: Any = None

    models_ = Stored[list[Estimator]]()

    def _fit(self, training):
        self.models_ = [clone(model).fit(training.table, training.targets) for model in self.models]

    def _predict_distribution(self, rows, response):
        return self.models_[-1]._predict_distribution(rows, response)


class Unlisted(glmmnet.GLMM):
    pass


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(REGISTERED, "Last", Last)


def test_parts_open_as_they_were_saved(tmp_path):
    fitted = glmmnet.GLMM(family="poisson", groups=["zone"], prior=glmmnet.priors.Normal(0.3)).fit(X, Y)
    inner = Last(models=[glmmnet.GAMM(family="poisson", random_state=np.random.RandomState(0))])
    model = Last(models=[fitted, inner]).fit(X, Y)
    model.save(tmp_path / "model.glmmnet")
    opened = glmmnet.load(tmp_path / "model.glmmnet")
    assert opened.models[0].get_params() == fitted.get_params()
    assert not hasattr(opened.models[0], "schema_")
    assert type(opened.models[1].models[0]) is glmmnet.GAMM
    for theirs, ours in zip(opened.models_, model.models_, strict=True):
        np.testing.assert_array_equal(theirs.predict(X), ours.predict(X))


def test_an_unregistered_part_fits_but_is_not_saved(tmp_path):
    model = Last(models=[Unlisted(family="poisson")]).fit(X, Y)
    with pytest.raises(glmmnet.InputError, match="Unlisted is not registered"):
        model.save(tmp_path / "model.glmmnet")
    assert not list(tmp_path.iterdir())
