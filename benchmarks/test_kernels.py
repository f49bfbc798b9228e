"""Kernels against NumPy: ``pytest benchmarks/test_kernels.py``."""

from functools import lru_cache

import numpy as np
import pytest
from scipy import special

from benchmarks.problems import MODELS, fit, simulate
from quantal import kernels
from quantal._engine.engine import Engine
from quantal._engine.requests import SweepRequest

both = pytest.mark.parametrize("backend", ["native", "numpy"])


@lru_cache(maxsize=2)
def fitted(name, backend):
    return fit(name, simulate(MODELS[name][0], 200_000, 20), backend=backend)


@both
@pytest.mark.parametrize("width", [5, 20, 200])
def test_gram(width, backend, timed):
    y, x, _ = simulate("poisson", 4_000_000 // width, width)
    job = (lambda: kernels.gram(x, y)) if backend == "native" else (lambda: x.T @ (x * y[:, None]))
    found = timed(f"Gram, {width} columns", job)
    assert found[0, 0] == pytest.approx(y.sum())


@both
@pytest.mark.parametrize("name", ["log1pexp", "log_ndtr"])
def test_functions(name, backend, timed):
    x = np.random.default_rng(0).normal(0, 3, 1_000_000)
    reference = special.log_ndtr if name == "log_ndtr" else lambda x: np.logaddexp(0, x)
    function = getattr(kernels, name) if backend == "native" else reference
    np.testing.assert_allclose(timed(name, lambda: function(x)), reference(x), rtol=1e-12)


@both
@pytest.mark.parametrize("name", ["Logit", "Probit", "Poisson", "NB2", "ZeroInflatedPoisson"])
def test_likelihood_and_score(name, backend, timed):
    res = fitted(name, "native")
    record = res._fit
    kernel = Engine(backend).bind(record.spec.observed.rows, record.estimate.layout)
    found = timed(
        f"{name}: likelihood and score", lambda: kernel.sweep(record.estimate.theta, SweepRequest())
    )
    assert found.loglike == pytest.approx(res.llf)


@both
@pytest.mark.parametrize("name", ["Logit", "MNLogit", "OrderedLogit", "ZeroInflatedNB"])
def test_effect_jacobians(name, backend, timed):
    res = fitted(name, backend)
    assert (timed(f"{name}: average effects", lambda: res.get_margeff().margeff_se) > 0).all()
