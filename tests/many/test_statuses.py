"""A bad fit stops nothing, and never looks like a good one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.multitest import multipletests

import quantal as qt
from quantal._devices import switched_off
from tests.cases import BY_NAME, TRIALS, flat
from tests.many.oracle import (
    TESTABLE,
    assert_line,
    assert_same_bits,
    genotypes,
    ordinary,
    quietly,
)

TUNED = ["logit", "probit", "cloglog", "firth", "ols", "poisson", "nb2", "nb1", "geometric"]


def hostile(case, seed, n_groups=25):
    """Tiny groups, with rare dummies, ties, far origins and strong effects."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(n_groups), rng.choice([1, 2, 4, 7, 12, 20, 40], n_groups))
    n = len(group)
    x = np.c_[np.ones(n), rng.normal(size=n), rng.integers(0, 3, n), rng.random(n) < 0.15]
    x[group % 7 == 1, 2] = 2
    x[group % 7 == 2, 1] = x[group % 7 == 2, 2] * 3 - 1
    truth = case.draw_params(rng, 4, rng.choice([0.3, 1.5]))
    y = case.draw_outcome(rng, truth, x, rng.normal(-0.7, 1, n_groups)[group]).astype(float)
    x[:, 1] = (x[:, 1] + rng.choice([0, 2000])) * rng.choice([1e-4, 1, 1e5])
    return y, x, group


def assert_agrees(line, make, tolerance=2e-5):
    """`line` has a fit's status, estimates, errors and p-values."""
    (status, estimates, errors, pvalues), (expected, res) = line, ordinary(make)
    assert status in TESTABLE or np.isnan(pvalues).all()
    if status in ("constant", "too few rows"):
        assert np.isnan(estimates).all()
        assert expected != "converged" or res.df_resid <= 0
        return
    if expected == "refused":
        # It has fewer rows than columns, but some of those are 0 throughout.
        assert status in ("aliased", "separated")
        return
    assert status == expected
    if status in TESTABLE:
        known = ~np.isnan(errors)
        assert status != "converged" or known.all()
        bse = flat(res.bse)[known]
        assert_allclose(estimates[known] / bse, flat(res.params)[known] / bse, 0, tolerance)
        assert_allclose(errors[known], bse, tolerance)


def line_of(fits, name):
    return fits.status[name], *(
        v.loc[name].to_numpy() for v in (fits.params, fits.bse, fits.pvalues)
    )


def assert_same_as_ordinary_path(run):
    """Here that covers what an ordinary result does not show, as of a separated fit."""
    fits = quietly(run, n_threads=1)
    assert_same_bits(fits, quietly(run, n_threads=3))
    with switched_off("core_loop"):
        slow = quietly(run, n_threads=1)
    assert_array_equal(fits.status, slow.status)
    scale = slow.bse.fillna(1)
    assert_allclose(fits.params / scale, slow.params / scale, 0, 2e-5)
    assert_allclose(fits.bse, slow.bse, 2e-5)
    # Firth's estimate is not the likelihood's peak, so its error shows there in full.
    assert_allclose(fits.llf, slow.llf, 1e-8, 1e-5)
    assert_allclose(fits.pvalues, slow.pvalues, 1e-3, 1e-5)
    return fits


