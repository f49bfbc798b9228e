"""`simulate` draws from each model's own distribution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import quantal as qt


def test_draws_follow_the_likelihood(case):
    data = case.simulate(400)
    res = data.model().fit()
    family, rows, rng = res._fit.spec.family, res._fit.spec.data("").rows, np.random.default_rng(1)
    draws = np.asarray(res.simulate(30, seed=0), dtype=float)
    if family.kind == "continuous":
        uniform = stats.norm.cdf(draws, np.asarray(res.predict())[:, None], np.sqrt(res.scale))
    elif family.kind == "nominal":
        sides, chances = np.arange(family.n_outcomes) - draws[..., None], res.predict()[:, None]
        below, at = ((chances * flags).sum(axis=-1) for flags in (sides < 0, sides == 0))
        uniform = below + rng.random(at.shape) * at
    else:
        eta = res._fit.bind(rows).equations(res._fit.estimate.theta)
        trials = None if rows.trials is None else 1.0 * rows.trials
        with np.errstate(all="ignore"):
            below, at, _ = np.transpose([family.tails(y, eta, trials) for y in draws.T], (1, 0, 2))
        uniform = below + rng.random(at.shape) * at
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3


def test_each_repeat_of_a_row_gets_its_own_outcome():
    res = qt.Logit([0, 1], np.ones(2), freq_weights=[300, 100]).fit()
    assert_allclose(res.bootstrap(200, parametric=True, seed=0).bse, res.bse, 0.15)
    with pytest.raises(ValueError, match="takes no groups"):
        res.bootstrap(parametric=True, groups=[0, 1])
