"""A program written against a release must work today. Each JSON file here is one release's record."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import glmmnet

HERE = Path(__file__).parent
today = SimpleNamespace(**runpy.run_path(str(HERE / "record.py")))


@pytest.fixture(params=sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def test_every_released_call_still_fits_its_signature(release):
    for path, then in release["callables"].items():
        function = today.resolve(path)
        if then is not None:
            then, now = (
                {kind: names.split() for kind, names in at.items()} for at in (then, today.arguments(function))
            )
            assert now["positional"][: len(then["positional"])] == then["positional"], path
            assert set(then["named"]) <= set(now["named"]), path
            assert set(now["required"]) <= set(then["required"]), path


def test_every_released_config_keeps_its_keys_and_target(release):
    for name, keys in release["configs"].items():
        assert set(keys) <= set(today.config_keys(today.read_config(name))), name


def test_stored_models_keep_their_fitted_attributes(release):
    for name, attributes in release["fitted"].items():
        assert set(attributes) <= set(today.fitted_attributes(glmmnet.load(today.STORED / name))), name


def test_the_commands_write_the_same_files_and_columns(release, tmp_path):
    outputs = today.command_outputs(tmp_path)
    for name, columns in release["outputs"].items():
        assert set(columns) <= set(outputs[name]), name
        if name.endswith(".csv"):
            assert [column for column in outputs[name] if column in columns] == columns, name


@pytest.mark.parametrize("name", today.MARKED)
def test_an_estimator_fits_real_claims_as_well_as_it_did(release, public_data, name):
    assert today.belgian_nll(name) < 1.0005 * release["belgian_nll"][name]
