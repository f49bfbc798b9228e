"""Each likelihood, in both engines, on every instruction set and any number of threads."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import nchypergeom_fisher

import quantal as qt
from quantal._engine.engine import Engine
from quantal._engine.requests import SweepRequest
from tests.choices import markets

EXTRAS = {"offset": "toll", "freq_weights": "weight"}


def somewhere(model):
    return np.random.default_rng(1).uniform(0.3, 0.9, len(model.exog_names))


def sweep(model, theta, matrix="observed", **engine):
    spec = model._spec
    return Engine(**engine).bind(spec.rows(""), spec.layout).sweep(theta, SweepRequest(matrix))


@pytest.mark.parametrize("name", [name for name in markets.OPTIONS if name != "sobol"])
def test_likelihood_is_the_textbook_one(name):
    data = markets.trips(25)
    model = markets.make(name, data, **EXTRAS)
    params = somewhere(model)
    assert_allclose(model.loglike(params), markets.loglike(name, data, params), rtol=1e-12)


def test_derivatives(name, trips):
    model = markets.make(name, trips, "chosen ~ cost + time + wait + seats | income", **EXTRAS)
    params = somewhere(model)
    assert_allclose(model.score(params), markets.differences(model.loglike, params), atol=1e-5)
    assert_allclose(model.hessian(params), markets.differences(model.score, params), atol=1e-4)
    assert_allclose(model.score_obs(params).sum(axis=0), model.score(params), atol=1e-9)
    assert_allclose(model.loglikeobs(params).sum(), model.loglike(params))


@pytest.mark.parametrize("matrix", ["observed", "meat"])
def test_engines_agree(name, isa, matrix):
    model = markets.make(
        name, markets.trips(40), "chosen ~ cost + time + wait + seats | 1 | toll", **EXTRAS
    )
    ours, twin = (sweep(model, somewhere(model), matrix, backend=b) for b in ("native", "numpy"))
    for found, expected in zip(ours[:3], twin[:3], strict=True):
        assert_allclose(found, expected, rtol=1e-10, atol=1e-9)


def test_threads_give_the_same_bits(name):
    model = markets.make(name, markets.trips(4000))
    one, three = (sweep(model, somewhere(model), n_threads=n) for n in (1, 3))
    for a, b in zip(one[:3], three[:3], strict=True):
        assert_array_equal(a, b)


def test_extreme_utilities_stay_finite(name, trips, isa):
    model = markets.make(name, trips.assign(time=trips["time"] * 3000, wait=trips["wait"] + 1e6))
    ours, twin = (sweep(model, somewhere(model), backend=b) for b in ("native", "numpy"))
    assert np.isfinite(ours.matrix).all()
    assert_allclose(ours.loglike, twin.loglike, rtol=1e-10)
    assert_allclose(ours.score, twin.score, rtol=1e-6)


def test_a_set_of_5000_rows_is_exact():
    # With one binary column, the conditional likelihood is Fisher's noncentral hypergeometric.
    x = np.repeat([1.0, 1, 0, 0], [1500, 700, 1000, 1800])
    y = np.repeat([1, 0, 1, 0], [1500, 700, 1000, 1800])
    res = qt.ConditionalLogit(y, x[:, None], groups=np.zeros(5000)).fit()
    mean, variance = nchypergeom_fisher(5000, 2200, 2500, np.exp(res.params[0])).stats()
    assert_allclose([mean, variance], [1500, res.bse[0] ** -2], rtol=1e-7)
    b = mpmath.mpf(float(res.params[0]))
    total = sum(
        mpmath.binomial(2200, k) * mpmath.binomial(2800, 2500 - k) * mpmath.exp(b * k)
        for k in range(2201)
    )
    assert_allclose(res.llf, float(1500 * b - mpmath.log(total)), rtol=1e-12)
