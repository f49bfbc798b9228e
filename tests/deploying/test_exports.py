"""The scorer, Polars and three databases give what predict gives."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import BY_NAME

pytestmark = [pytest.mark.grid, pytest.mark.filterwarnings("ignore::UserWarning")]
SIZES = ["small", "medium", "large"]
AWKWARD = ["it's", 'a "b"', "back\\slash", "1", "01", "NULL", "'); DROP TABLE new; --", "é%{0}"]


def table(n=600, seed=0):
    rng = np.random.default_rng(seed)
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 8, n) * 30, "D")
    return pd.DataFrame({
        "x": rng.normal(size=n), "u": rng.uniform(0.1, 5, n).round(1), "k": rng.integers(0, 8, n),
        "g": rng.choice(list("abc"), n), "h": rng.choice(list("uv"), n), "b": rng.random(n) < 0.4,
        "size": pd.Categorical.from_codes(rng.integers(0, 3, n), SIZES, True), "day": day,
        "zoned": day.tz_localize("Asia/Tokyo"), "id": 2**60 + rng.integers(0, 3, n),
        "^a.b\" $": rng.choice(AWKWARD, n), "firm": rng.integers(0, 20, n),
        "y": rng.poisson(2, n),
    })  # fmt: skip


def reopened(res, **options):
    res.save(file := io.BytesIO(), **options)
    return qt.load(io.BytesIO(file.getvalue()))


def with_gaps(new):
    new = new.astype({"k": "Int64", "b": "boolean", "id": "Int64", "firm": "Int64"})
    for i, name in enumerate(new):
        new.loc[i, name] = None
    return new


def assert_agrees(engine, res, new, floor=1e-300, **options):
    with warnings.catch_warnings(action="ignore"):
        expected = np.asarray(res.predict(new, **options))
        assert_allclose(engine(res, new, **options), expected, 1e-10, floor)
    return expected


def test_every_quantity_with_gaps_and_in_the_tails(case, engine):
    frame = case.simulate(500, offset=True).frame().assign(g=table(500).g, t=table(500).u)
    extras = {"offset": "shift"} | ({"exposure": "t"} if case.is_count else {})
    res = case.from_formula(frame, "x1 + x2 * g + x3", "x1 + g", **extras).fit()
    new = frame.drop(columns="y").iloc[:30].copy()
    new.loc[10:23, "x2"] = [
        sign * size for size in (8, 20, 50, 150, 600, 2000, 1e4) for sign in (1, -1)
    ]
    new.loc[24:27, "x1"] = [-60, 60, -900, 900]
    for i, name in enumerate(new):
        new.loc[i, name] = None
    for which in res._fit.spec.family.quantities:
        counts = {"y_values": [0, 1, 4]} if case.is_count and which in ("prob", "prob-base") else {}
        # Where a mean overflows, some of predict's other quantities are NaN.
        is_huge = case.is_count and res.predict(new, which="linear") > 700
        rows = new[~(is_huge & np.ones(len(new), bool))]
        assert_agrees(
            engine, res, rows, 1e-13 if which == "linear" else 1e-300, which=which, **counts
        )


TERMS = [
    "x * g * h",
    "0 + g + x:g",
    "C(g, Sum) * C(k, Helmert) + x:C(h, Treatment('v'))",
    "b * x + C(b):u",
    "size + C(id) + C(day) + C(u > 2)",
    "Q('^a.b\" $') + C(zoned)",
    "2:x + offset(np.log(u)) + offset(x)",
    "bs(x, df=6) + bs(u, df=4, degree=2):g",
    "bs(x, df=4):bs(u, df=3)",
    "bs(u, knots=[1, 2], degree=0)",
    "bs(x, df=4, extrapolation='clip') + bs(u, df=4, extrapolation='zero')",
    "bs(x, df=4, extrapolation='na')",
    "0 + cr(x, df=4) + cc(u, df=4, constraints='center')",
    "cs(x, df=3, constraints='center', extrapolation='clip')",
    "poly(x, 4) + poly(u, 2, raw=True) * h",
    "scale(x) + center(u) + standardize(k) + scale(bs(x * u, df=3))",
    "I(2 * poly(x, 2) - 1) + bs(np.log(u), df=4)",
    "np.log(x + 4) + np.sqrt(u - 0.1) + np.log1p(u * u) + np.expm1(x / 9) + np.cbrt(x) + abs(x)",
    (
        "np.floor(log10(u)) + np.ceil(np.log2(u)) + exp2(x / 9) "
        "+ exp10(x / 99) + np.power(u, x / 9) + I(x ** 3)"
    ),
    "np.sin(x) + np.cos(x) + np.tan(u / 9) + np.arcsin(u / 6) + np.arccos(x / 5) + np.arctan(x)",
    "np.sinh(x / 3) + np.cosh(x / 3) + np.tanh(x) + np.arcsinh(x) + np.sign(x) + np.square(u)",
    "np.round(u) + np.round(x, 1) + I(u % 0.3) + I(x // 0.7) + I(k % -3) + I(x / u) + I(k / 2)",
    "np.maximum(np.log(k), 0) + np.minimum(x, u) + np.clip(x, -1, None) + np.clip(1 / k, 0, 2)",
    (
        "np.where(x > 0, np.log(x), 0) + I(np.log(x) > 0) "
        "+ I(np.log(x) != 0.5) : u + np.where(k, u, 1)"
    ),
    (
        "I((x > 0) & ~b) + I((x > 1) | (g == 'a')) + I((u > 1) ^ (u > 3)) "
        "+ I((x > 0) + (u > 2)) + I(k & 5)"
    ),
    "np.isin(g, ['a', 'z']) + np.isin(k, [1, 2], invert=True) + I(h != 'u') + I(g < 'c')",
    (
        "C(np.where(x > 0, g, 'other')) + np.where(u > 2, 'p', 'q') "
        "+ C(np.digitize(u, [1, 2.5], right=True))"
    ),
    "I(size >= 'medium') + I(day > '2020-03-01') + I(zoned <= '2020-04-30') + I(g + h == 'av')",
    (
        "pd.cut(u, [0, 1, 2.5, np.inf]) * h "
        "+ pd.cut(x, range(-4, 5, 4), labels=['lo', 'hi'], right=False)"
    ),
    "pd.cut(u, [0.1, 1, 5], include_lowest=True, labels=False) + C(np.floor(u))",
]


@pytest.mark.parametrize("terms", TERMS)
def test_every_formula_that_can_be_saved(terms, engine):
    res = qt.Poisson.from_formula(f"y ~ {terms}", table()).fit()
    new = with_gaps(table(80, 1))
    new.loc[20:25, "x"] = -4, 4.5, -30, 30, 0, np.inf
    new.loc[30:33, "u"] = 0.1, 1, 2.5, 5
    if "np.floor(u)" not in terms:
        new.loc[34:35, "u"] = 0, 11.3
    expected = assert_agrees(engine, reopened(res, covariance=False), new, 1e-12, which="linear")
    assert np.isfinite(expected).sum() > 40
    assert_allclose(res.predict(new, which="linear"), expected, 1e-12, 1e-13)


@pytest.mark.parametrize("unseen", ["nan", "base", "average"])
@pytest.mark.parametrize(
    "terms", ["g * x + C(k, Sum)", "g * h + pd.cut(u, [0, 2, 5, 9])", "x + h | firm + g^k"]
)
def test_unseen_levels(terms, unseen, engine):
    res, new = qt.Poisson.from_formula(f"y ~ {terms}", table()).fit(), with_gaps(table(40, 1))
    new.loc[[0, 3, 20, 21], "g"], new.loc[21:22, "k"], new.loc[22:24, "firm"] = "new", 99, -1
    new.loc[25, "u"], new.loc[[20, 26], "h"] = 7, "w"
    assert_agrees(engine, res, new, unseen=unseen)


@pytest.mark.parametrize("terms", ["x + g", "x + bs(u, df=3, extrapolation='raise')", "x | g"])
def test_an_unseen_level_is_an_error_unless_the_row_is_incomplete(terms, engine):
    res, new = qt.Probit.from_formula(f"b ~ {terms}", frame := table()).fit(), frame[:9].copy()
    new.loc[4, ["x", "g", "u"]] = np.nan, "new", 77
    if "|" not in terms:
        assert_agrees(engine, res, new, unseen="raise")
    new.loc[4, "x"] = 0
    with pytest.raises(Exception, match=r"did not see|is given 77|beyond"):
        engine(res, new, unseen="raise")


def test_what_is_not_estimable_is_a_gap(engine):
    frame = table()
    fitted = frame[(frame.g != "a") | (frame.h != "u")]
    res = qt.Poisson.from_formula("y ~ g * h + x + I(2 * x)", fitted).fit()
    assert 0 < np.isnan(assert_agrees(engine, res, frame[:40])).sum() < 20

    frame["half"] = frame.k % 4 + 4 * (frame.firm > 9)
    res = qt.Poisson.from_formula("y ~ x + I(firm % 3) | firm + half", frame).fit()
    new = frame[:40].assign(half=frame.k)
    assert 5 < np.isnan(assert_agrees(engine, res, new)).sum() < 35
    assert_agrees(engine, res, new.assign(firm=new.firm + 2), unseen="average")


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "nb2", "ordered-logit"])
def test_random_intercepts(name, engine):
    sample, groups = BY_NAME[name].simulate(600), np.arange(600) % 30
    shift = np.random.default_rng(0).normal(size=30)[groups]
    y = sample.case.draw_outcome(np.random.default_rng(1), sample.truth, sample.x, shift)
    frame = sample.frame().assign(y=y * 1, firm=groups)
    res = sample.case.from_formula(frame, "x1 + x2 + (1 | firm)").fit()
    new = frame[20:34].assign(firm=range(20, 34), x1=np.linspace(-25, 25, 14))
    for options in {}, {"re": "zero"}, {"re": "fitted"}, {"re": "fitted", "unseen": "average"}:
        assert_agrees(engine, res, new, **options)


def test_a_frame_of_columns_and_a_wide_factor(engine):
    frame = table(3000).assign(zip=lambda f: (f.index % 1100).astype(str))
    design = qt.add_constant(frame[["x", "b", "k"]].rename(columns={"k": "`k`"}))
    res = qt.Poisson(frame.y, design, exposure=frame.u.to_numpy()).fit()
    assert_agrees(engine, res, design.assign(t=frame.u)[:20], exposure="t")
    wide = qt.OLS.from_formula("u ~ x + zip", frame).fit()
    assert_agrees(engine, wide, frame[["x", "zip"]][::100])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("np.hypot(x, u)", "term 'np.hypot.*uses 'np.hypot'"),
        ("I(g.str.upper())", "uses 'upper'"),
        ("I(x - x.mean())", "depends on the other rows"),
        ("pd.cut(x, 3)", "bins are not a fixed list"),
        ("bins", "column 'bins'.* no type"),
    ],
)
def test_what_cannot_be_exported_is_named(terms, message):
    frame = table().assign(bins=lambda f: pd.cut(f.u, [0, 2, 5]))
    res = qt.Poisson.from_formula(f"y ~ {terms}", frame).fit()
    for export in res.to_sql, res.to_polars:
        with pytest.raises(ValueError, match=f"{export.__name__} cannot export .*{message}"):
            export()


def test_other_refusals():
    frame = table()
    res = qt.Poisson.from_formula("y ~ x", frame, exposure=frame.u.to_numpy()).fit()
    with pytest.raises(ValueError, match="exposure that was given as values"):
        res.to_sql()
    with pytest.raises(ValueError, match='which="var"'):
        res.to_sql("var", exposure="u")
    with pytest.raises(ValueError, match="dialect"):
        res.to_sql(dialect="mysql")
    with pytest.raises(ValueError, match="columns have no names"):
        qt.Poisson(frame.y.to_numpy(), frame[["x", "u"]].to_numpy()).fit().to_polars()
