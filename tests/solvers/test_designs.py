"""The contract of a term and its design: each must behave as its matrix does."""

import itertools
import threading

import numpy as np
import pandas as pd
import pytest
import torch

from glmmnet import GAMM
from glmmnet.solvers import designs
from glmmnet.solvers.designs import Cells, Columns, Intercept
from glmmnet.solvers.linear import LinearTerm
from glmmnet.state import from_state, to_state
from glmmnet.tables.roles import Roles
from glmmnet.tables.schema import Schema

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"age": RNG.normal(40, 9, 300), "fuel": RNG.choice(list("abc"), 300)})
SCHEMA = Schema.learn(TABLE, Roles(), ["y"])
ROWS, WEIGHTS = SCHEMA.encode(TABLE), torch.tensor(RNG.random(300))
MATRIX, CODES = torch.tensor(RNG.normal(size=(300, 3))), torch.tensor(RNG.integers(5, size=300))
DESIGNS = {
    "intercept": (Intercept(), torch.ones(300, 1).double()),
    "columns": (Columns(MATRIX), MATRIX),
    "cells": (Cells(CODES, 5), torch.eye(5).double()[CODES]),
}
TERMS = {"linear": LinearTerm.learn(SCHEMA, ROWS)}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_multiplies_as_its_matrix_does(name):
    design, matrix = DESIGNS[name]
    coefficients, rows = torch.linspace(-1, 2, design.size).double(), torch.tensor([7, 0, 7])
    torch.testing.assert_close(design.values(coefficients).expand(300), matrix @ coefficients)
    torch.testing.assert_close(design.sums(WEIGHTS), matrix.T @ WEIGHTS)
    torch.testing.assert_close(design.take(rows, "cpu").values(coefficients).expand(3), matrix[rows] @ coefficients)


@pytest.mark.parametrize(("first", "second"), list(itertools.product(DESIGNS, repeat=2)))
def test_any_two_designs_cross(first, second):
    (left, x), (right, z) = DESIGNS[first], DESIGNS[second]
    torch.testing.assert_close(left.cross(right, WEIGHTS), (x.T * WEIGHTS) @ z)


@pytest.mark.parametrize("name", TERMS)
def test_a_restored_term_prices_what_its_design_fitted(name):
    term = from_state(type(TERMS[name]), to_state(TERMS[name]), SCHEMA)
    coefficients = np.linspace(-1, 1, len(term))
    np.testing.assert_allclose(
        term.predictor(ROWS, coefficients), term.on(ROWS).values(torch.tensor(coefficients)), atol=1e-12
    )
    odd = SCHEMA.encode(pd.DataFrame({"age": [np.nan, 999], "fuel": ["new", None]}))
    assert np.isfinite(term.predictor(odd, coefficients)).all()
    assert np.isfinite(term.table(coefficients, np.eye(len(term))).select_dtypes("number")).all(axis=None)


def test_cells_are_crossed_alike_in_stretches(monkeypatch):
    monkeypatch.setattr(designs, "ROWS_AT_A_TIME", 1)
    rng = np.random.default_rng(0)
    one, other, weights = rng.integers(3, size=500), rng.integers(4, size=500), rng.random(500)
    found = Cells(torch.tensor(one), 3).cross(Cells(torch.tensor(other), 4), torch.tensor(weights))
    np.testing.assert_allclose(found, np.histogram2d(one, other, (3, 4), weights=weights)[0])


@pytest.mark.parametrize("size", [0, 1, 128, 401])
def test_a_symmetric_product_is_the_whole_one(size):
    left = torch.tensor(np.random.default_rng(0).normal(size=(300, size)))
    right = WEIGHTS[:, None] * left
    np.testing.assert_allclose(designs.symmetric_product(left, right), left.T @ right, atol=1e-12)


def test_threads_leave_a_fit_as_it_is(monkeypatch):
    y = np.random.default_rng(0).poisson(np.exp(TABLE["age"] / 20))
    alone = GAMM(family="poisson").fit(TABLE, y).predict(TABLE)
    monkeypatch.setattr(designs, "THREADED_ROWS", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert threading.get_ident() not in designs.in_threads(lambda _: threading.get_ident(), range(4), WEIGHTS)
    np.testing.assert_array_equal(GAMM(family="poisson").fit(TABLE, y).predict(TABLE), alone)
