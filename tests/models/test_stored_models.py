"""Model files from every released format must keep opening, and keep their prices."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import glmmnet
from glmmnet.models.model_file import VERSION
from glmmnet.models.registry import ESTIMATORS

STORED = Path(__file__).parent / "stored"
answers = runpy.run_path(str(STORED / "make.py"))["answers"]


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.glmmnet")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_model_gives_its_stored_answers(path):
    found = answers(glmmnet.load(path))
    for name, expected in json.loads(path.with_suffix(".json").read_text()).items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-6, atol=1e-9, err_msg=name)


def test_every_estimator_has_a_file_in_the_current_format():
    stored = {type(glmmnet.load(path)).__name__ for path in STORED.glob(f"version-{VERSION}/*.glmmnet")}
    assert stored == set(ESTIMATORS)
