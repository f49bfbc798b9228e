"""Smooth terms in every model, with every structure, and on untidy data."""

import io
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special

import quantal as qt
import quantal.formula.api as smf
from benchmarks.coverage import smooth_rates


def wavy(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.random(n), "z": rng.random(n), "g": rng.choice([*"abc"], n)})
    frame["firm"], frame["truth"] = rng.integers(30, size=n), np.sin(2 * np.pi * frame.x)
    eta = frame.truth + frame.z + 0.5 * rng.normal(size=30)[frame.firm]
    frame["y"], frame["count"] = eta > rng.logistic(size=n), rng.poisson(np.exp(eta))
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((700 * frame.x).round(), "D")
    return frame.assign(amount=eta + rng.normal(size=n))


DATA = wavy()


def fit(terms, data=DATA, cls=qt.Logit, y="y", **options):
    return cls.from_formula(f"{y} ~ {terms}", data).fit(**options)


def reloaded(res):
    res.save(file := io.StringIO())
    file.seek(0)
    return qt.load(file)


@pytest.mark.filterwarnings("ignore::quantal.BoundaryWarning")
def test_every_family(case):
    if case.cls is qt.FirthLogit:
        pytest.skip("it is refused")
    frame = case.simulate(2000).frame()
    # The truth is straight in x1, and so curved in this.
    frame["bent"] = np.sinh(frame.x1)
    options = case.options | ({"trials": "m"} if "m" in frame else {})

    def of(term, **more):
        zero_part = f" | {term}" * (case.kind in ("inflated", "hurdle"))
        own = options | ({"free": [term]} if "free" in options else {})
        model = case.cls.from_formula(f"y ~ {term} + x2 + x3{zero_part}", frame, **own)
        return model.fit(**more)

    res, line, truth = of("s(bent)"), of("bent"), of("x1")
    assert res.converged
    assert line.llf < res.llf
    assert res.aic < truth.aic + 12 * len(res.smooths)
    stiff = of("s(bent)", smoothing=np.inf)
    assert_allclose(stiff.smooths.edf, 1, atol=1e-4)
    assert_allclose(stiff.predict(), line.predict(), 1e-3, 1e-4)
    assert_allclose(of("s(bent)", smoothing=res.smooths["lambda"]).llf, res.llf, atol=1e-3)


def test_each_equation_has_its_own():
    rng, frame = np.random.default_rng(1), wavy(6000)
    size = np.exp(1.5 * frame.truth)
    counts = rng.negative_binomial(size, size / (size + np.exp(2 + frame.z)))
    frame["count"] = counts * (rng.random(6000) > special.expit(12 * (frame.z - 0.5) ** 2 - 2))
    model = qt.ZeroInflatedNegativeBinomialP.from_formula(
        "count ~ s(z) | s(z)", frame, dispersion="~ s(x)"
    )
    edf = model.fit().smooths.edf
    assert edf["s(z)"] < 2.5 < min(edf["inflate_s(z)"], edf["dispersion:s(x)"])


def test_no_penalty_is_a_regression_spline():
    free, plain = fit("s(x, k=6)", smoothing=0), fit("cr(x, df=5, constraints='center')")
    assert_allclose(free.predict(), plain.predict(), 1e-7)
    assert_allclose([free.aic, free.params.Intercept], [plain.aic, plain.params.Intercept], 1e-7)
    assert_allclose(free.smooths.statistic, plain.wald_test_terms().table.statistic.iloc[1], 1e-5)


def test_a_straight_term_does_not_crawl():
    fits = [fit("s(z)", wavy(seed=seed), qt.OLS, "amount") for seed in range(12)]
    assert max(len(res.history) for res in fits) < 12
    assert np.median([res.smooths.edf.item() for res in fits]) < 1 + 1e-4


@pytest.mark.parametrize(("cls", "y"), [(qt.Logit, "y"), (qt.OLS, "amount")])
def test_units_origins_order_and_engines_do_not_matter(cls, y):
    res = fit("s(x) + z", cls=cls, y=y)
    moved = DATA.assign(x=1e9 - 1e4 * DATA.x, z=DATA.z + 1e6, amount=1e8 * DATA.amount)
    others = fit("s(x) + z", moved[::-1], cls, y), fit("s(x) + z", cls=cls, y=y, backend="numpy")
    for other in others:
        assert_allclose(other.smooths, res.smooths, 1e-3)


