"""What a formula's terms mean: their names, their types, and the rows that they may rest on."""

import math
import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import quantal as qt
from tests.cases import assert_same_fit
from tests.storage.make_fixtures import FIXTURES

N = 3000


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, z, k = rng.normal(size=N), rng.uniform(0.1, 1, N), rng.integers(1, 5, N)
    y = (rng.random(N) < expit(x / 2)).astype(int)
    return pd.DataFrame({"y": y, "x": x, "z": z, "k": k, "g": rng.choice(list("abc"), N)})


def winsorize(x):
    return np.minimum(x, np.quantile(x, 0.9))


def trim_far_tail(x):
    return x.clip(upper=x.mean() + 3 * x.std(ddof=0))


def lump(g):
    return g.where(g.map(g.value_counts()) > 5, "other")


@pytest.mark.parametrize(
    "term",
    [
        "np.minimum(x, x.quantile(0.9))", "winsorize(x)", "trim_far_tail(x)", "I(x >= x.max())",
        "lump(g)", "pd.cut(x, 3)", "I(x.groupby(g).transform('mean'))", "np.isin(k, k[:2])",
    ],
)  # fmt: skip
def test_what_is_learned_from_other_rows_is_refused_by_name(term, data):
    res = qt.OLS.from_formula(f"y ~ {term} + z", data).fit()
    with pytest.raises(qt.DataError, match="depends on the other rows") as caught:
        res.predict(data[:50])
    assert term in str(caught.value)
    assert_allclose(res.avg_slopes("z").estimate, res.params["z"])
    with pytest.raises(qt.DataError, match="depends on the other rows"):
        qt.OLS.from_formula(f"y ~ {term}", pl.from_pandas(data).lazy())


def test_an_outcome_that_rests_on_other_rows_is_not_read_in_partitions(data):
    for outcome in ("I(x > x.median())", "winsorize(x)"):
        with pytest.raises(qt.DataError, match="depends on the other rows"):
            qt.OLS.from_formula(f"{outcome} ~ z", pl.from_pandas(data).lazy())


def test_ordered_levels_are_compared_by_rank(tmp_path):
    levels = ["Primary", "Secondary", "College", "Graduate"]
    y = np.concatenate([np.arange(100) < share for share in (30, 30, 60, 60)])
    frame = pd.DataFrame({"y": y, "educ": pd.Categorical(np.repeat(levels, 100), levels, True)})
    res = qt.Logit.from_formula("y ~ I(educ >= 'College')", frame).fit()
    assert list(res.avg_slopes().contrast) == [f"{level} - Primary" for level in levels[1:]]
    assert_allclose(res.avg_slopes().estimate, [0, 0.3, 0.3], atol=1e-9)
    res.save(tmp_path / "model.json")
    for fit in (res, qt.load(tmp_path / "model.json")):
        assert_allclose(fit.predict({"educ": levels}), [0.3, 0.3, 0.6, 0.6])
        assert_allclose(fit.avg_slopes(newdata={"educ": levels}).estimate, [0, 0.3, 0.3], atol=1e-9)
        with pytest.raises(qt.DataError, match="'PhD', which has no place in the fit's order"):
            fit.predict({"educ": "PhD"})


def test_new_data_takes_the_types_of_the_fit(data, tmp_path):
    frame = data.assign(b=data.k > 2, g=pd.Categorical(data.g, list("cab")))
    res = qt.Logit.from_formula(
        "y ~ I(x * ~b) + I(k.astype(str) == '1') + I(g.cat.codes)", frame
    ).fit()
    new = frame[frame.g == "b"].astype({"b": int, "k": float, "g": str})
    assert_allclose(res.predict(new), res.predict()[new.index])
    (res := qt.Logit.from_formula("y ~ I(x * ~b)", frame).fit()).save(tmp_path / "model.json")
    assert_allclose(qt.load(tmp_path / "model.json").predict(new), res.predict()[new.index])


