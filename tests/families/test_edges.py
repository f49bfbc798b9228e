"""Outcomes out of range, dispersions at a limit, units, stages and quantile residuals."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import quantal as qt
from tests.cases import BY_NAME, TRIALS


@pytest.mark.parametrize(
    ("family", "value", "remedy"),
    [("gamma", 0, "Tweedie"), ("tweedie", -1, "OLS"), ("beta", 0, "Logit"), ("beta", 1, "Logit")],
)
def test_an_outcome_out_of_range(family, value, remedy):
    sample = BY_NAME[family].simulate()
    y, weights = sample.y.copy(), np.ones(400)
    y[[3, 17]], weights[[3, 17]] = value, 0
    with pytest.raises(qt.DataError, match=f"is {value} in row 3.*row 17.*{remedy}"):
        sample.model(y)
    found = sample.model(y, freq_weights=weights).fit()
    assert_allclose(found.params, sample.take(weights > 0).fit().params, rtol=1e-7)
    assert np.isfinite(found.deviance)


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 100, 1e9])
@pytest.mark.parametrize("family", ["gamma", "tweedie", "tweedie-1.4"])
def test_units_do_not_matter(family, unit):
    sample = BY_NAME[family].simulate()
    for scale in [None] if sample.case.has_power else [None, "pearson"]:
        plain, res = (sample.model(factor * sample.y).fit(scale=scale) for factor in (1, unit))
        power = {"gamma": 2, "tweedie-1.4": 1.4}.get(family, plain.params[-1])
        expected = plain.params.copy()
        expected[0], expected[4] = expected[0] + np.log(unit), expected[4] * unit ** (2 - power)
        assert res.converged
        assert_allclose(res.params, expected, rtol=1e-6)
        assert_allclose(np.delete(res.bse, 4), np.delete(plain.bse, 4), rtol=1e-6)


def test_successes_with_no_overdispersion_are_binomial():
    sample, rng = BY_NAME["beta-binomial"].simulate(), np.random.default_rng(0)
    y = (TRIALS * sample.case.mean(sample.truth, sample.x) + rng.normal(0, 0.7, 400)).round()
    with pytest.warns(qt.BoundaryWarning, match="precision is infinite"):
        res = sample.model(y := y.clip(0, TRIALS)).fit()
    logit = qt.Logit(y, sample.x, trials=np.full(400, TRIALS)).fit()
    assert res.converged
    assert_allclose(res.params, [*logit.params, np.inf], rtol=1e-6)
    assert_allclose(res.bse, [*logit.bse, np.nan], rtol=1e-6)
    assert qt.diagnostics.lr_test(logit, res).statistic == 0
    assert "precision is infinite" in str(res.summary())


def test_successes_that_are_all_or_nothing():
    sample = BY_NAME["beta-binomial"].simulate()
    with pytest.warns(qt.BoundaryWarning, match="precision goes to 0"):
        assert not sample.model(TRIALS * (sample.y > 4)).fit().converged
    with pytest.raises(qt.DataError, match="trials is 1 in every row"):
        sample.model(1 * (sample.y > 4), trials=np.ones(400))


@pytest.mark.parametrize("family", ["gamma", "tweedie", "tweedie-1.4", "beta"])
def test_an_exact_fit(family):
    sample = BY_NAME[family].simulate()
    with pytest.warns(qt.BoundaryWarning, match="give the outcome exactly"):
        res = sample.model(sample.case.mean(sample.truth, sample.x)).fit()
    assert_allclose(res.params[:5], [*sample.truth[:4], np.inf if family == "beta" else 0], 1e-8)


@pytest.mark.parametrize(
    ("source", "limit", "power"), [("gamma", "upper", 1.999), ("poisson", "lower", 1.001)]
)
def test_a_power_at_its_limit(source, limit, power):
    sample = BY_NAME[source].simulate()
    y = sample.y if source == "poisson" else np.exp(np.random.default_rng(0).normal(size=400))
    with pytest.warns(qt.BoundaryWarning, match=f"power is at its {limit} limit"):
        res = qt.Tweedie(y, sample.x).fit()
    given = qt.Tweedie(y, sample.x, power=power).fit(res.params[:-1])
    assert res.converged
    assert_allclose(res.params, [*given.params, power], rtol=1e-6)
    assert_allclose(res.bse, [*given.bse, np.nan], rtol=1e-5)


@pytest.mark.parametrize(("n_levels", "parallel"), [(2, True), (40, True), (5, False)])
def test_a_sequential_logit_is_a_logit_of_the_stages_reached(n_levels, parallel):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000) + 2
    y = np.minimum(rng.geometric(1 / (1 + n_levels * np.exp(x / 3 - 1))) - 1, n_levels - 1)
    rows, stage = np.nonzero(y[:, None] >= np.arange(n_levels - 1))
    dummies = np.eye(n_levels - 1)[stage]
    slopes = x[rows, None] * (1 if parallel else dummies)
    expected = qt.Logit(y[rows] > stage, np.c_[slopes, -dummies]).fit()
    res = qt.SequentialLogit.from_formula(
        "y ~ x", pd.DataFrame({"y": y, "x": x}), parallel=parallel
    ).fit()
    assert_allclose([*res.params, res.llf], [*expected.params, expected.llf], rtol=1e-6)
    assert_allclose(res.bse, expected.bse, rtol=1e-6)


def test_quantile_residuals_are_normal(case):
    res = case.simulate(3000).fit()
    if case.kind == "multinomial":
        with pytest.raises(ValueError, match="does not apply"):
            qt.diagnostics.quantile_residuals(res)
        return
    assert stats.kstest(qt.diagnostics.quantile_residuals(res, 0), "norm").pvalue > 0.005
    assert qt.plots.normal_quantiles(res, ax=Figure().subplots()).collections
    assert qt.plots.residuals(res, "quantile", Figure().subplots()).collections


@pytest.mark.parametrize("family", ["gamma", "beta"])
def test_quantile_residuals_of_a_density(family):
    sample = BY_NAME[family].simulate()
    places = sample.case.distribution((res := sample.fit()).params, sample.x).cdf(sample.y)
    assert_allclose(qt.diagnostics.quantile_residuals(res), stats.norm.ppf(places), atol=1e-8)


def test_a_wide_path_says_where_its_dispersion_vanishes():
    with pytest.warns(qt.ConvergenceWarning, match="the dispersion vanishes below some lambda"):
        BY_NAME["beta"].simulate(200, 450).model().fit_path(n_lambdas=6, min_ratio=0.5)