def test_weights():
    data = DATA.assign(n=1 + DATA.firm % 3)
    repeated = fit("s(x)", data.loc[data.index.repeat(data.n)].reset_index())
    counted = qt.Logit.from_formula("y ~ s(x)", data, freq_weights="n").fit()
    assert_allclose(counted.summary_frame(), repeated.summary_frame(), 1e-5, 1e-9)
    for cls, y in ((qt.Logit, "y"), (qt.OLS, "amount")):
        tables = [
            cls.from_formula(f"{y} ~ s(x)", data, prob_weights=unit * data.n).fit().smooths
            for unit in (1, 1e4)
        ]
        assert_allclose(*tables, 1e-5)


def test_outliers_and_ties():
    data = DATA.assign(x=DATA.x.round(2).where(DATA.index != 0, 1e5))
    found = fit("s(x) + z", data, qt.OLS, "amount").predict()[1:]
    assert np.abs(found - fit("s(x) + z", data[1:], qt.OLS, "amount").predict()).mean() < 0.03


def test_with_absorbed_and_random_effects():
    absorbed, dummies = (
        fit(f"s(x) {rest}", cls=qt.OLS, y="amount") for rest in ("| firm", "+ C(firm)")
    )
    assert_allclose(absorbed.smooths.iloc[:, :4], dummies.smooths.iloc[:, :4], 1e-4)
    expected = fit("s(x) + C(firm)", cls=qt.Poisson, y="count").smooths.edf
    for rest in ("| firm", "+ (1 | firm)", "+ (1 | firm) + (1 | cell)"):
        res = fit(f"s(x) {rest}", DATA.assign(cell=DATA.z // 0.05), qt.Poisson, "count")
        assert res.converged
        assert_allclose(res.smooths.edf, expected, atol=0.5)


def test_in_partitions():
    terms = "s(day) + te(z, firm, k=3)"
    table = ds.dataset(pa.Table.from_pandas(DATA).to_batches(400))
    assert_allclose(fit(terms, table).predict(DATA), fit(terms).predict(), 1e-6)


TERMS = "s(x, by=g) + g", "te(x, z, k=[5, 4])", "s(np.log(1 + x), bs='cc', by=z)", "s(day) + x:z"


@pytest.mark.grid
@pytest.mark.parametrize("terms", TERMS)
def test_slopes_files_and_exports(terms):
    res, new = fit(terms), DATA[DATA.x.between(0.1, 0.9) & DATA.z.between(0.1, 0.9)].head(40)
    low, high = (res.predict(new.assign(x=new.x + step)).mean() for step in (-1e-6, 1e-6))
    assert_allclose(res.avg_slopes("x", new).estimate, (high - low) / 2e-6, 1e-6)
    expected, loaded = res.predict(new), reloaded(res)
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.get_prediction(new).se, res.get_prediction(new).se)
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(new), expected)
    assert_allclose([loaded.scorer().predict(row) for row in new.to_dict("records")], expected)
    assert_allclose(pl.from_pandas(new).select(res.to_polars()).to_series(), expected)
    query = f"select {res.to_sql()} from rows"
    assert_allclose(
        np.ravel(pytest.importorskip("duckdb").from_df(new).query("rows", query).fetchall()),
        expected,
    )


@pytest.mark.parametrize("key", ["knots", "vectors", "roughness", "means"])
def test_a_damaged_basis_is_refused(key):
    fit("s(x)").save(file := io.StringIO())
    text, count = re.subn(rf'("{key}",\s*\[)[^,]*', r"\1null", file.getvalue())
    assert count == 1
    with pytest.raises(qt.DataError, match="damaged"):
        qt.load(io.StringIO(text))


def test_beyond_its_range_it_goes_on_straight():
    res, far = fit("s(x)"), pd.DataFrame({"x": [2.0, 3, 4]})
    with pytest.warns(UserWarning, match="goes on straight"):
        found = res.predict(far, which="linear")
    slope = res.avg_slopes("x", DATA.nlargest(1, "x"), which="linear").estimate.item()
    assert_allclose(np.diff(found), slope)
    with pytest.warns(UserWarning, match="goes on straight"):
        assert_allclose(res.scorer(which="linear").predict({"x": 3.0}), found[1])
    cyclic = fit("s(x, bs='cc', knots=[0, 1])")
    assert_allclose(cyclic.predict(far + 0.3), cyclic.predict({"x": [0.3]}).item())