def test_a_date_has_no_slope(data):
    frame = data.assign(day=pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(N) % 120, "D"))
    res = qt.OLS.from_formula("y ~ x + I(day >= '2021-03-01')", frame).fit()
    for table in (res.avg_slopes(), res.avg_slopes(newdata="mean"), res.avg_comparisons()):
        assert list(table.term) == ["x"]
        assert_allclose(table.estimate, res.params["x"])
    for call in (res.avg_slopes, res.avg_comparisons):
        with pytest.raises(qt.DataError, match=r"'day' holds dates.* no slope"):
            call("day")
    change = res.avg_comparisons({"day": ("2021-02-28", pd.Timestamp("2021-03-01"))})
    assert_allclose(change.estimate, res.params.iloc[2])
    assert_allclose(np.ptp(res.avg_predictions("day").estimate), abs(res.params.iloc[2]))


def lag(values):
    return values.shift(1)


@pytest.mark.parametrize(
    "term",
    ["I(y.shift(1))", "lag(y)", "z.diff()", "I(y.groupby(g).shift(2))", "I(z.rolling(3).mean())"],
)
def test_a_lag_is_that_of_the_rows_as_given(term, data):
    data.loc[[7, 500], "x"] = np.nan
    lagged = eval(term, {"I": lambda v: v, "lag": lag, **data})
    with pytest.warns(UserWarning, match=f"is NaN in {lagged.isna().sum()} rows") as caught:
        res = qt.Logit.from_formula(f"y ~ {term} + center(x)", data).fit()
    assert len(caught) == 1
    assert_same_fit(res, qt.Logit.from_formula("y ~ v + center(x)", data.assign(v=lagged)).fit())


def test_a_transform_learns_from_the_rows_that_have_a_value(data):
    with pytest.warns(UserWarning, match="is NaN"):
        model = qt.Logit.from_formula("y ~ center(np.log(x))", data)
    logs = np.log(data.x[data.x > 0])
    assert_allclose(model.exog[:, 1], logs - logs.mean())


def test_bitwise_operators_on_integers_bring_a_warning(data):
    with pytest.warns(UserWarning, match=r"bitwise XOR. For a power, write \*\*"):
        assert_array_equal(qt.Logit.from_formula("y ~ I(k^2)", data).exog[:, 1], data.k ^ 2)
    with pytest.warns(UserWarning, match=r"uses ~, which turns an integer"):
        qt.Logit.from_formula("x ~ I(~y)", data.assign(x=data.k > 2))
    qt.Logit.from_formula("y ~ I((x > 0) ^ (k > 2))", data)


def times(a, b):
    return a * b


@pytest.mark.parametrize(
    "term",
    ["I(x * w)", "np.where(w > -9, x * w, 0)", "times(x, w)", "scaled(x)", "I(x * other.w)", "w:x"],
)
def test_a_series_of_the_callers_is_matched_by_index(term, data):
    w = pd.Series(np.random.default_rng(1).normal(size=N))
    other = pd.DataFrame({"w": w})[::-1]  # noqa: F841

    def scaled(x):
        return x * w

    for frame in (data.sample(frac=1, random_state=0), data.sample(frac=0.5, random_state=0)):
        model = qt.Logit.from_formula(f"y ~ {term.replace('w:', 'I(w):')}", frame)
        assert_allclose(model.exog[:, 1], frame.x * w[frame.index])
        with pytest.raises(qt.DataError, match="cannot be repeated on other data"):
            model.fit().predict(frame)


def test_other_vectors_and_lookups_of_the_callers(data):
    frame = data.sample(frac=1, random_state=0).assign(z=lambda f: f.z.where(f.k > 1))
    v, by_k = np.arange(N) % 7, pd.Series([0, 5, 3, 1, 9])

    def renumbered(x):
        return pd.Series(2 * x.to_numpy())

    model = qt.Logit.from_formula("y ~ 0 + I(z * v) + k.map(by_k) + renumbered(x)", frame)
    expected = np.c_[frame.z * v, by_k.to_numpy()[frame.k], 2 * frame.x]
    assert_array_equal(model.exog, expected[frame.k > 1])
    assert_array_equal(qt.Logit.from_formula("y ~ 0 + renumbered(x)", frame).exog.T[0], 2 * frame.x)
    w = pd.Series(v, [f"r{i}" for i in range(N)])  # noqa: F841
    with pytest.raises(qt.DataError, match="index of 'w' does not match"):
        qt.Logit.from_formula("y ~ I(x * w)", frame)


