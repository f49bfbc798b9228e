"""Rows that are predicted perfectly: a quick verdict, and the fit without them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from quantal._engine.native import NativeKernel
from tests.cases import BY_NAME, flat

SEPARABLE = [
    "logit", "probit", "cloglog", "poisson", "nb2", "truncated-poisson", "zip", "hurdle-nb2",
    "multinomial", "ordered-logit", "generalized",
]  # fmt: skip


def with_rare_level(name, n, level):
    """Three rows of a level of their own, all with the lowest outcome."""
    frame = BY_NAME[name].simulate(n).frame().assign(g=1 + np.arange(n) % 4, c=np.arange(n) % 47)
    rare = np.zeros(n, dtype=bool)
    rare[np.flatnonzero(frame.y == frame.y.min())[[5, 11, 17]]] = True
    frame.loc[rare, "g"] = level
    return frame.set_axis(np.arange(n)[::-1] * 2), rare


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:'y' is not a count")
@pytest.mark.parametrize("number", range(1, 19))
def test_the_published_sets(number, real_data):
    data = real_data(f"separation/{number:02}.csv")
    terms = [f"C({c})" if c.startswith("id") else c for c in data.columns[1:-1]]
    res = qt.Poisson.from_formula("y ~ " + " + ".join(terms), data).fit(separation="drop")
    assert_array_equal(res.separated, data.separated)
    assert res.converged
    assert res.nobs == (data.separated == 0).sum()
    # The score equations hold in the rows that are left.
    assert_allclose(res.model.exog.T @ res.resid_response, 0, atol=1e-6 * data.y.sum())


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:Some fitted probabilities")
@pytest.mark.parametrize(("n", "level"), [(600, 0), (600, 9), (60_000, 0), (60_000, 9)])
@pytest.mark.parametrize("name", SEPARABLE)
def test_dropping_gives_the_fit_without_them(name, n, level):
    frame, rare = with_rare_level(name, n, level)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "c"}}
    model = BY_NAME[name].from_formula(frame, "x1 + C(g)", "C(g)" if "hurdle" in name else "1")
    rest = BY_NAME[name].from_formula(
        frame[~rare], "x1 + C(g)", "C(g)" if "hurdle" in name else "1"
    )
    res, plain = model.fit(separation="drop", **options), rest.fit(**options)
    pd.testing.assert_series_equal(res.separated, pd.Series(rare, frame.index, name="separated"))
    assert res.converged
    assert "3 rows dropped for separation" in str(res.summary())
    assert "missing values" not in str(res.summary())
    for key in ("nobs", "df_resid", "llf", "llnull", "aic"):
        assert_allclose(getattr(res, key), getattr(plain, key), rtol=1e-9)
    assert_allclose(res.model.loglike(res.params), res.llf)
    assert res.predict().index.equals(plain.predict().index)
    assert_allclose(
        *(r.avg_slopes("x1").loc[:, "estimate":"std_error"] for r in (res, plain)), rtol=1e-5
    )
    with pytest.warns(qt.CollinearityWarning, match="Not estimable"):
        assert_array_equal(np.isnan(res.predict(frame).to_numpy().reshape(n, -1)[:, 0]), rare)

    with pytest.warns(qt.SeparationWarning, match=r'C\(g\).*separation="drop"\) leaves out 3 rows'):
        warned = model.fit()
    assert not warned.converged
    assert not warned.separated.any()
    assert len(model.endog) == n
    assert_allclose(warned.llf, plain.llf, rtol=1e-9)
    assert_allclose(warned.predict(frame[~rare]), plain.predict(), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("level", [0, 9])
@pytest.mark.parametrize(
    "name", ["logit", "probit", "poisson", "nb2", "multinomial", "ordered-logit"]
)
def test_the_verdict_takes_few_sweeps(name, level, monkeypatch):
    frame, rare = with_rare_level(name, 100_000, level)
    sweep, sizes = NativeKernel.sweep, []

    def counted(self, *arguments):
        sizes.append(len(self._rows))
        return sweep(self, *arguments)

    monkeypatch.setattr(NativeKernel, "sweep", counted)
    BY_NAME[name].from_formula(frame[~rare], "x1 + C(g)").fit()
    ordinary, sizes[:] = sum(sizes), []
    with pytest.warns(qt.SeparationWarning, match="Quasi-complete"):
        BY_NAME[name].from_formula(frame, "x1 + C(g)").fit()
    assert sum(sizes) < 2.5 * ordinary


@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_hundreds_of_rare_levels(name):
    rng = np.random.default_rng(0)
    frame = BY_NAME[name].simulate(6000).frame().assign(g=rng.zipf(1.3, 6000) % 400)
    low, high = (frame.groupby("g").y.transform(end) for end in ("min", "max"))
    expected = (high == 0) | ((low == 1) & (name == "logit"))
    res = BY_NAME[name].from_formula(frame, "x1 + C(g)").fit(separation="drop")
    assert res.converged
    assert_array_equal(res.separated, expected)


@pytest.mark.parametrize("n", [300, 120_000])
def test_one_drop_uncovers_another(n):
    # Level 1 of a has only ones. Without those rows, level 1 of b has only zeros.
    sample = BY_NAME["logit"].simulate(n)
    a, b, y = np.zeros(n), np.zeros(n), sample.y.copy()
    a[:4], b[2:7], y[:4], y[4:7] = 1, 1, 1, 0
    x = np.c_[sample.x, a, b]
    x[9, 1] = np.nan
    res = qt.Logit(y, x, missing="drop").fit(separation="drop")
    assert_array_equal(res.separated, np.arange(n) < 7)
    assert "1 row dropped for missing" in str(res.summary())
    rest = np.r_[7, 8, 10:n]
    assert_allclose(
        res.bse, [*qt.Logit(y[rest], sample.x[rest]).fit().bse, np.nan, np.nan], rtol=1e-6
    )


def test_a_rare_event_is_not_separation():
    frame, rare = with_rare_level("logit", 100_000, 9)
    frame.loc[frame.index[frame.y == 0][:3000], "g"] = 9
    frame.loc[frame.index[rare][0], "y"] = 1
    res = qt.Logit.from_formula("y ~ C(g)", frame).fit(separation="drop")
    assert not res.separated.any()
    assert_allclose(res.predict({"g": [9]}), 1 / (frame.g == 9).sum())


@pytest.mark.parametrize("n", [600, 60_000])
def test_a_category_that_is_only_ruled_out(n):
    frame = BY_NAME["multinomial"].simulate(n).frame()
    frame["d"] = (frame.y != 2) & (np.arange(n) < 60)
    with pytest.warns(qt.SeparationWarning, match="must keep those rows"):
        res = qt.MNLogit.from_formula("y ~ x1 + d", frame).fit(separation="drop")
    assert not res.converged
    assert not res.separated.any()


def test_a_category_that_is_always_certain():
    frame = BY_NAME["multinomial"].simulate().frame()
    frame.loc[frame.y == 3, "x1"] += 50
    res = qt.MNLogit.from_formula("y ~ x1", frame).fit(separation="drop")
    assert_array_equal(res.separated, frame.y == 3)
    assert_allclose(
        flat(res.params), flat(qt.MNLogit.from_formula("y ~ x1", frame[frame.y < 3]).fit().params)
    )
    assert "missing values" not in str(res.summary())


def test_trials_weights_and_saving(tmp_path):
    frame = pd.DataFrame(
        {"k": [3, 5, 4, 0, 1], "n": [9, 9, 4, 7, 5], "g": list("aabcc"), "w": [1, 1, 2, 1, 0]}
    )
    res = qt.Logit.from_formula("k ~ g", frame, trials="n", freq_weights="w").fit(separation="drop")
    assert res.separated.tolist() == [False, False, True, True, False]
    assert_allclose(res.params, [np.log(8 / 10), np.nan, np.nan])
    res.save(tmp_path / "model.json")
    assert str(qt.load(tmp_path / "model.json").summary()) == str(res.summary())


def test_where_nothing_can_be_dropped():
    import dask.dataframe as dd

    x = qt.add_constant(np.arange(8.0))
    with pytest.raises(qt.DataError, match=r"leaves no rows.*FirthLogit"):
        qt.Logit(x[:, 1] > 3, x).fit(separation="drop")
    with pytest.raises(ValueError, match="does not apply to FirthLogit"):
        qt.FirthLogit(x[:, 1] > 3, x).fit(separation="drop")
    with pytest.raises(ValueError, match="separation must be one of"):
        qt.Logit(x[:, 1] > 3, x).fit(separation="ignore")
    frame, _ = with_rare_level("logit", 600, 9)
    lazy = qt.Logit.from_formula("y ~ x1 + C(g)", dd.from_pandas(frame, 3))
    with pytest.raises(qt.DataError, match="in memory"):
        lazy.fit(separation="drop")
    with pytest.warns(qt.SeparationWarning, match=r"Quasi-complete.*T\.9.*3 rows"):
        assert len(lazy.fit().history) < 10


def test_more_dummies_than_rows():
    frame = pd.DataFrame(
        {"y": [1.0, 3, 2, 6, 5, 9], "a": list("ppqqrr"), "b": list("ssttuu"), "c": list("vvwwxx")}
    )
    with pytest.warns(qt.CollinearityWarning, match="Dropped 'b"):
        res = qt.Poisson.from_formula("y ~ a + b + c", frame).fit()
    assert_allclose(res.predict(), [2, 2, 4, 4, 7, 7])