HOSTILE = settings(
    max_examples=3,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.parametrize("name", TUNED)
@HOSTILE
@given(seed=st.integers(0, 2**32))
def test_hostile_groups(name, seed):
    case = BY_NAME[name]
    y, x, group = hostile(case, seed)
    model = case.cls(y, x, **case.options)
    fits = assert_same_as_ordinary_path(lambda **options: model.fit_by(group, **options))
    for g in fits:
        rows = group == g
        assert_agrees(line_of(fits, g), lambda r=rows: case.cls(y[r], x[r], **case.options))


@pytest.mark.parametrize("name", TUNED)
@HOSTILE
@given(seed=st.integers(0, 2**32))
def test_hostile_outcomes(name, seed):
    case = BY_NAME[name]
    y, x, group = hostile(case, seed)
    outcomes = np.where(group[:, None] == np.unique(group), y[:, None], np.nan)
    options = case.options | ({"fallback": "firth"} if name == "logit" else {})
    fits = assert_same_as_ordinary_path(
        lambda **threads: case.cls.fit_outcomes(outcomes, x, **options, **threads)
    )
    by_group = quietly(
        case.cls(y, x, **case.options).fit_by, group, fallback=options.get("fallback")
    )
    assert_same_bits(fits, by_group)


@pytest.mark.parametrize("name", TUNED)
@pytest.mark.parametrize("test", ["wald", "lr"])
@HOSTILE
@given(seed=st.integers(0, 2**32))
def test_hostile_candidates(name, test, seed):
    case, rng = BY_NAME[name], np.random.default_rng(seed)
    sample = case.simulate(50, 3, seed, offset=True)
    g = genotypes(50, 20, seed, (0, 0.08)).astype(float)
    g[:, 0], g[:, 1], g[:, 2], g[:, 3] = 1, sample.x[:, 1] + 1, sample.y, sample.y == 0
    g[:, 4:7] += 5
    g[rng.random(g.shape) < np.linspace(-0.5, 1, 20)] = np.nan
    null = quietly(sample.fit)
    if not null.converged:
        return
    options = {"missing": "drop", "fallback": "firth" if name == "logit" and seed % 2 else None}
    table = quietly(null.scan, g, test, n_threads=1, **options)
    pd.testing.assert_frame_equal(
        table, quietly(null.scan, g, test, n_threads=3, **options), check_exact=True
    )
    with switched_off("core_loop"):
        slow = quietly(null.scan, g, test, **options)
    assert_array_equal(table.status, slow.status)
    assert_allclose(table.p_value, slow.p_value, 1e-3, 1e-5)
    scale = slow.std_error.fillna(1)
    assert_allclose(table.estimate / scale, slow.estimate / scale, 0, 2e-5)
    assert table.p_value[~table.status.isin(TESTABLE)].isna().all()


@HOSTILE
@given(seed=st.integers(0, 2**32))
def test_no_hostile_group_stops_any_model(kind, seed):
    y, x, group = hostile(kind, seed, 12)
    frame = pd.DataFrame({"y": y, "x1": x[:, 1], "x2": x[:, 2], "x3": x[:, 3], "group": group})
    frame["m"] = TRIALS
    fits = quietly(quietly(kind.from_formula, frame).fit_by, "group")
    assert fits.pvalues[~fits.status.isin(TESTABLE)].isna().all(axis=None)
    for g in fits.status.index[fits.status == "converged"]:
        assert_agrees(line_of(fits, g), lambda g=g: kind.from_formula(frame[group == g]))


@pytest.fixture
def stores():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=360), "sale": rng.random(360) < 0.3})
    frame["store"] = np.repeat(["fine", "split", "none", "fixed", "partly", "tiny"], 60)
    frame["y"] = rng.random(360) < 0.5
    frame.loc[frame.store == "split", "y"] = frame.x > 0
    frame.loc[frame.store == "none", "y"] = frame.loc[frame.store == "fixed", "sale"] = False
    frame.loc[(frame.store == "partly") & frame.sale, "y"] = True
    return frame[:302].astype({"sale": float})


def test_each_trouble_has_its_status_and_there_is_one_warning(stores):
    with pytest.warns(qt.ConvergenceWarning) as caught:
        fits = qt.Logit.from_formula("y ~ x + sale", stores).fit_by("store")
    assert len(caught) == 1
    assert "1 converged, 1 aliased, 2 separated, 1 constant, 1 too few rows" in str(
        caught[0].message
    )
    assert caught[0].filename == __file__
    assert fits.status.to_dict() == {
        "fine": "converged",
        "fixed": "aliased",
        "none": "constant",
        "partly": "separated",
        "split": "separated",
        "tiny": "too few rows",
    }
    assert fits.params.loc[["none", "split", "tiny"]].isna().all(axis=None)
    for store in ("fixed", "partly"):
        rest = qt.Logit.from_formula("y ~ x", stores.query("store == @store and sale == 0")).fit()
        assert_allclose(fits.params.loc[store], [*rest.params, np.nan], atol=1e-6)
    with pytest.raises(qt.DataError, match="'none' has no fit: its status is 'constant'"):
        fits["none"]
    with pytest.raises(KeyError, match="no fit 'other'"):
        fits["other"]


@pytest.mark.parametrize("adjust", ["fdr_bh", "fdr_by", "holm", "bonferroni"])
def test_bad_fits_take_no_part_in_the_adjustment(stores, adjust):
    table = quietly(qt.Logit.from_formula("y ~ x + sale", stores).fit_by, "store").table(
        "x", adjust
    )
    good = table.status.isin(TESTABLE)
    assert list(table.store[good]) == ["fine", "fixed"]
    assert table.loc[~good, ["p_value", "p_adjusted", "conf_low"]].isna().all(axis=None)
    assert_allclose(table.p_adjusted[good], multipletests(table.p_value[good], method=adjust)[1])


def test_firth_refits_the_separated(stores):
    fits = quietly(qt.Logit.from_formula("y ~ x + sale", stores).fit_by, "store", fallback="firth")
    for store in ("partly", "split"):
        res = qt.FirthLogit.from_formula("y ~ x + sale", stores[stores.store == store]).fit()
        assert fits.status[store] == "firth"
        assert_allclose(fits.params.loc[store], res.params, atol=1e-5)
        assert_allclose(fits.pvalues.loc[store], res.pvalues, rtol=1e-4)
        assert type(fits[store].model) is qt.FirthLogit
    assert_line(fits, "fine", lambda: qt.Logit.from_formula("y ~ x + sale", stores[:60]))


