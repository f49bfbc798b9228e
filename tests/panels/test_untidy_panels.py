"""What is dropped, what is not estimable, and what is refused."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import quantal as qt
from quantal._design.codes import Codes
from quantal._design.connectivity import Connectivity
from tests.panels.panels import model, panel

FORMULA = "y ~ x + g | firm + year"
SAVED = Path(__file__).parent / "saved" / "poisson.json"


@pytest.fixture
def frame():
    return panel("poisson")[0]


def test_dropping_goes_on_until_nothing_changes():
    frame = panel("logit")[0]
    plain = qt.Logit.from_formula(FORMULA, frame).fit()
    # Without the constant firm, the year 50 is constant; and without that, so is the firm q.
    extra = pd.DataFrame(
        {"firm": ["p", "p", "q", "q"], "year": [0, 50, 50, 1], "y": [1, 1, 0, 1], "x": 0, "g": "a"}
    )
    res = qt.Logit.from_formula(FORMULA, pd.concat([frame, extra], ignore_index=True)).fit()
    assert_array_equal(res.separated, [*plain.separated, True, True, True, True])
    assert_allclose([res.params, res.bse], [plain.params, plain.bse], rtol=1e-9)
    text = " ".join(str(res.summary()).split())
    assert f"{res.separated.sum()} rows dropped in groups with a constant outcome" in text
    assert "year (6 levels)" in text
    assert "incidental" in text


def test_singletons_are_counted_apart(frame):
    frame.loc[:2, ["firm", "y"]] = [["p", 2], ["q", 3], ["r", 0]]
    res = qt.Poisson.from_formula(FORMULA, frame).fit()
    assert (res.nobs, list(np.flatnonzero(res.separated))) == (len(frame) - 3, [2])
    assert "2 rows dropped as singletons" in str(res.summary())


def perfect_rows(design, sides):
    """By linear programming: the rows that some direction moves the right way, and none wrongly."""
    n, k = design.shape
    free = sides != 0
    rising = np.hstack([-sides[free, None] * design[free], np.eye(n)[free]])
    still = np.hstack([design[~free], np.zeros(((~free).sum(), n))])
    found = linprog(
        np.r_[np.zeros(k), -1.0 * free], rising, np.zeros(len(rising)), still, np.zeros(len(still)),
        [(None, None)] * k + [(0, 1)] * n,
    )  # fmt: skip
    return (found.x[k:] > 0.5) & free


@pytest.mark.parametrize("name", ["poisson", "logit", "probit"])
@pytest.mark.parametrize(
    "batch", [0, *(pytest.param(b, marks=pytest.mark.slow) for b in (1, 2, 3))]
)
def test_separation_agrees_with_linear_programming(name, batch):
    n_hard = 0
    for seed in range(30 * batch, 30 * batch + 30):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(40, 120))
        labels = [rng.integers(size, size=n) for size in rng.integers(3, 14, rng.integers(1, 4))]
        x = np.column_stack([rng.normal(size=n), rng.random((n, 2)) < 0.08])
        y = rng.poisson(0.5, n) if name == "poisson" else rng.integers(2, size=n)
        sides = -1.0 * (y == 0) + (y == 1) * (name != "poisson")
        design = np.hstack([x, *(np.eye(14)[line] for line in labels)])
        expected = perfect_rows(design, sides)
        # The other rows may each have a parameter to themselves.
        if expected.all() or np.linalg.matrix_rank(design[~expected]) == (~expected).sum():
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qt.CollinearityWarning)
            res = getattr(qt, name.title())(y, x, absorb=labels).fit()
        assert_array_equal(res.separated, expected, err_msg=f"seed {seed}")
        assert res.converged
        n_hard += "for separation" in str(res.summary())
    assert n_hard > 3


def test_the_rank_of_the_dummies_is_exact():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        n, sizes = rng.integers(5, 80), sorted(rng.integers(2, 25, rng.integers(2, 5)))[::-1]
        lines = tuple(rng.integers(size, size=n + 20).astype("int32") for size in sizes)
        codes = Codes(lines, tuple(map(int, sizes)))
        dummies = np.hstack([np.eye(size)[line] for size, line in zip(sizes, lines, strict=True)])
        links = Connectivity.of(codes.take(slice(n)), dummies[:n].any(axis=0))
        assert links.rank == np.linalg.matrix_rank(dummies[:n])
        is_new = [np.linalg.matrix_rank([*dummies[:n], row]) > links.rank for row in dummies[n:]]
        later = codes.take(slice(n, None))
        is_unseen = ~np.all(later.entries(links.is_used), axis=0)
        assert_array_equal(links.unlinked(later) | is_unseen, is_new)


@pytest.mark.parametrize("name", ["logit", "nb2", "ols"])
def test_an_absorbed_predictor_is_nan(name):
    frame = panel(name)[0]
    frame["trait"] = np.sqrt(frame.firm.str[1:].astype(int) + 0.1) + frame.year / 7
    plain = model(name, "y ~ x | firm + year", frame).fit()
    with pytest.warns(qt.CollinearityWarning, match="Dropped.*trait.*absorbed"):
        res = model(name, "y ~ trait + x | firm + year", frame).fit()
    assert np.isnan(res.params["trait"])
    assert_allclose([res.params[1:], res.bse[1:]], [plain.params, plain.bse], rtol=1e-7)
    used = frame.loc[plain.fittedvalues.index]
    assert_allclose(res.predict(used), plain.predict(), rtol=1e-6, atol=1e-9)
    with pytest.warns(qt.CollinearityWarning):
        assert np.isnan(res.predict(used.assign(trait=used.trait + 1))).all()
    with pytest.warns(qt.CollinearityWarning):
        slopes = res.avg_slopes()
    assert np.isnan(slopes.estimate.iloc[0])
    assert_allclose(slopes.std_error.iloc[1], plain.avg_slopes().std_error.iloc[0], rtol=1e-6)


def test_unseen_and_unconnected_levels_predict_nan():
    frame = panel("poisson", "disconnected")[0]
    res = qt.Poisson.from_formula(FORMULA, frame).fit()
    new = pd.DataFrame(
        {"x": 0.0, "g": "a", "firm": ["f0", "new", "f0", None], "year": [1, 1, 7, 1]}
    )
    with pytest.warns(qt.CollinearityWarning) as caught:
        assert_array_equal(np.isnan(res.predict(new)), [False, True, True, True])
    assert ["did not see" in str(w.message) for w in caught] == [True, False]
    with pytest.warns(qt.CollinearityWarning, match="one of many"):
        effects = res.fixed_effects
    assert_allclose(np.log(res.predict(new[:1])), effects["firm"]["f0"] + effects["year"][1])


def test_counts_without_overdispersion_end_at_poisson(frame):
    frame["y"] = np.random.default_rng(0).binomial(4, 0.5, len(frame))
    with pytest.warns(qt.BoundaryWarning):
        res = qt.NegativeBinomial.from_formula(FORMULA, frame).fit()
    plain = qt.Poisson.from_formula(FORMULA, frame).fit()
    assert res.params["alpha"] == 0
    assert_allclose([res.params[:-1], res.bse[:-1]], [plain.params, plain.bse], rtol=1e-6)
    assert_allclose(res.avg_slopes().std_error, plain.avg_slopes().std_error, rtol=1e-6)


def test_gaps_libraries_and_types_give_one_fit(frame):
    frame["year"] = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(frame.year, "D")
    plain = qt.Poisson.from_formula(FORMULA, frame[5:]).fit()
    frame.loc[:2, "firm"], frame.loc[3:4, "x"] = None, np.nan
    for data in (frame, frame.astype({"firm": "category"}), pl.from_pandas(frame)):
        res = qt.Poisson.from_formula(FORMULA, data).fit()
        assert_allclose(res.params, plain.params, rtol=1e-9)
        assert_allclose(res.predict(data)[5:], plain.predict(), rtol=1e-8)
        assert list(res.fixed_effects["year"].index) == sorted(set(frame.year))
    with pytest.raises(qt.DataError, match="absorb is missing in"):
        qt.Poisson(frame.y, frame[["z"]], absorb=frame.firm)
    assert qt.Poisson(frame.y, frame[["z"]], absorb=frame.firm, missing="drop").fit().nobs == 897


def test_small_sample_factors_count_as_fixest_does(frame):
    res = qt.Poisson.from_formula(FORMULA, frame).fit(cov_type="HC0")
    n, n_firms = res.nobs, len(res.fixed_effects["firm"])
    assert_allclose((res.with_cov("HC1").bse / res.bse) ** 2, n / (n - 3 - n_firms - 5))
    for groups, size, k in (("firm", n_firms, 3 + 6), ("cluster", 25, 3 + n_firms + 5)):
        full, bare = (
            res.with_cov("cluster", {"groups": groups, "use_correction": c}) for c in (True, False)
        )
        assert_allclose((full.bse / bare.bse) ** 2, size / (size - 1) * (n - 1) / (n - k))


def test_the_correction_removes_most_of_the_bias():
    rng, person = np.random.default_rng(0), np.arange(80_000) // 8
    effect = rng.normal(size=10_000)[person]
    x = rng.normal(size=len(person)) + effect / 2
    res = qt.Logit(x + effect + rng.logistic(size=len(x)) > 0, x, absorb=person).fit()
    assert res.params[0] > 1.15
    assert abs(res.bias_corrected().params[0] - 1) < 0.04


def test_tests_tables_and_the_bootstrap(frame):
    small, large = (qt.Poisson.from_formula(f, frame).fit() for f in ("y ~ x | firm", FORMULA))
    test = qt.diagnostics.lr_test(small, large)
    assert (test.df, test.statistic) == (7, pytest.approx(2 * (large.llf - small.llf)))
    assert "year" in str(qt.summary_col([small, large]))
    assert_allclose(large.bootstrap(60, seed=0).bse, large.with_cov("HC0").bse, rtol=0.35)


def test_saving_keeps_the_effects(frame, tmp_path):
    res = qt.Poisson.from_formula("y ~ x + g | firm + year^g", frame)
    with pytest.warns(qt.CollinearityWarning):
        res = res.fit(cov_type="HC1")
    res.save(tmp_path / "fit.json")
    for other in (qt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res)), qt.load(SAVED)):
        assert_allclose(other.predict(frame), res.predict(frame), rtol=1e-7)
        assert str(other.summary()) == str(res.summary())
    with pytest.warns(UserWarning, match="needs the rows of the fit"):
        assert np.isnan(qt.load(SAVED).avg_predictions(newdata=frame).std_error).all()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d, r: qt.Poisson.from_formula("y ~ x | firm[x]", d), "slope in each level"),
        (lambda d, r: qt.Poisson.from_formula("y ~ x | np.log(z)", d), "cannot be absorbed"),
        (lambda d, r: qt.Poisson.from_formula("y ~ x | frim", d), "frim"),
        (lambda d, r: qt.Poisson.from_formula("y ~ x | z", d).fit(), "No rows are left"),
        (lambda d, r: qt.Logit(d.x > 0, d.x, absorb=d.year).fit(), "Complete separation"),
        (lambda d, r: qt.Poisson.from_formula(FORMULA, d, absorb="year"), "not in both"),
        (lambda d, r: qt.Poisson.from_formula(FORMULA, pl.from_pandas(d).lazy()), "in memory"),
        (lambda d, r: qt.MNLogit.from_formula(FORMULA, d), "absorb effects"),
        (lambda d, r: qt.FirthLogit(d.y > 0, d.x, absorb=d.firm), "cannot absorb"),
        (lambda d, r: qt.Poisson(d.y, d.x, absorb=np.zeros((900, 101))), "limit is 100"),
        (lambda d, r: r.with_cov("HC3"), "absorbed"),
        (lambda d, r: r.conf_int(method="profile"), "not profiled"),
        (lambda d, r: r.model.loglike(r.params), "params alone"),
        (lambda d, r: r.get_margeff(at="mean"), "absorbed effects"),
        (lambda d, r: r.avg_comparisons("firm"), "is absorbed"),
        (lambda d, r: r.bias_corrected(), "Logit, Probit and CLogLog"),
    ],
)
def test_refusals(action, message, frame):
    res = qt.Poisson.from_formula(FORMULA, frame).fit()
    with pytest.raises(ValueError, match=message):
        action(frame, res)
