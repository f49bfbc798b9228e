"""get_prediction."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.proportion import proportion_confint

import quantal as qt
from tests.cases import BY_NAME, differences, flat


def delta_errors(res, function):
    jacobian = differences(function, flat(res.params))
    return np.sqrt(np.einsum("...p,pq,...q", jacobian, res.cov_params(), jacobian))


def test_errors_are_the_delta_methods(case):
    sample = case.simulate()
    res, x = sample.fit(), sample.x[:6]
    prediction = res.get_prediction(**sample.designs(x))
    assert_allclose(prediction.predicted, case.mean(flat(res.params), x))
    assert_allclose(prediction.se, delta_errors(res, lambda p: case.mean(p, x)), rtol=1e-6)
    average = res.get_prediction(**sample.designs(x), average=True, agg_weights=np.arange(6))
    errors = delta_errors(res, lambda p: np.average(case.mean(p, x), 0, np.arange(6)))
    assert_allclose(average.se[0], errors, rtol=1e-6)
    if case.is_count:
        counts = res.get_prediction(**sample.designs(x), which="prob", y_values=[1, 3])
        assert_allclose(counts.se[:, 1], delta_errors(res, lambda p: case.pmf(p, 3, x)), rtol=1e-6)
        assert len(counts.summary_frame()) == 12


def test_intervals_stay_in_range_far_from_the_data(case):
    sample = case.simulate(150)
    res, x = sample.fit(), sample.x[:20] * [1, 1, 9, 1]
    for which in res._fit.spec.family.quantities:
        prediction = res.get_prediction(**sample.designs(x), which=which)
        low, high = np.moveaxis(prediction.conf_int(), -1, 0)
        assert_allclose(
            prediction.predicted, res.predict(**sample.designs(x), which=which), atol=1e-14
        )
        assert (low <= prediction.predicted * (1 + 1e-12) + 1e-12).all() or which == "linear"
        assert (high >= prediction.predicted - 1e-12 * abs(high)).all()
        if which != "linear" and case.kind != "linear":
            assert low.min() >= 0
            assert high.max() <= 1 or ((case.is_count or case.is_amount) and "mean" in which)


@pytest.mark.parametrize("name", ["Logit", "Probit", "Poisson", "OLS"])
def test_against_statsmodels(name):
    sample = BY_NAME[name.lower()].simulate()
    fits = (getattr(m, name)(sample.y, sample.x).fit(disp=0) for m in (qt, sm))
    ours, theirs = (res.get_prediction(sample.x[:5]).summary_frame(alpha=0.1) for res in fits)
    assert ours.columns.equals(theirs.columns)
    assert_allclose(ours, theirs, rtol=1e-6)


def test_wilson_interval_of_a_group_is_that_of_its_proportion():
    x, trials, y = np.eye(2), np.array([20, 35]), np.array([3, 30])
    limits = qt.Probit(y, x, trials=trials).fit().get_prediction().conf_int(method="wilson")
    assert_allclose(limits.T, proportion_confint(y, trials, method="wilson"), rtol=1e-7)
    with pytest.raises(ValueError, match="binary model"):
        qt.Poisson(y, x).fit().get_prediction().conf_int(method="wilson")