def test_the_dot_and_backticks(data):
    frame = data[["y", "x", "z", "k"]].rename(columns={"z": "my z", "k": "class"})

    def names(formula):
        return qt.OLS.from_formula(formula, frame).exog_names[1:]

    assert names("y ~ . - `class`") == ["x", "my z"]
    assert names("np.log(`my z`) ~ .") == names("np.log(Q('my z')) ~.") == ["y", "x", "class"]
    assert names("`y` ~ . - `x` - `my z`") == ["class"]
    assert names("y ~ x + `x` + np.exp(`x`) + I(`class` * 2.)") == [
        *("x", "np.exp(`x`)", "I(`class` * 2.0)")
    ]


def test_the_callers_names_win_and_are_not_saved(data, tmp_path):
    def log(values):
        return np.log10(values)

    center = 0.5  # noqa: F841
    for term, expected in (("log(z)", np.log10(data.z)), ("I(z - center)", data.z - 0.5)):
        res = qt.Logit.from_formula(f"y ~ {term}", data).fit()
        assert_allclose(res.model.exog[:, 1], expected)
        assert_allclose(res.predict(data[:5]), res.predict()[:5])
        with pytest.raises(ValueError, match=r"cannot be saved.* your own '(log|center)'"):
            res.save(tmp_path / "model.json")
    res = qt.OLS.from_formula("y ~ log(z)", data).fit()
    slope = res.params.iloc[1] * (1 / data.z).mean() / np.log(10)
    assert_allclose(res.avg_slopes().estimate, slope, rtol=1e-8)


def test_names_that_cannot_be_meant_do_not_hide_transforms(data, tmp_path):
    log, exp, C, scale = math.log, np.exp, 1.0, 2  # noqa: F841
    res = qt.Logit.from_formula("y ~ log(z) + exp(z) + C(g) + scale(x)", data).fit()
    res.save(tmp_path / "model.json")
    assert_allclose(res.model.exog[:, 1:3], np.c_[np.log(data.z), np.exp(data.z)])


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("exp10(z)", lambda d: 10**d.z),
        ("I(k.astype(str).isin(['1']))", lambda d: d.k == 1),
        ("I(k.map(str) == '2')", lambda d: d.k == 2),
        ("I(big == 100000000000000001)", lambda d: d.k == 1),
        ("I(big**2 * ~(k > 2))", lambda d: d.big.astype(float) ** 2 * (d.k <= 2)),
        ("x.map(lambda v: 2 * v)", lambda d: 2 * d.x),
        ("x.map(lambda z: 2 * z)", lambda d: 2 * d.x),
        ("np.array([k * k for k in x])", lambda d: d.x**2),
        ("np.array([0, 5, 3, 1, 9])[k]", lambda d: np.array([0, 5, 3, 1, 9])[d.k]),
        ("C(g == 'a', Treatment)", lambda d: d.g == "a"),
    ],
)
def test_plain_results(term, expected, data, tmp_path):
    frame = data.assign(big=10**17 + data.k)
    res = qt.Logit.from_formula(f"y ~ {term}", frame).fit()
    assert_allclose(res.model.exog[:, 1], expected(frame))
    assert_allclose(res.predict(frame[:9]), res.predict()[:9])


def test_saved_terms_mean_what_was_fitted(data, tmp_path):
    """The files of the first release have exp10 as a tenth power, and times as nanoseconds."""
    path = tmp_path / "model.json"
    (res := qt.Logit.from_formula("y ~ exp10(z)", data).fit()).save(path)
    assert_allclose(qt.load(path).predict(data), res.predict())
    old = qt.load(FIXTURES.parent / "first_release_terms.json")
    new = pd.DataFrame({"z": [0.5, 0.9], "t": pd.to_datetime(["2020-01-02", "2020-01-03"])})
    expected = old.params.to_numpy() @ [[1, 1], [0.5**10, 0.9**10], [0, 1]]
    assert_allclose(old.predict(new, which="linear"), expected)