def test_the_summary():
    data = DATA.assign(few=DATA.firm % 4, flag=DATA.z > 0.5)
    text = " ".join(str(fit("s(x, k=4) + s(few) + s(flag) + s(z, by=g)", data).summary()).split())
    assert "[1]" not in text
    assert "s(z):g[c] " in text
    assert "In s(few), k is lowered from 10 to 4" in text
    assert "that k allows are used by 's(x)'." in text
    assert "Add g as a term" in text


def test_what_has_no_penalty_may_be_aliased_or_separated():
    with pytest.warns(qt.CollinearityWarning, match=r"Dropped 's\(x\)\[1\]':"):
        res = fit("x + s(x)")
    assert_allclose(res.predict(DATA), fit("s(x)").predict(), 1e-4)
    data = DATA.assign(sure=DATA.y & (DATA.firm == 0))
    with pytest.warns(qt.SeparationWarning, match="sure"):
        res = fit("s(x) + sure", data)
    dropped = fit("s(x)", data[~data.sure])
    assert_allclose(res.smooths.edf, dropped.smooths.edf, atol=0.05)


def test_a_smooth_that_gives_the_outcome():
    with pytest.warns(qt.SeparationWarning, match="smooth terms predict"):
        assert not fit("s(x)", DATA.assign(y=DATA.x.between(0.3, 0.6))).converged
    with pytest.warns(UserWarning, match="give the outcome exactly"):
        res = fit("s(x)", DATA.assign(twice=2 * DATA.x), qt.OLS, "twice")
    assert res.converged
    assert_allclose(res.predict(), 2 * DATA.x, atol=1e-12)


def test_a_surface_with_a_far_outlier():
    res = fit("te(x, z)", DATA.assign(x=DATA.x.where(DATA.index != 0, -1e3)), qt.MNLogit, "g")
    assert res.converged


def test_the_callers_own_function_wins():
    s = np.sqrt
    assert_allclose(qt.Logit.from_formula("y ~ s(x)", DATA).exog[:, 1], s(DATA.x))


def test_statsmodels_spelling_is_penalised_too():
    res = smf.logit("won ~ s(x)", DATA.assign(won=1 * DATA.y)).fit(disp=0)
    assert_allclose(res.llf, fit("s(x)").llf)
    assert res.summary().tables[2].data[1][0] == "s(x)"


def test_plots():
    res = fit("s(day) + te(z, firm)")
    curve, surface = qt.plots.smooths(res, ax=Figure().subplots(2))
    days, values = curve.lines[1].get_data()
    along = res.predict({"day": days[1:-1], "z": [0.5] * 198, "firm": [3] * 198}, which="linear")
    assert_allclose(np.diff(values[1:-1]), np.diff(along), atol=1e-9)
    assert curve.lines[2].get_marker() == "|"
    assert (len(curve.collections), surface.get_ylabel()) == (1, "firm")
    assert len(qt.plots.smooths(reloaded(res), "s(day)", ax=Figure().subplots()).lines) == 2


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("s(g)", {}, r"'s\(g\)'.*text"),
        ("s(0 * x)", {}, r"'s\(0 \* x\)'.*constant"),
        ("s(x, k=2)", {}, "k must be"),
        ("s(x, bs='tp')", {}, "'cr'"),
        ("s(x, z)", {}, r"te\(x, z\)"),
        ("s(x):s(z)", {}, "multiplies smooths"),
        ("I(2 * s(x))", {}, "whole term"),
        ("x + (s(x) | firm)", {}, "random slope"),
        ("s(x)", {"smoothing": [1, 2]}, "one for each of"),
        ("s(x)", {"smoothing": {"s(z)": 1}}, "the smooths are"),
        ("x", {"smoothing": 1}, "has neither"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(ValueError, match=message):
        fit(terms, **options)


@pytest.mark.thorough
def test_coverage_and_size():
    coverage, size = smooth_rates(qt.Poisson, 300, 300)
    assert 0.93 < coverage < 0.98
    assert 0.015 < size < 0.095
