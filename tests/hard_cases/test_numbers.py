"""Numerically hard data: the right answer, or a warning that names the cause."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.datasets import load_iris

import quantal as qt
from tests.cases import BY_NAME, CASES, assert_same_fit, differences, flat

COUNTS = [case for case in CASES if case.is_count]
WITH_ALPHA = [case for case in CASES if case.has_alpha]
MAY_SEPARATE = [case for case in CASES if case.kind not in ("firth", "linear", "gamma", "beta")]


def assert_at_maximum(res, sample, tolerance=1e-5):
    """By the textbook likelihood, differenced in steps of a hundredth of a standard error."""
    root = np.linalg.cholesky(res.cov_params())
    slopes = differences(lambda t: sample.objective(flat(res.params) + root @ t), 0 * root[0], 0.01)
    assert res.converged
    assert np.abs(slopes).max() < tolerance


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_probit_row_far_on_the_wrong_side(backend):
    x = np.r_[np.repeat([-1.0, 1.0], 2), -40]
    y, weights = [0, 1, 0, 1, 1], [84_134, 15_866, 15_866, 84_134, 1]
    res = qt.Probit(y, x, freq_weights=weights).fit(backend=backend)

    def loglike(b):
        return sum(
            w * mp.log(mp.ncdf((2 * s - 1) * v * b)) for s, v, w in zip(y, x, weights, strict=True)
        )

    exact = mp.findroot(lambda b: mp.diff(loglike, b), 1)
    expected = [exact, (-mp.diff(loglike, exact, 2)) ** -0.5, loglike(exact)]
    assert res.params[0] * -40 < -39
    assert_allclose([res.params[0], res.bse[0], res.llf], np.array(expected, float), rtol=1e-9)


@pytest.mark.parametrize(
    "name", ["logit", "probit", "ordered-logit", "ordered-probit", "multinomial", "poisson"]
)
@pytest.mark.parametrize("size", [1e4, 1e9])
def test_an_extreme_row_on_the_right_side_changes_nothing(name, size):
    sample = BY_NAME[name].simulate()
    plain = sample.fit()
    row = np.array([[1, 0, size, 0]]) * (np.sign(-plain.params[2]) if name == "poisson" else 1)
    mean = plain.predict(**sample.designs(row))
    y = mean.argmax() if sample.case.is_categorical else mean.round()
    assert_same_fit(replace(sample, y=np.r_[sample.y, y], x=np.r_[sample.x, row]).fit(), plain)


@pytest.mark.parametrize("n", [600, 40_000])
def test_columns_of_wildly_different_size_and_origin(kind, n):
    sample, rng = kind.simulate(n, 7), np.random.default_rng(0)
    year = rng.integers(1990, 2021, n) * 1.0
    stamp, income = np.round(1.7e9 + 3e3 * sample.x[:, 1]), 1e5 + 1e3 * sample.x[:, 2]
    raw = np.c_[np.ones(n), stamp, income, year, year**2, year**3, sample.x[:, 6]]
    t = (year - 2005) / 10
    tame = np.c_[np.ones(n), (stamp - 1.7e9) / 3e3, sample.x[:, 2], t, t**2, t**3, sample.x[:, 6]]
    wild, expected = (sample.model(x=x).fit(cov_type="HC0") for x in (raw, tame))
    assert wild.converged
    assert wild.llf == pytest.approx(expected.llf, abs=1e-6)
    assert_allclose(wild.predict(), expected.predict(), rtol=1e-7, atol=1e-8)
    errors = (
        res.get_prediction(**sample.designs(x[:9])).se for res, x in ((wild, raw), (expected, tame))
    )
    assert_allclose(*errors, rtol=1e-6)
    margins = [res.get_margeff().margeff_se[[0, 4, 5]].T for res in (wild, expected)]
    assert_allclose(margins[0] * [3e3, 1e3, 1], margins[1], rtol=1e-6)


@pytest.mark.parametrize("case", COUNTS, ids=str)
def test_counts_near_a_million(case):
    sample = case.simulate()
    truth = sample.truth + 13 * (np.arange(len(sample.truth)) == (2 if case.zero_argument else 0))
    sample = replace(sample, y=case.draw_outcome(np.random.default_rng(0), truth, sample.x))
    res = sample.fit()
    assert_at_maximum(res, sample, 1e-4)
    assert np.abs((res.params - truth) / res.bse).max() < 4
    assert res.llf == pytest.approx(sample.objective(res.params), rel=1e-8)


@pytest.mark.parametrize("case", COUNTS, ids=str)
def test_exposure_over_eight_orders_of_magnitude(case):
    sample, exposure = case.simulate(), np.logspace(-3, 5, 400)
    y = case.draw_outcome(np.random.default_rng(0), sample.truth, sample.x, np.log(exposure))
    res = sample.model(y=y, exposure=exposure).fit()
    with_offset = replace(sample, y=y, offset=np.log(exposure))
    assert_at_maximum(res, with_offset, 1e-4)
    assert res.llnull == pytest.approx(with_offset.fit().llnull)
    assert_allclose(res.predict(), case.mean(res.params, sample.x, np.log(exposure)), rtol=1e-9)


@pytest.mark.parametrize("case", WITH_ALPHA, ids=str)
@pytest.mark.parametrize("n", [400, 35_000])
def test_no_overdispersion(case, n):
    sample, rng = case.simulate(n), np.random.default_rng(0)
    y = 1 + rng.binomial(12, 1 / (1 + np.exp(0.5 + 0.3 * sample.x[:, 1])))
    sample = replace(sample, y=y * (rng.random(n) < 0.6 if case.zero_argument else 1))
    with pytest.warns(qt.BoundaryWarning, match="alpha is 0"):
        res = sample.fit()
    twin = next(c for c in CASES if (c.kind, c.link, c.counts) == (case.kind, case.link, "poisson"))
    poisson = replace(sample, case=twin).fit()
    assert res.converged
    assert res.params[-1] == 0
    assert np.isnan(res.bse[-1])
    assert_allclose(res.params[:-1], poisson.params, atol=1e-8)
    assert_allclose(res.bse[:-1], poisson.bse, rtol=1e-6)
    assert_allclose(
        res.with_cov("HC0").get_margeff().margeff_se,
        poisson.with_cov("HC0").get_margeff().margeff_se,
        rtol=1e-6,
    )
    assert res.model.loglike(res.params) == pytest.approx(poisson.llf)
    assert "alpha is 0" in str(res.summary())


@pytest.mark.parametrize("name", ["zip", "zip-probit", "zinb2"])
@pytest.mark.parametrize("with_slope", [False, True])
def test_no_excess_zeros(name, with_slope):
    plain = BY_NAME["nb2" if name == "zinb2" else "poisson"].simulate()
    plain.y[np.flatnonzero(plain.y == 0)[::2]] = 1
    plain.x[:, 1] = plain.x[:, 1] > 0
    model = replace(plain, case=BY_NAME[name]).model(
        exog_infl=plain.x[:, :2] if with_slope else None
    )
    with pytest.warns(qt.BoundaryWarning, match="no excess zeros"):
        res = model.fit()
    assert_allclose(res.params[1 + with_slope :], plain.fit().params, atol=1e-8)
    assert_allclose(res.bse[1 + with_slope :], plain.fit().bse, rtol=1e-6)
    assert np.isnan(res.bse[0])


def test_no_excess_zeros_in_one_group():
    rng = np.random.default_rng(0)
    group = np.arange(600) % 2
    y = np.where(
        group,
        1 + rng.poisson(1, 600) - (np.arange(600) < 30),
        rng.poisson(2, 600) * (rng.random(600) < 0.5),
    )
    with pytest.warns(qt.BoundaryWarning, match="Some rows have no excess zeros.*'inflate_x1'"):
        res = qt.ZeroInflatedPoisson(y, np.c_[group, 1 - group], qt.add_constant(group)).fit()
    assert not res.converged
    assert res.bse[2] == pytest.approx(y[group == 1].sum() ** -0.5)


@pytest.mark.parametrize("case", [case for case in CASES if case.zero_argument], ids=str)
def test_no_zeros(case):
    sample = case.simulate()
    with pytest.raises(qt.DataError, match="has no zeros"):
        sample.model(y=sample.y + 1)


@pytest.mark.parametrize("case", [case for case in CASES if case.zero_argument], ids=str)
def test_mostly_zeros_and_a_few_large_counts(case):
    sample, rng = case.simulate(), np.random.default_rng(0)
    sample = replace(sample, y=(np.arange(400) % 20 == 0) * rng.negative_binomial(20, 0.2, 400))
    res = sample.fit()
    assert_at_maximum(res, sample)
    start = np.r_[
        2 if case.kind == "inflated" else -2, 0, np.log(80), 0, 0, 0, [0.1] * case.has_alpha
    ]
    bounds = [(-6, 6)] * 6 + [(1e-4, 50)] * case.has_alpha
    assert (
        res.llf
        >= -optimize.minimize(lambda p: -max(sample.objective(p), -1e9), start, bounds=bounds).fun
        - 1e-7
    )


@pytest.mark.parametrize("name", ["ordered-logit", "ordered-probit"])
@pytest.mark.parametrize("n", [400, 60_000])
@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_a_middle_level_seen_twice(name, n, method):
    sample, seen = BY_NAME[name].simulate(n, signal=2), []
    sample.y[np.flatnonzero(sample.y == 1)[2:]] = 0
    res = sample.fit(method=method, callback=seen.append)
    assert (np.diff(np.array(seen)[:, 3:]) > 0).all()
    assert_at_maximum(res, sample)


@pytest.mark.parametrize("case", MAY_SEPARATE, ids=str)
def test_a_dummy_that_separates(case):
    sample = case.simulate()
    frame = sample.frame().assign(rare=np.arange(400) < 12)
    frame.loc[frame.rare, "y"] = 1 if case.kind in ("binary", "truncated") else 0
    zero_terms = "x1 + rare" if case.kind == "hurdle" else "x1"
    terms = "x1 + x2 + x3" + (" + rare" if case.kind != "hurdle" else "")
    with pytest.warns(qt.SeparationWarning, match=r"by '(zero_)?rare', so .* Drop those columns"):
        res = case.from_formula(frame, terms, zero_terms).fit()
    assert not res.converged
    assert "Quasi-complete separation" in str(res.summary())
    if case.name == "truncated-nb1":
        return  # Its separated rows tend to the logarithmic series, and still bear on alpha.
    rest = case.from_formula(frame[12:]).fit()
    assert_allclose(res.params.loc["x2"], rest.params.loc["x2"], atol=1e-6)
    assert_allclose(res.bse.loc["x2"], rest.bse.loc["x2"], rtol=1e-5)


@pytest.mark.parametrize("cls", [qt.Logit, qt.Probit, qt.Poisson])
@pytest.mark.parametrize("scale", [1, 1e6])
def test_a_base_level_that_separates(cls, scale):
    rng = np.random.default_rng(0)
    group = np.repeat(list("abc"), 100)
    y = (group != "a") * (rng.poisson(scale, 300) if cls is qt.Poisson else rng.integers(0, 2, 300))
    with pytest.warns(qt.SeparationWarning, match=r"'g\[T.b\]', 'g\[T.c\]'"):
        assert (
            not cls.from_formula("y ~ g + x", {"y": y, "g": group, "x": scale + rng.random(300)})
            .fit()
            .converged
        )


def test_iris():
    iris = load_iris(as_frame=True)
    with pytest.warns(qt.SeparationWarning, match="petal"):
        assert not qt.MNLogit(iris.target, qt.add_constant(iris.data)).fit().converged


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("n", [201, 60_001])
def test_steep_but_finite(name, n):
    x = np.linspace(-1, 1, n)
    y = 1.0 * (x > 0)
    y[n // 2 + np.array([-2, -1, 2])] = 1, 1, 0
    res = BY_NAME[name].cls(y, qt.add_constant(x)).fit()
    assert res.params[1] > 20
    with np.errstate(all="ignore"):
        assert_at_maximum(res, replace(BY_NAME[name].simulate(), y=y, x=qt.add_constant(x)))


@pytest.mark.parametrize("n", [400, 35_000])
def test_aliased_columns(kind, n):
    sample = kind.simulate(n)
    frame = sample.frame().assign(
        copy=sample.x[:, 1], zero=0, other=1 - sample.x[:, 3], mix=sample.x @ [0.1, 0.7, -1 / 3, 0]
    )
    with pytest.warns(qt.CollinearityWarning, match="'copy', 'zero', 'other', 'mix':"):
        res = kind.from_formula(frame, "x1 + copy + zero + x2 + x3 + other + mix").fit(
            cov_type="HC1"
        )
    plain = kind.from_formula(frame).fit(cov_type="HC1")
    assert np.isnan(res.params.loc[["copy", "zero", "other", "mix"]]).all(axis=None)
    assert_allclose(res.summary_frame().dropna(), plain.summary_frame(), rtol=1e-5, atol=1e-7)
    assert (res.df_model, res.df_resid, res.aic) == pytest.approx(
        (plain.df_model, plain.df_resid, plain.aic)
    )
    assert_allclose(res.predict(frame), plain.predict(frame), atol=1e-8)
    # Each column here is tied to another, so none can change alone.
    with pytest.warns(qt.CollinearityWarning, match="Not estimable"):
        assert res.avg_slopes().estimate.isna().all()
    with pytest.warns(qt.CollinearityWarning, match="Not estimable"):
        assert np.isnan(res.get_margeff().margeff).all()
    with pytest.warns(qt.CollinearityWarning, match="Not estimable"):
        test = res.t_test(next(name for name in res._fit.spec.parameters.names if "copy" in name))
    assert np.isnan([test.effect, test.sd, test.pvalue]).all()


def test_a_difference_of_timestamps_is_aliased():
    sample = BY_NAME["logit"].simulate()
    start = 1.7e9 + 1e4 * sample.x[:, 1]
    x = np.c_[np.ones(400), start, start + sample.x[:, 2], sample.x[:, 2], sample.x[:, 3]]
    with pytest.warns(qt.CollinearityWarning, match="Dropped 'x3':"):
        assert sample.model(x=x).fit().llf == pytest.approx(sample.fit().llf, abs=1e-5)


def test_online_course(real_data):
    data = real_data("online_course.csv").drop(columns="ObjExam")
    with pytest.warns(qt.CollinearityWarning, match="Dropped 'Fa19':"):
        res = qt.Logit.from_formula("Online ~ .", data).fit()
    assert_allclose(
        res.summary_frame().drop("Fa19"),
        qt.Logit.from_formula("Online ~ . - Fa19", data).fit().summary_frame(),
    )


def test_unused_levels(kind):
    frame = kind.simulate().frame().assign(g=list("abcd") * 100)
    padded = frame.assign(g=pd.Categorical(frame.g, list("_abzcd")))
    if kind.is_categorical:
        padded["y"] = pd.Categorical(frame.y, [-1, 0, 1, 1.5, 2, 3], ordered=True)
    assert_same_fit(*(kind.from_formula(data, "x1 + g").fit() for data in (padded, frame)))


@pytest.mark.parametrize("cov_type", ["nonrobust", "opg", "HC1", "HC3", "cluster"])
def test_frequency_weights_equal_repeated_rows(kind, cov_type):
    frame = (
        kind.simulate(offset=True)
        .frame()
        .assign(n=np.arange(400) % 4, g=list("abcde") * 80, c=np.arange(400) // 9)
    )
    frame.loc[[0, 4], ["g", "c", "y"]] = "only unweighted", 99, 7 if kind.is_categorical else 0
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "c"} if cov_type == "cluster" else None}
    if cov_type == "HC3" and kind.name not in ("logit", "firth", "ols", "poisson"):
        options = {"information": "expected"}
    a, b = (
        kind.from_formula(data, "x1 + bs(x2, df=4) + g", offset="shift", **weights).fit(**options)
        for data, weights in (
            (frame, {"freq_weights": "n"}),
            (frame.loc[frame.index.repeat(frame.n)], {}),
        )
    )
    assert_same_fit(a, b)
    for name in ("nobs", "df_resid", "llnull", "bic", "deviance", "pvalues"):
        assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-5)
    assert_allclose(a.wald_test_terms().table, b.wald_test_terms().table, rtol=1e-5)
    assert_allclose(
        a.get_margeff("median").margeff_se, b.get_margeff("median").margeff_se, rtol=1e-5
    )
    assert_allclose(a.avg_slopes().statistic, b.avg_slopes().statistic, atol=1e-5)


def test_poisson_of_tiny_or_huge_amounts():
    sample = BY_NAME["poisson"].simulate()
    plain = sample.fit(cov_type="HC0")
    for scale in (1e-12, 0.37, 1e13):
        res = sample.model(y=sample.y * scale).fit(cov_type="HC0")
        assert_allclose(res.params, plain.params + np.log(scale) * np.eye(4)[0], atol=1e-8)
        assert_allclose(res.bse, plain.bse, rtol=1e-6)


def test_alpha_that_grows_without_bound():
    y = stats.zipf.rvs(2.2, size=400, random_state=0)
    with pytest.warns(qt.BoundaryWarning, match="logarithmic series"):
        assert not qt.TruncatedNegativeBinomial(y, np.ones(400)).fit().converged