@pytest.mark.parametrize(
    "term", ["bs(x, df=50000)", "poly(x, 5000)", "cr(x, df=50000)", "bs(x, degree=9000)"]
)
def test_a_huge_basis_is_refused_before_it_is_built(term, data):
    n = 2_000_000
    frame = pd.DataFrame({"y": np.arange(n) % 2, "x": np.sin(np.arange(n))})
    qt.Logit.from_formula("y ~ bs(x, df=4)", data)
    tracemalloc.start()
    with pytest.raises(qt.DataError, match="the limit is"):
        qt.Logit.from_formula(f"y ~ {term}", frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * n


def test_columns_that_cannot_fit_in_memory_are_refused(data, monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 1 << 14)
    frame = pd.concat([data] * 10)
    for term in ("bs(x, df=900)", "bs(x, df=40):bs(z, df=40)"):
        with pytest.raises(qt.DataError, match="GB, and the limit is"):
            qt.Logit.from_formula(f"y ~ {term}", frame)


@pytest.mark.parametrize("formula", ["y ~ (x", "y ~ x +* z", "y ~ x z", "y ~ `x", "y ~ f(x,,)"])
def test_a_formula_that_does_not_parse_gives_plain_text(formula, data):
    with pytest.raises(ValueError, match="is not valid") as caught:
        qt.Logit.from_formula(formula, data)
    assert str(caught.value).isprintable()
    assert "quoted_" not in str(caught.value)


@pytest.mark.parametrize(
    "terms",
    [
        "bs(k, df=4) + poly(k, 2)", "bs(k, df=9)", "bs(np.log(k), df=3, degree=1)",
        "bs(r, df=7) + cr(r, df=4)", "bs(r, knots=[0.2, 0.2], degree=2, include_intercept=True)",
        "bs(r, df=5, lower_bound=-1, upper_bound=1, extrapolation='clip')", "bs(x, df=2, degree=0)",
        "g * C(k) * C(r > 0)", "g:C(k):x", "C(k):bs(x, df=4):g",
    ],
)  # fmt: skip
def test_work_on_distinct_values_and_codes_builds_the_same_design(terms, data):
    frame = data.assign(r=data.x.round(1))
    theirs = (
        terms
        if "clip" in terms
        else terms.replace("bs(k, df=9", "bs(k, df=9, extrapolation='extend'")
    )
    expected = formulaic.model_matrix(theirs, frame).to_numpy(float)
    assert_allclose(qt.OLS.from_formula(f"y ~ {terms}", frame).exog, expected, atol=1e-12)


def test_offset_terms(kind, tmp_path):
    frame = kind.simulate(offset=True).frame().assign(size=lambda f: np.exp(f["shift"] / 2))
    frame["rest"] = frame["shift"] / 2
    expected = kind.from_formula(frame, offset="shift").fit()
    terms = "x1 + offset(np.log(size)) + x2 + x3"
    for data in (frame, pl.from_pandas(frame).lazy()):
        res = kind.from_formula(data, terms, offset="rest").fit()
        assert_same_fit(res, expected)
        assert_allclose(res.llnull, expected.llnull)
        assert_allclose(res.avg_slopes().estimate, expected.avg_slopes().estimate, atol=1e-7)
    res = kind.from_formula(frame, terms + " + offset(rest)").fit()
    res.save(tmp_path / "model.json")
    for fit in (res, qt.load(tmp_path / "model.json")):
        assert_allclose(fit.predict(frame[:9]), expected.predict()[:9], rtol=1e-6)
    assert_allclose(res.predict(offset=1), expected.predict(offset=frame["shift"] + 1), rtol=1e-6)
    with pytest.raises(qt.DataError, match="no column 'size'"):
        res.predict(frame.drop(columns="size"))


@pytest.mark.parametrize("cls", [qt.HurdlePoisson, qt.ZeroInflatedPoisson])
def test_an_offset_in_the_zero_part(cls, rand):
    """An offset that is a multiple of a column lowers that column's coefficient by as much."""
    plain = cls.from_formula("mdvis ~ disea | disea", rand).fit()
    for formula, drops in [
        ("mdvis ~ disea | disea + offset(disea / 50)", [0, 0.02, 0, 0]),
        ("mdvis ~ disea + offset(disea / 100) | disea + offset(disea / 50)", [0, 0.02, 0, 0.01]),
        *[("mdvis ~ disea + offset(disea / 50)", [0, 0.02, 0, 0.02])] * (cls is qt.HurdlePoisson),
    ]:
        res = cls.from_formula(formula, rand).fit()
        assert_allclose(res.params + drops, plain.params, atol=1e-7)
        assert_allclose(res.predict(rand[:9]), plain.predict()[:9], rtol=1e-6)


def test_offsets_in_stepwise_and_bad_ones(data):
    res = qt.Logit.from_formula("y ~ x + z + offset(k / 9)", data).fit()
    chosen = qt.diagnostics.stepwise(res, "bic")
    assert chosen.formula == "y ~ x + offset(k / 9)"
    assert_same_fit(chosen.result, qt.Logit.from_formula("y ~ x", data, offset=data.k / 9).fit())
    for terms, message in [
        ("x:offset(z)", "offset in an interaction"),
        ("x + offset(g)", "one column of numbers"),
        ("x + offset(np.log(k - 1))", r"'offset\(np.log\(k - 1\)\)' is -inf in row"),
    ]:
        with pytest.raises(ValueError, match=message):
            qt.Logit.from_formula(f"y ~ {terms}", data)


@pytest.fixture(scope="module")
def positive():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.uniform(1, 5, 300), "y": rng.integers(0, 3, 300)})


