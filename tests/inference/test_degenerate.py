"""A variance that is undefined, zero or negative is NaN, and the fit says why."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import BY_NAME


def text_of(res):
    return " ".join(str(res.summary()).split())


def with_lone_row(name, shift=0.0):
    frame = BY_NAME[name].simulate(60).frame().assign(lone=np.arange(60) == 7)
    frame.loc[7, "y"] = 3
    return frame.assign(x1=frame.x1 + shift)


def textbook_sandwich(x, residuals, weights, power):
    bread = np.linalg.inv(x.T @ (x * weights[:, None]))
    leverage = weights * np.einsum("ij,jk,ik->i", x, bread, x)
    meat = x.T @ (x * (residuals**2 / (1 - leverage) ** power)[:, None])
    return np.sqrt(np.diag(bread @ meat @ bread))


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("shift", [0, 1, 1e3, 1e7])
@pytest.mark.parametrize(("name", "power"), [("ols", 1), ("ols", 2), ("poisson", 2)])
def test_a_leverage_of_one(name, power, shift, backend):
    model = BY_NAME[name].from_formula(with_lone_row(name, shift), "x1 + lone")
    with pytest.warns(UserWarning, match="NaN for 'lone.*leverage is 1 in row 7:"):
        res = model.fit(cov_type=f"HC{power + 1}", backend=backend)
    assert res.bse.isna().tolist() == [False, False, True]
    assert res.cov_params().isna().sum().tolist() == [1, 1, 3]
    assert "leverage is 1 in row 7" in text_of(res)
    # The row sets its own coefficient, and has no bearing on the slope.
    rest, mean = with_lone_row(name).drop(7), res.predict().drop(7).to_numpy()
    weights = mean if name == "poisson" else np.ones(59)
    expected = textbook_sandwich(
        np.c_[np.ones(59), rest.x1], rest.y.to_numpy() - mean, weights, power
    )
    assert_allclose(res.bse["x1"], expected[1], rtol=1e-6)


def test_what_rests_on_such_a_row(tmp_path):
    import dask.dataframe as dd

    frame = with_lone_row("poisson")
    plain = qt.Poisson.from_formula("y ~ x1 + lone", frame).fit()
    assert qt.diagnostics.influence(plain).cooks_distance.isna().tolist() == list(frame.lone)
    with pytest.warns(UserWarning, match="leverage is 1"):
        res = plain.with_cov("HC3")
    res.save(tmp_path / "model.json")
    loaded = qt.load(tmp_path / "model.json")
    assert text_of(loaded) == text_of(res)
    with pytest.warns(UserWarning, match="leverage is 1"):
        assert np.isnan(loaded.get_prediction(frame).se).tolist() == list(frame.lone)
    with pytest.warns(UserWarning, match="leverage is 1"):
        assert res.avg_slopes("lone").std_error.isna().all()
    assert "leverage is 1" in res.wald_test(np.eye(3)[1:]).note
    assert np.isfinite(res.wald_test("x1 = 0").pvalue)
    with pytest.warns(UserWarning, match="leverage is 1 in 1 of the rows"):
        lazy = qt.Poisson.from_formula("y ~ x1 + lone", dd.from_pandas(frame, 3)).fit(
            cov_type="HC3"
        )
    assert_allclose(lazy.bse, res.bse, rtol=1e-6)
    with pytest.warns(UserWarning, match="NaN for 'lone.*scores are all zero"):
        outer = plain.with_cov("opg")
    without = qt.Poisson.from_formula("y ~ x1", frame.drop(7)).fit(cov_type="opg")
    assert_allclose(outer.bse, [*without.bse, np.nan], rtol=1e-6)


@pytest.mark.parametrize("name", ["logit", "ols", "poisson", "multinomial"])
@pytest.mark.parametrize("n", [600, 60_000])
@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_a_level_for_each_cluster(name, n):
    frame = BY_NAME[name].simulate(n).frame().assign(g=np.arange(n) % 5)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    with pytest.warns(UserWarning, match="a term has a level for each"):
        res = BY_NAME[name].from_formula(frame, "C(g)").fit(**options)
    assert np.isnan([res.bse, res.pvalues]).all()
    assert "variance is zero" in text_of(res)
    tests = res.wald_test_terms()
    assert tests.table.pvalue.isna().all()
    assert "variance is zero" in " ".join(str(tests).split())
    with pytest.warns(UserWarning, match="variance is zero"):
        assert np.isnan(res.get_margeff().margeff_se).all()

    # A slope gives every coefficient a variance, but only of rank 1 in each equation.
    res = BY_NAME[name].from_formula(frame, "C(g) + x1").fit(**options)
    assert np.isnan(res.wald_test_terms().table.pvalue["C(g)"])
    assert np.isfinite(res.wald_test_terms().table.pvalue["x1"])


@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_fewer_clusters_than_restrictions():
    frame = BY_NAME["ols"].simulate().frame().assign(g=np.arange(400) % 3)
    frame["x2"] = frame.x1 + frame.x2 / 500
    res = qt.OLS.from_formula("y ~ x1 + x2 + x3", frame).fit(
        cov_type="cluster", cov_kwds={"groups": "g"}
    )
    assert np.isfinite([*res.bse, res.wald_test("x1 = 0, x2 = 0").pvalue]).all()
    assert np.isnan(res.fvalue)
    assert "F-statistic is NaN: the covariance is singular here: there are too few" in text_of(res)


@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_a_negative_variance():
    # Each row and column of this board sums to zero, so V = 0 + 0 - V(cells).
    a, b = np.divmod(np.arange(16), 4)
    frame = pd.DataFrame({"a": a, "b": b, "y": (a + b) % 2})
    with pytest.warns(UserWarning, match="negative variance"):
        res = qt.OLS.from_formula("y ~ 1", frame).fit(
            cov_type="cluster", cov_kwds={"groups": ["a", "b"], "use_correction": False}
        )
    assert_allclose(res.cov_params(), [[-1 / 64]])
    assert res.bse.isna().all()
    assert "negative variance" in text_of(res)


def test_exact_fits():
    x = np.c_[np.ones(9), np.arange(9) / 7]
    with pytest.warns(UserWarning, match="give the outcome exactly"):
        assert np.isnan(qt.OLS(x @ [0.3, 1.1], x).fit().pvalues).all()
    with pytest.warns(UserWarning, match="no more observations than coefficients"):
        assert np.isnan(qt.OLS([1, 4], x[:2]).fit().bse).all()
    with pytest.warns(UserWarning, match="robust variance is zero"):
        assert np.isnan(qt.Logit([3, 5], x[:2], trials=[9, 9]).fit(cov_type="HC0").bse).all()


@pytest.mark.parametrize("unit", [1e-18, 1e12])
@pytest.mark.parametrize("name", ["ols", "poisson"])
def test_small_units_are_no_zero(name, unit):
    sample = BY_NAME[name].simulate()
    expected = sample.fit(cov_type="HC0").tvalues[1:]
    assert_allclose(
        sample.model(y=sample.y * unit).fit(cov_type="HC0").tvalues[1:], expected, rtol=1e-5
    )
    weighted = sample.model(prob_weights=np.full(400, unit)).fit()
    assert_allclose(weighted.tvalues[1:], expected, rtol=1e-5)
