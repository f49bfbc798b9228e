"""A sample may steer a large fit, but has no say in where it ends."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import BY_NAME, assert_same_fit

N_ROWS = 80_000


@pytest.mark.parametrize("name", ["logit", "probit", "poisson"])
def test_the_first_step_lands_far_nearer_than_newtons(name):
    sample = BY_NAME[name].simulate(N_ROWS, 6)
    peer = getattr(sm, name.title())(sample.y, sample.x)
    first, second = (res := sample.model().fit()).history[:2]
    # Plain Newton's steps, from as many standard errors away.
    cov, misses = np.asarray(res.cov_params()), []
    for draw in np.random.default_rng(0).normal(size=(5, 6)):
        start = res.params + np.linalg.cholesky(cov) @ draw * first.decrement / np.linalg.norm(draw)
        miss = start - np.linalg.solve(peer.hessian(start), peer.score(start)) - res.params
        misses.append(np.sqrt(miss @ np.linalg.solve(cov, miss)))
    assert second.decrement < np.median(misses) / 3
    assert len(res.history) <= 3


@pytest.mark.parametrize("flaw", ["rare column", "outliers", "heavy weights"])
def test_a_misleading_sample(flaw):
    sample, rng = BY_NAME["logit"].simulate(N_ROWS, 5), np.random.default_rng(1)
    x, weights = sample.x.copy(), np.ones(N_ROWS)
    if flaw == "rare column":
        x[:, -1] = rng.random(N_ROWS) < 4e-4
    elif flaw == "outliers":
        x[:, 1] = rng.standard_cauchy(N_ROWS)
    else:
        weights = np.ceil(rng.pareto(1.1, N_ROWS))
    res = qt.Logit(sample.y, x, freq_weights=weights).fit()
    peer = sm.GLM(sample.y, x, sm.families.Binomial(), freq_weights=weights).fit(tol=1e-13)
    assert_allclose((res.params - peer.params) / peer.bse, 0, atol=1e-6)
    assert_allclose(res.bse, peer.bse, rtol=1e-6)


@pytest.mark.parametrize("name", ["nb2", "zip", "multinomial", "ordered-logit"])
def test_the_same_as_without_it(name):
    model = BY_NAME[name].simulate(N_ROWS, 4).model()
    assert_same_fit(res := model.fit(), model.fit(res.params * 0.9))