@pytest.mark.parametrize("model", [qt.Poisson, qt.MNLogit, qt.OrderedProbit, qt.HurdlePoisson])
def test_an_infinite_term_predicts_nothing(model, positive):
    res = model.from_formula("y ~ np.log(x)", positive).fit()
    with pytest.warns(UserWarning, match=r"'np.log\(x\)' is infinite.* NaN for row 0"):
        values = np.asarray(res.predict({"x": [0.0, 2.0]}))
    assert np.isnan(values[0]).all()
    assert np.isfinite(values[1]).all()


def test_a_spline_warns_beyond_its_range_unless_told_what_to_do(positive):
    res = qt.Poisson.from_formula("y ~ bs(x, df=4)", positive).fit()
    told = qt.Poisson.from_formula("y ~ bs(x, df=4, extrapolation='extend')", positive).fit()
    with pytest.warns(UserWarning, match=r"fitted from 1.* to 4.* now given 5.5"):
        assert_allclose(res.predict({"x": [5.5]}), told.predict({"x": [5.5]}))
    with pytest.warns(UserWarning, match="now given 6"):
        res.avg_predictions({"x": [2, 6]})
    res.predict(positive), res.avg_slopes()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cbind(y, 2 - y) ~ x", {}, 'trials="n"'),
        ("y ~ ns(x, 3)", {}, r"cr\(x"),
        ("y ~ rcs(x)", {}, r"cr\(x"),
        ("y ~ x", {"weights": "x"}, "freq_weights=.*prob_weights="),
        ("y ~ x", {"data": "visits.parquet"}, "read_parquet"),
        ("y ~ x", {"subset": np.arange(300) % 2}, "only 0 and 1.*pass booleans"),
    ],
)
def test_another_librarys_spelling_gets_ours(formula, options, message, positive):
    with pytest.raises((TypeError, qt.DataError), match=message):
        qt.Poisson.from_formula(formula, **{"data": positive} | options)


def test_a_subset_keeps_its_repeats(positive):
    rows = [*range(100), *range(50)]
    res = qt.Poisson.from_formula("y ~ x", positive, rows, exposure=positive.x.to_numpy()).fit()
    expected = qt.Poisson.from_formula("y ~ x", positive.loc[rows], exposure="x").fit()
    assert_allclose(res.params, expected.params)
