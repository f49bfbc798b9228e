"""Intervals stay in range and cover, and tests do not depend on the reference level."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import quantal as qt
from tests.inference.test_units import panel

# Low birth weight by the mother's hypertension (Hosmer and Lemeshow 1989).
BIRTHS = pd.DataFrame({"ht": [0, 0, 1, 1], "low": [0, 1, 0, 1]}).loc[
    np.repeat(range(4), [125, 52, 5, 7])
]


@pytest.mark.parametrize("model", [qt.Poisson, qt.Logit, qt.Probit, qt.OLS])
def test_a_risk_ratio_has_katzs_interval_either_way(model):
    res = model.from_formula("low ~ C(ht)", BIRTHS).fit(cov_type="HC0", use_t=False)
    up, down = (
        res.avg_comparisons({"ht": pair}, comparison="ratio").iloc[0] for pair in ((0, 1), (1, 0))
    )
    error = np.sqrt(1 / 7 - 1 / 12 + 1 / 52 - 1 / 177)
    limits = 7 / 12 * 177 / 52 * np.exp(np.array([-1.959964, 1.959964]) * error)
    assert_allclose([up.conf_low, up.conf_high], limits, rtol=1e-5)
    assert_allclose([down.conf_high, down.conf_low], 1 / limits, rtol=1e-5)
    assert up.p_value == pytest.approx(down.p_value)


@pytest.mark.parametrize("model", [qt.Logit, qt.CLogLog, qt.Poisson, qt.MNLogit, qt.OrderedLogit])
def test_a_rare_event_stays_possible(model):
    d = pd.DataFrame({"g": np.arange(60) % 3, "y": np.arange(60) < 4}).astype(int)
    res = model.from_formula("y ~ C(g)", d).fit()
    for table in (res.avg_predictions("g"), res.avg_predictions(by="g")):
        assert (table.conf_low > 0).all()
        assert (table.conf_high < 1).all()


def test_a_spread_has_a_positive_interval_and_no_wald_test():
    res = qt.Logit.from_formula("y ~ (1 | g)", panel(20, 4, seed=1)).fit()
    low, high = res.conf_int().loc["sd:g"]
    assert res.params["sd:g"] < 2 * res.bse["sd:g"]
    assert 0 < low < res.params["sd:g"] < high
    assert np.isnan(res.pvalues["sd:g"])
    assert res.summary().tables[-1].data[-1][3:5] == ["", ""]
    assert "marginal" in str(qt.diagnostics.roc(res))


def test_tests_of_terms_name_their_distribution():
    for model, name in ((qt.OLS, "F statistics"), (qt.Logit, "chi-squared")):
        assert name in str(model.from_formula("low ~ C(ht)", BIRTHS).fit().wald_test_terms())


def limits_of(table):
    return table.conf_low.iloc[-1], table.conf_high.iloc[-1]


def treated(rng):
    d = pd.DataFrame({"t": np.arange(200) % 2})
    return qt.Logit.from_formula("y ~ C(t)", d.assign(y=rng.random(200) < 0.1 + 0.15 * d.t)).fit()


def counts(rng, n=150):
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": rng.negative_binomial(2, 2 / (2 + np.exp(1 + x / 2)))})


def by_negative_binomial(rng):
    return qt.NegativeBinomial.from_formula("y ~ x", counts(rng)).fit()


def in_groups(rng, formula, n_groups=50):
    g = np.arange(5 * n_groups) // 5
    x = rng.normal(size=len(g)) + rng.normal(size=n_groups)[g]
    y = rng.poisson(np.exp(0.5 + x / 2 + 0.7 * rng.normal(size=n_groups)[g]))
    return qt.Poisson.from_formula(formula, {"y": y, "x": x, "g": g})


def with_slope(rng):
    x = rng.normal(size=150)
    return qt.Logit.from_formula("y ~ x", {"x": x, "y": rng.random(150) < expit(x / 2)}).fit()


def corrected(rng):
    data = panel(100, 8, rng.integers(1 << 30))
    return qt.Logit.from_formula("y ~ x | g", data).fit().bias_corrected()


def of_choices(rng):
    x = rng.normal(size=(100, 3))
    utility = x / 2 + rng.gumbel(size=x.shape)
    data = {"y": (utility == utility.max(1)[:, None]).ravel(), "x": x.ravel()}
    return qt.ConditionalLogit.from_formula("y ~ x", data, groups=np.arange(300) // 3).fit()


def resampled(res, rng, method="percentile", **options):
    return res.bootstrap(199, seed=rng, **options).conf_int(method=method).loc["x"]


CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}, "use_t": True}
# The truth, how to get an interval for it, and the number of trials.
INTERVALS = {
    "wald": (0.5, lambda r: with_slope(r).conf_int().loc["x"], 1000),
    "profile": (0.5, lambda r: with_slope(r).conf_int(method="profile").loc["x"], 1000),
    "probability": (0.25, lambda r: limits_of(treated(r).avg_predictions("t")), 1000),
    "difference": (0.15, lambda r: limits_of(treated(r).avg_comparisons("t")), 1000),
    "ratio": (2.5, lambda r: limits_of(treated(r).avg_comparisons("t", comparison="ratio")), 1000),
    "mean": (np.e, lambda r: limits_of(by_negative_binomial(r).avg_predictions({"x": 0})), 1000),
    "alpha": (0.5, lambda r: by_negative_binomial(r).conf_int().loc["alpha"], 1000),
    "spread": (0.7, lambda r: in_groups(r, "y ~ x + (1 | g)").fit().conf_int().loc["sd:g"], 1000),
    "clustered": (
        0.5, lambda r: in_groups(r, "y ~ x | g").fit(**CLUSTERED).conf_int().loc["x"], 1000
    ),
    **{
        f"rows, {method}": (0.5, lambda r, m=method: resampled(with_slope(r), r, m), 400)
        for method in ("percentile", "basic", "normal")
    },
    "clusters drawn": (
        0.5, lambda r: resampled(in_groups(r, "y ~ x | g").fit(), r, groups="g"), 300
    ),
    "random groups drawn": (
        0.5, lambda r: resampled(in_groups(r, "y ~ x + (1 | g)").fit(), r), 200
    ),
    "corrected, levels drawn": (1.0, lambda r: resampled(corrected(r), r), 200),
    "choices drawn": (0.5, lambda r: resampled(of_choices(r), r), 300),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("interval", INTERVALS)
def test_coverage(interval):
    truth, draw, n_trials = INTERVALS[interval]
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore"):
        low, high = np.array([tuple(draw(rng)) for _ in range(n_trials)]).T
    coverage = np.mean((low < truth) & (truth < high))
    print(f"{interval}: {coverage:.3f}")
    # Two points for the small samples, and the simulation's own error.
    assert abs(coverage - 0.95) < 0.02 + 2 * np.sqrt(0.05 * 0.95 / n_trials)
