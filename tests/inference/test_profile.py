"""Profile-likelihood intervals, against SciPy's own constrained maxima."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import quantal as qt
from tests.cases import BY_NAME, CASES, flat

CRITICAL = stats.chi2.ppf(0.95, 1)


def ratio_statistic(res, position, value):
    model, best = res.model, flat(res.params)

    def negated(free):
        params = np.insert(free, position, value)
        if not np.isfinite(loglike := model.loglike(params)):
            return 1e9, np.zeros_like(free)
        return -loglike, -np.delete(model.score(params), position)

    found = optimize.minimize(negated, np.delete(best, position), jac=True, tol=1e-9)
    return 2 * (model.loglike(best) + found.fun)


@pytest.mark.parametrize("case", [case for case in CASES if case.kind != "linear"], ids=str)
def test_limits_are_where_the_ratio_is_critical(case):
    res = case.simulate(300, offset=True).fit()
    limits = res.conf_int(method="profile").reshape(-1, 2)
    for position in (1, len(limits) - 1):
        for limit in limits[position]:
            assert ratio_statistic(res, position, limit) == pytest.approx(CRITICAL, abs=1e-6)


def test_least_squares_profile_is_the_t_interval():
    res = BY_NAME["ols"].simulate(30).fit()
    assert_allclose(res.conf_int(method="profile"), res.conf_int())


def test_jail_intervals(real_data):
    model = qt.Logit.from_formula(
        "atleastone ~ -1 + Race + Sex + Age", real_data("jail_traffic.csv")
    )
    lower = [-5.5930, -2.1623, -3.1484, -3.3348, 0.5369, 0.0014]
    upper = [-3.4865, -1.5952, -2.4686, -2.7577, 0.9503, 0.0139]
    assert_allclose(model.fit().conf_int(method="profile").T, [lower, upper], rtol=0, atol=1e-3)


def test_firth_under_separation():
    x = qt.add_constant(np.arange(12.0))
    res = qt.FirthLogit(x[:, 1] > 5, x).fit()
    assert res.converged
    for limit in res.conf_int(method="profile")[1]:
        assert ratio_statistic(res, 1, limit) == pytest.approx(CRITICAL, abs=1e-6)
    assert res.pvalues[1] == pytest.approx(stats.chi2.sf(ratio_statistic(res, 1, 0), 1))
    assert "penalised likelihood-ratio" in str(res.summary())


def test_firth_on_a_table_adds_a_half_to_each_cell():
    res = qt.FirthLogit([0, 7], np.eye(2), trials=[9, 10]).fit()
    assert_allclose(res.params, np.log([0.5 / 9.5, 7.5 / 3.5]))


@pytest.mark.parametrize("trials", [12, 4000])
def test_alpha_whose_interval_reaches_zero(trials):
    y = np.random.default_rng(4).binomial(trials, 4 / trials, 60)
    model = qt.NegativeBinomial(y, np.ones(60))
    if y.var() < y.mean():
        with pytest.warns(qt.BoundaryWarning):
            res = model.fit()
    else:
        res = model.fit()
    low, high = res.conf_int(method="profile")[1]
    assert low == 0
    # With an intercept alone, the mean's estimate is the same for every alpha.
    at_limit = stats.nbinom.logpmf(y, 1 / high, 1 / (1 + high * y.mean())).sum()
    assert 2 * (res.llf - at_limit) == pytest.approx(CRITICAL, abs=1e-6)


def test_profiles_need_a_true_likelihood():
    sample = BY_NAME["logit"].simulate()
    with pytest.raises(ValueError, match="sampling weights"):
        sample.model(prob_weights=np.ones(400)).fit().conf_int(method="profile")
    with pytest.warns(UserWarning, match="ignore cov_type='HC0'"):
        sample.fit(cov_type="HC0").conf_int(method="profile")