def test_predictions_are_nan_where_no_fit_determines_them(stores):
    fits = quietly(qt.Logit.from_formula("y ~ x + sale", stores).fit_by, "store")
    new = pd.DataFrame({"x": 0.0, "sale": [0, 0, 1, 0, 0.0]})
    new["store"] = ["fine", "fixed", "fixed", "split", "new"]
    with pytest.warns(qt.UnseenLevelWarning) as caught:
        found = fits.predict(new)
    assert len(caught) == 1
    assert_array_equal(found.isna(), [False, False, True, True, True])


def test_a_group_that_lacks_a_level_has_the_others(kind):
    if not kind.is_categorical:
        pytest.skip("its outcome has no levels")
    frame = kind.simulate(900).frame()
    frame["half"] = (np.arange(900) % 2 == 1) & (frame.y < 3)
    fits = quietly(kind.from_formula(frame).fit_by, "half")
    res = kind.from_formula(frame[frame.half]).fit()
    assert fits.status.tolist() == ["converged", "boundary"]
    assert_allclose(fits.params.loc[True].dropna(), flat(res.params), atol=1e-6)
    assert_allclose(fits.predict(frame[frame.half]).iloc[:, :3], res.predict(), atol=1e-6)


def test_a_column_that_is_aliased_in_all_the_rows(kind):
    frame = kind.simulate(600).frame().assign(half=np.arange(600) % 2, twice=lambda d: 2 * d.x2)
    fits = quietly(kind.from_formula(frame, "x1 + x2 + twice").fit_by, "half")
    plain = quietly(kind.from_formula(frame, "x1 + x2").fit_by, "half")
    assert set(fits.status) == {"aliased"}
    assert_allclose(fits.params.dropna(axis=1), plain.params, atol=1e-6)
    null = quietly(kind.from_formula(frame, "x1 + x2 + twice").fit)
    for test in ("score", "wald"):
        expected = quietly(
            quietly(kind.from_formula(frame, "x1 + x2").fit).scan, frame[["x3"]], test
        )
        assert_allclose(quietly(null.scan, frame[["x3"]], test).p_value, expected.p_value, 1e-4)


@pytest.mark.parametrize(
    ("cls", "value", "pattern"),
    [(qt.Poisson, -1, "negative"), (qt.OLS, np.inf, "inf"), (qt.Logit, 7, "7")],
)
def test_a_value_that_cannot_be_used_is_named(cls, value, pattern):
    y = pd.DataFrame(np.arange(60).reshape(20, 3) % 2, columns=["a", "b", "c"], dtype=float)
    y.loc[4, "b"] = value
    with pytest.raises(qt.DataError, match=pattern) as caught:
        cls.fit_outcomes(y, np.ones((20, 1)))
    assert "'b'" in str(caught.value)


def test_requests_that_are_refused():
    sample = BY_NAME["poisson"].simulate()
    frame, y, res = sample.frame(), sample.y[:, None], sample.fit()
    for pattern, call in {
        "no left side": lambda: qt.Poisson.fit_outcomes(y, "y ~ x1", frame),
        "399 rows": lambda: qt.Poisson.fit_outcomes(y[1:], "~ x1", frame),
        "refits a Logit": lambda: sample.model().fit_by(frame.x3, fallback="firth"),
        "is for NegativeBinomial": lambda: sample.model().fit_by(
            frame.x3, dispersion_method="cox-reid"
        ),
        "not swapped": lambda: res.scan(sample.x.T),
        "outcome that is binary": lambda: res.scan(y, saddlepoint=True),
        "trusts the likelihood": lambda: res.scan(y, "lr", cov_type="HC0"),
        "index of candidates": lambda: sample.case.from_formula(frame).fit().scan(frame[::-1]),
        "by is missing": lambda: sample.model().fit_by(frame.x3.where(frame.x1 > 0)),
    }.items():
        with pytest.raises(ValueError, match=pattern):
            call()


def test_changed_data_is_noticed():
    sample = BY_NAME["poisson"].simulate()
    y = np.c_[sample.y, sample.y[::-1]]
    fits = quietly(qt.Poisson.fit_outcomes, y, sample.x)
    y[:5] += 1
    with pytest.raises(qt.DataError, match="has changed"):
        fits[0]
    with pytest.raises(qt.DataError, match="has changed"):
        fits.test("x1", "lr")


def test_a_low_peak_does_not_hide_a_higher_limit():
    sample = BY_NAME["nb2"].simulate(25, seed=22, signal=1.5)
    fits = quietly(sample.model().fit_by, np.zeros(25, int))
    assert fits.status[0] == "boundary"
    assert_allclose(fits.llf[0], qt.Poisson(sample.y, sample.x).fit().llf, rtol=1e-9)
