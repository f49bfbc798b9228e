"""A wide fit may steer by any Hessian, but ends on the exact one."""

from collections import defaultdict
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import quantal as qt
from quantal._solver.task import Task
from tests.cases import BY_NAME, assert_same_fit

pytestmark = pytest.mark.grid

N_ROWS = 60_000


@pytest.fixture
def sweeps(monkeypatch):
    """The matrix that each evaluation asks for, by its number of rows."""
    asked, make = defaultdict(list), Task.objective

    def spied(task, layout, engine, rows=None):
        objective = make(task, layout, engine, rows)
        evaluate, log = objective.evaluate, asked[len(rows or task.rows)]
        objective.evaluate = lambda theta, matrix: log.append(matrix) or evaluate(theta, matrix)
        return objective

    monkeypatch.setattr(Task, "objective", spied)
    return asked


def simulate(shape, width):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N_ROWS, width))
    if shape == "dummies":
        x = 1.0 * (rng.random(x.shape) < np.geomspace(0.5, 0.005, width))
    x[:, 0] = 1
    eta = x @ rng.normal(0, width**-0.5, width) - 5 * (shape == "rare")
    return 1.0 * (rng.logistic(size=N_ROWS) < eta), x + 40 * (shape == "uncentred") * (x != 1)


@cache
def statsmodels_fit(shape, width):
    peer = sm.Logit(*simulate(shape, width)).fit(disp=0, tol=1e-12)
    return peer.params, peer.bse


def assert_agrees(res, shape, width):
    params, errors = statsmodels_fit(shape, width)
    assert_allclose((res.params - params) / errors, 0, atol=1e-6)
    assert_allclose(res.bse, errors, rtol=1e-6)


@pytest.mark.parametrize("shape", ["plain", "rare", "dummies", "uncentred"])
def test_the_same_fit_on_any_instruction_set(shape, isa):
    res = qt.Logit(*simulate(shape, 52)).fit()
    assert res.history[0].method == "secant"
    assert_agrees(res, shape, 52)


def test_a_poor_sample_gives_way_to_all_the_rows(sweeps, isa):
    qt.Logit(*simulate("rare", 52)).fit()
    assert "single" in sweeps[N_ROWS]
    assert len(sweeps[N_ROWS]) <= 12


@pytest.mark.parametrize("isa", ["baseline"], indirect=True)
def test_a_wide_fit_takes_few_matrices_where_they_are_dearest(sweeps, isa):
    assert_agrees(qt.Logit(*simulate("uncentred", 72)).fit(), "uncentred", 72)
    assert len(sweeps[N_ROWS]) - sweeps[N_ROWS].count(None) <= 2


def test_samples_rule_out_other_dispersions(sweeps):
    rng, x = np.random.default_rng(0), simulate("plain", 110)[1]
    y = rng.poisson(np.exp(0.5 + x @ rng.normal(0, 0.06, 110)) * rng.gamma(2, 0.5, N_ROWS))
    assert qt.NegativeBinomial(y, x).fit().converged
    assert sweeps[N_ROWS].count("observed") <= 2


def test_separation_is_still_found():
    y, x = simulate("plain", 52)
    x[:, -1] = y * (x[:, -1] > 2)
    with pytest.warns(qt.SeparationWarning, match="x51"):
        res = qt.Logit(y, x).fit()
    rest = x[:, -1] == 0
    peer = sm.Logit(y[rest], x[rest, :-1]).fit(disp=0, tol=1e-12)
    assert_allclose((res.params[:-1] - peer.params) / peer.bse, 0, atol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["nb2", "zip", "multinomial", "ordered-logit"])
def test_the_same_as_newtons_own_steps(name):
    model = BY_NAME[name].simulate(2 * N_ROWS, 52).model()
    res = model.fit()
    assert res.history[0].method == "secant"
    assert_same_fit(res, model.fit(res.params * 0.9))
