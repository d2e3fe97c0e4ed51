"""The contract of a stored part."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch

from glmmnet.distributions.family import Family
from glmmnet.distributions.registry import make_family
from glmmnet.models import model_file
from glmmnet.nn.network import Network
from glmmnet.state import Stored, fitted_state, from_state, restore_fitted, to_state
from glmmnet.tables.columns import Levels, Numeric


@dataclass
class Part:
    __module__ = "glmmnet.example"
    schema: object
    columns: list[Numeric | Levels]
    pairs: dict[str, tuple[str, float]]
    values: np.ndarray | None
    added_later: int = 7


class Model:
    family_, _part, _network = Stored[Family](), Stored[Part](), Stored[Network]()


def test_declared_fields_come_back_from_a_file(tmp_path):
    model, opened = Model(), Model()
    model.family_, model._network = make_family("zi_gamma"), Network.starting([3, 4, 1], 2, "tanh")
    model._part = Part("old", [Numeric("age"), Levels("zone", ["007"])], {"a": ("b", 1.5)}, None, 3)
    model_file.write(tmp_path / "m", fitted_state(model))
    restore_fitted(opened, model_file.read(tmp_path / "m"), schema="new")
    assert vars(opened._part) == vars(model._part) | {"schema": "new"}
    assert opened.family_.spec() == model.family_.spec()
    assert torch.equal(opened._network(inputs := torch.ones(1, 3)), model._network(inputs))


def test_a_field_that_an_old_file_lacks_takes_its_default():
    assert from_state(Part, {"columns": [], "pairs": {}, "values": None}).added_later == 7


@pytest.mark.parametrize("change", [{"values": [1.0]}, {"pairs": {"a": [1, 2.0]}}, {"columns": "age"}])
def test_a_value_of_the_wrong_type_is_refused(change):
    with pytest.raises(ValueError, match="in place of"):
        from_state(Part, to_state(Part(None, [], {}, None)) | change)


def test_an_unfitted_attribute_is_absent():
    assert not hasattr(Model(), "family_")
