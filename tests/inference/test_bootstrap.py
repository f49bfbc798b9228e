import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from quantal import _progress
from tests.cases import BY_NAME, flat


def test_a_replicate_is_the_fit_to_resampled_rows(kind):
    sample = kind.simulate()
    first = sample.take(np.random.default_rng(7).integers(400, size=400)).fit()

    def statistic(res):
        return np.r_[flat(res.params), res.llnull, res.get_margeff().margeff.ravel()]

    result = sample.fit().bootstrap(2, statistic=statistic, seed=7)
    assert_allclose(result.samples[0], statistic(first), atol=1e-7)


def test_errors_agree_with_the_sandwich():
    sample = BY_NAME["nb2"].simulate(600)
    res = qt.Poisson(sample.y, sample.x).fit(cov_type="HC0")
    result = res.bootstrap(500, seed=0)
    assert_allclose(result.bse, res.bse, rtol=0.12)
    assert_allclose(np.diag(result.cov_params()), result.bse**2)
    assert_allclose(result.conf_int(0.2), np.percentile(result.samples, [10, 90], axis=0).T)
    assert_allclose(result.conf_int(method="basic"), result.conf_int(method="normal"), atol=0.03)
    assert_array_equal(res.bootstrap(5, seed=0).samples, result.samples[:5])


def test_clusters_and_frequency_weights():
    sample = BY_NAME["logit"].simulate(300)
    data = (
        sample.take(np.repeat(np.arange(300), 4))
        .frame()
        .assign(family=np.repeat(np.arange(300), 4))
    )
    res = sample.case.from_formula(data).fit()
    assert_allclose(res.bootstrap(400, groups="family", seed=0).bse, 2 * res.bse, rtol=0.15)
    weighted = sample.model(freq_weights=np.full(300, 4)).fit()
    assert_allclose(weighted.bootstrap(400, seed=0).bse, res.bse, rtol=0.15)


def test_failed_replicates_are_counted():
    sample = BY_NAME["logit"].simulate(100)
    sample.x[:, 3] = 0
    sample.x[[*np.flatnonzero(sample.y)[:2], np.argmin(sample.y)], 3] = 1
    with pytest.warns(qt.ConvergenceWarning, match=r"\d+ of 60 bootstrap replicates failed"):
        result = sample.fit().bootstrap(60, seed=0)
    draws = np.random.default_rng(0).integers(100, size=(60, 100))
    assert result.n_failed == sum(len(set(sample.y[d][sample.x[d, 3] == 1])) < 2 for d in draws)
    assert f"{result.n_failed} failed" in str(result)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_only_at_a_terminal(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    res = BY_NAME["logit"].simulate().fit()
    res.bootstrap(3)
    assert stream.getvalue() == ""
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    res.bootstrap(3)
    assert ("of 3 replicates" in stream.getvalue()) == is_terminal
