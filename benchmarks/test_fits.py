"""Whole fits with standard errors: ``pytest benchmarks/test_fits.py``."""

import sys
from functools import lru_cache

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from benchmarks.memory import peak_megabytes
from benchmarks.problems import MODELS, fit, simulate

cached = lru_cache(maxsize=1)(simulate)


@pytest.mark.parametrize("contender", ["native", "numpy", "scikit-learn"])
@pytest.mark.parametrize("name", ["Logit", "Poisson"])
def test_a_million_rows(name, contender, timed, record_property):
    data, group = cached(MODELS[name][0], 1_000_000, 20), f"{name}, 1,000,000 x 20"
    if contender != "scikit-learn":
        timed(group, lambda: fit(name, data, backend=contender))
    else:
        options = {"solver": "newton-cholesky", "fit_intercept": False, "tol": 1e-8}
        peer = (
            LogisticRegression(C=np.inf, **options)
            if name == "Logit"
            else PoissonRegressor(alpha=0, **options)
        )
        timed(group, lambda: peer.fit(data.x, data.y))
        np.testing.assert_allclose(peer.coef_.ravel(), fit(name, data).params, atol=1e-6)
    if contender == "native" and sys.platform == "linux":
        peak = peak_megabytes(lambda: fit(name, data))
        record_property(f"{group}: peak memory beyond the inputs", f"{peak:.1f} MB")


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("name", MODELS)
def test_every_model(name, backend, timed):
    data = cached(MODELS[name][0], 100_000, 20)
    timed(f"{name}, 100,000 x 20", lambda: fit(name, data, backend=backend), rounds=3)
