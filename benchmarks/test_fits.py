"""Whole fits with standard errors: ``pytest benchmarks/test_fits.py``."""

import sys
from functools import lru_cache

import numpy as np
import pytest

from benchmarks.memory import peak_megabytes
from benchmarks.peers import scikit_learn
from benchmarks.problems import MODELS, fit, simulate

cached = lru_cache(maxsize=1)(simulate)


@pytest.mark.parametrize("contender", ["native", "numpy", "scikit-learn"])
@pytest.mark.parametrize("name", ["Logit", "Poisson"])
def test_a_million_rows(name, contender, timed, record_property):
    data, group = cached(MODELS[name][0], 1_000_000, 20), f"{name}, 1,000,000 x 20"
    if contender != "scikit-learn":
        timed(group, lambda: fit(name, data, backend=contender))
    else:
        found = timed(group, lambda: scikit_learn(MODELS[name][0], "newton-cholesky", data))
        np.testing.assert_allclose(found, fit(name, data).params, atol=1e-5)
    if contender == "native" and sys.platform == "linux":
        peak = peak_megabytes(lambda: fit(name, data))
        record_property(f"{group}: peak memory beyond the inputs", f"{peak:.1f} MB")


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("name", MODELS)
def test_every_model(name, backend, timed):
    data = cached(MODELS[name][0], 100_000, 20)
    timed(f"{name}, 100,000 x 20", lambda: fit(name, data, backend=backend), rounds=3)
