"""The model file's format, and opening damaged or foreign ones."""

import json
import pickle
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import glmmnet
from glmmnet import InputError
from glmmnet.models import model_file


@pytest.fixture(scope="module")
def policies():
    rng = np.random.default_rng(0)
    columns = {"age": rng.normal(size=80), "fuel": rng.choice(["a", "b"], 80), "zone": rng.integers(5, size=80)}
    return pd.DataFrame(columns).assign(expo=0.5, y=rng.poisson(1 + columns["zone"]))


@pytest.fixture(scope="module")
def saved(policies, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "sound.glmmnet"
    glmmnet.GLMM(family="poisson", groups=["zone"], exposure="expo").fit(policies, policies["y"]).save(path)
    return path


def rewritten(path, change):
    """A copy of the file, in a sound archive, with its document changed in place."""
    with zipfile.ZipFile(path) as sound, zipfile.ZipFile(path.with_name("changed.glmmnet"), "w") as copy:
        document = json.loads(sound.read(model_file.DOCUMENT))
        change(document)
        for name in sound.namelist():
            copy.writestr(name, json.dumps(document) if name == model_file.DOCUMENT else sound.read(name))
    return path.with_name("changed.glmmnet")


def test_every_kind_of_value_comes_back(tmp_path):
    plain = {"$array": "a user's key", "labels": ["007", "é", None, 1.5, True], "nested": {"$$": [(1, ())]}}
    arrays = {"array": np.arange(6.0).reshape(2, 3).T, "tensor": torch.tensor(2.5), "trees": model_file.LongText("t")}
    model_file.write(tmp_path / "m", {"plain": plain, **arrays})
    content = model_file.read(tmp_path / "m")
    assert content["plain"] == plain
    for name, value in arrays.items():
        assert type(content[name]) is type(value)
        np.testing.assert_array_equal(content[name], value)


def test_foreign_files(tmp_path, saved):
    (tmp_path / "pickle").write_bytes(pickle.dumps({"a": 1}))
    (tmp_path / "cut").write_bytes(saved.read_bytes()[:-30])
    torch.save({"a": torch.ones(1)}, tmp_path / "torch")
    for name in ("pickle", "cut", "torch"):
        with pytest.raises(InputError, match="not a glmmnet model file"):
            glmmnet.load(tmp_path / name)
    with pytest.raises(InputError, match="no model file"):
        glmmnet.load(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": model_file.VERSION + 1}, "newer glmmnet"),
        ({"estimator": "collections.Counter"}, "which this glmmnet lacks"),
        ({"state": {}}, "damaged"),
        ({"warnings": [{"$array": "0"}] * 2}, "damaged"),
    ],
)
def test_changed_documents(saved, change, message):
    with pytest.raises(InputError, match=message):
        glmmnet.load(rewritten(saved, lambda document: document.update(change)))


def test_the_limit_on_size(saved, monkeypatch):
    monkeypatch.setattr(model_file, "MOST_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="limit"):
        glmmnet.load(saved)


@given(share=st.floats(0, 0.999), mask=st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(saved, policies, share, mask):
    content = bytearray(saved.read_bytes())
    content[int(share * len(content))] ^= mask
    saved.with_name("flipped").write_bytes(content)
    try:
        model = glmmnet.load(saved.with_name("flipped"))
    except InputError:
        return
    np.testing.assert_array_equal(model.predict(policies), glmmnet.load(saved).predict(policies))


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


@settings(max_examples=150)
@given(
    place=st.integers(0, 10_000),
    value=st.sampled_from([None, -1, 0, 7, 1e300, True, "", "zone", "3", [], [1], {}, {"$array": "9"}, "delete"]),
)
def test_a_changed_value_is_refused_or_leaves_a_model_that_works(saved, policies, place, value):
    def change(document):
        every = list(places(document))
        node, key = every[place % len(every)]
        node[key] = value
        if value == "delete":
            del node[key]

    with warnings.catch_warnings(action="ignore"):
        try:
            prices = glmmnet.load(rewritten(saved, change)).predict(policies)
        except InputError:
            return
    assert prices.shape == (len(policies),)
    assert not np.isnan(prices).any()
