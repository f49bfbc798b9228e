"""Paths whose working set is too large for a matrix."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special

import quantal as qt
from quantal._structures.penalized import working_set

pytestmark = pytest.mark.grid


@pytest.fixture
def by_descent(monkeypatch):
    def switch():
        monkeypatch.setattr(working_set, "MAX_PARAMETERS", 0)
        monkeypatch.delattr(working_set, "Surrogate")

    return switch


@pytest.mark.parametrize("l1_ratio", [1, 0.4, 0])
def test_descent_finds_what_the_exact_solver_does(kind, l1_ratio, by_descent):
    if kind.kind == "firth":
        pytest.skip("it has its own penalty")
    sample = kind.simulate(600, 8, offset=True)
    x = sample.x + np.array([0, 0, 30, 0, 0, 0, 0, 0])
    weights = np.random.default_rng(0).integers(0, 3, 600)
    model, options = sample.model(x=x, freq_weights=weights), {"n_lambdas": 8, "min_ratio": 0.01}
    exact = model.fit_path(l1_ratio, **options)
    by_descent()
    found = model.fit_path(l1_ratio, **options)
    assert_allclose(found.params, exact.params, atol=1e-6)
    assert found.n_nonzero.tolist() == exact.n_nonzero.tolist()


def scattered(n_rows, width):
    rng = np.random.default_rng(0)
    places = rng.integers(0, width, 8 * n_rows), np.arange(0, 8 * n_rows + 1, 8)
    x = sparse.csr_array((rng.exponential(size=8 * n_rows), *places), (n_rows, width))
    x.sum_duplicates()
    slopes = rng.normal(size=width) * (rng.random(width) < 0.1)
    return 1.0 * (rng.logistic(size=n_rows) < x @ slopes), qt.add_constant(x)


@pytest.mark.parametrize("l1_ratio", [1, 0.3])
def test_the_optimality_conditions_hold_beyond_the_limit_of_a_fit(l1_ratio):
    y, x = scattered(12_000, 30_000)
    model = qt.Logit(y, x)
    tracemalloc.start()
    path = model.fit_path(l1_ratio, n_lambdas=8, min_ratio=0.2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.n_nonzero[-1] > 4000
    assert peak < 600 * x.nnz

    params, size = path.params[-1], path.lambdas[-1]
    spreads = np.sqrt((x * x).mean(axis=0) - x.mean(axis=0) ** 2 + 1e-300)[1:]
    score = x.T @ (y - special.expit(x @ params)) / len(y)
    slopes, scaled = params[1:] * spreads, score[1:] / spreads / size
    assert abs(score[0]) < 1e-8
    expected = l1_ratio * np.sign(slopes) + (1 - l1_ratio) * slopes
    assert_allclose(scaled[slopes != 0], expected[slopes != 0], atol=1e-5)
    assert abs(scaled[slopes == 0]).max() <= l1_ratio * (1 + 1e-5)


@pytest.mark.thorough
def test_a_wide_fit_predicts_and_saves():
    y, x = scattered(3000, 20_000)
    path = qt.Logit(y, x).fit_path(n_lambdas=3, min_ratio=0.5, cv=2, seed=0)
    res = path.at(path.lambdas[-1])
    res.save(file := io.StringIO())
    loaded = qt.load(io.StringIO(file.getvalue()))
    assert_allclose(loaded.predict(x[:50]), special.expit(x[:50] @ res.params))
    assert str(loaded.summary()) == str(res.summary())


def test_a_wide_formula():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, 120, (5000, 2)), columns=["a", "b"])
    frame["y"] = rng.poisson(1 + 30 * (frame.a + frame.b == 4))
    path = qt.Poisson.from_formula("y ~ C(a) * C(b)", frame).fit_path(n_lambdas=3, min_ratio=0.3)
    assert path.params.shape == (3, 120**2)
    res = path.at(path.lambdas[-1])
    assert_allclose(res.scorer().predict(frame[:9].to_dict("records")), res.predict()[:9])


def test_whatever_needs_a_matrix_still_refuses():
    y, x = scattered(100, 10_500)
    model, zeros = qt.Logit(y, x), np.zeros(x.shape[1])
    for call in (
        model.fit,
        lambda: model.fit(prior=qt.priors.Normal()),
        lambda: model.fit_by(np.arange(100) % 2),
        lambda: qt.Logit.fit_outcomes(y[:, None], x),
        lambda: model.hessian(zeros),
        lambda: qt.Logit(y, x, absorb=np.arange(100) % 2).fit_path(),
    ):
        with pytest.raises(qt.DataError, match="10,501 parameters, and the limit is 10,000"):
            call()
