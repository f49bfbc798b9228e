"""Formulas: the same designs as formulaic builds, and the same fits as arrays give."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import assert_same_fit


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    columns = {"y": rng.poisson(3, 300), "x": rng.uniform(1, 5, 300), "z": rng.normal(size=300)}
    groups = {"g": rng.choice(list("abc"), 300), "k": rng.integers(1, 5, 300)}
    return pd.DataFrame({**columns, **groups, "b": rng.random(300) < 0.5})


@pytest.mark.parametrize(
    "terms",
    [
        "x * g + I(x**2) + b",
        "0 + g + C(k)",
        "g:C(k) + x:g",
        "x + g / z",
        "bs(x, df=5) + poly(z, 2)",
        "bs(x, df=4, include_intercept=True) + center(z):b",
        "cr(x, df=4, constraints='center') + scale(z) + np.log(x):g",
        "C(g, contr.treatment('b')) + C(k, Sum)",
        "C(k, contr.poly) + C(g, contr.helmert):x",
        "C(g, levels=['c', 'a', 'b']) + {x + z} + 2.5:x",
        "(x + z + b)**2",
    ],
)
def test_design_is_the_one_that_formulaic_builds(terms, data):
    model = qt.Poisson.from_formula(f"y ~ {terms}", data)
    expected = formulaic.model_matrix(terms, data)
    assert model.exog_names == list(expected.columns)
    assert_allclose(model.exog, expected.to_numpy(float), atol=1e-13)
    res = model.fit()
    assert_allclose(res.predict(data[:7]), res.predict()[:7])


def test_formula_equals_arrays(case):
    sample = case.simulate(offset=True)
    assert_same_fit(case.from_formula(sample.frame(), offset="shift").fit(), sample.fit())


def test_default_zero_parts(data):
    assert qt.ZeroInflatedPoisson.from_formula("y ~ x", data).exog_names == [
        *("inflate_const", "Intercept", "x")
    ]
    assert qt.HurdlePoisson.from_formula("y ~ x", data).exog_names == [
        *("zero_Intercept", "zero_x", "Intercept", "x")
    ]


@pytest.mark.parametrize("terms", ["g + x", "0 + g + x"])
def test_ordered_formulas_drop_the_intercept(terms, data):
    names = qt.OrderedLogit.from_formula(f"k ~ {terms}", data).exog_names
    assert names == ["g[T.b]", "g[T.c]", "x", "1/2", "2/3", "3/4"]


def test_ordered_model_with_no_slopes(data):
    res = qt.OrderedLogit.from_formula("k ~ 1", data).fit()
    below = np.cumsum(np.bincount(data.k)[1:-1]) / 300
    assert_allclose(res.params, np.log(below / (1 - below)))


def test_names_from_the_callers_scope(data):
    def twice(values):
        return factor * values

    factor, power = 2, 3  # noqa: F841
    model = qt.Poisson.from_formula("y ~ twice(x) + I(z**power)", data)
    assert_allclose(model.exog[:, 1:], np.c_[2 * data.x, data.z**3])


def test_a_column_may_share_a_name_with_a_transform(data):
    renamed = data.rename(columns={"x": "scale", "k": "C"})
    model = qt.Poisson.from_formula("y ~ scale(scale) + C(C)", renamed)
    assert_allclose(model.exog, qt.Poisson.from_formula("y ~ scale(x) + C(k)", data).exog)


def test_subset_is_not_counted_as_missing(data):
    res = qt.Poisson.from_formula("y ~ x", data, data.g != "a").fit()
    assert_same_fit(res, qt.Poisson.from_formula("y ~ x", data[data.g != "a"]).fit())
    assert "dropped" not in str(res.summary())


def test_rows_that_a_transform_cannot_compute_are_dropped_with_a_warning(data):
    with pytest.warns(UserWarning, match=f"is NaN in {(data.z < 0).sum()} rows"):
        res = qt.Poisson.from_formula("y ~ np.log(z) + center(x)", data).fit()
    assert_same_fit(
        res, qt.Poisson.from_formula("y ~ np.log(z) + center(x)", data[data.z > 0]).fit()
    )
    assert res.predict(data).isna().equals(data.z < 0)


@pytest.mark.parametrize("term", ["I(x - x.mean())", "x.rank()", "C(pd.qcut(x, 3))"])
def test_a_term_that_depends_on_other_rows_is_not_applied_to_new_data(term, data):
    res = qt.Poisson.from_formula(f"y ~ {term}", data).fit()
    with pytest.raises(qt.DataError, match="depends on the other rows"):
        res.predict(data[:9])


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ w", {}, qt.DataError, "no column 'w'"),
        ("y ~ np.log(w)", {}, qt.DataError, "uses 'w', which is neither"),
        ("y ~ np.log(g)", {}, qt.DataError, "could not be computed"),
        ("y ~ x", {"exposure": "w"}, qt.DataError, "no column 'w'"),
        ("y ~ x", {"offset": np.ones(5)}, qt.DataError, "offset has 5 rows"),
        ("y ~ x", {"trials": "k"}, TypeError, "no argument 'trials'"),
        ("y ~ x | z | g", {}, ValueError, "3 parts"),
        ("x + z", {}, ValueError, "exactly one outcome"),
        ("y ~ (x", {}, ValueError, "not valid"),
        ("y ~ 0", {}, qt.DataError, "no columns"),
        ("y ~ C(g, levels=['a', 'b'])", {}, qt.DataError, "omit: 'c'"),
    ],
)
def test_bad_formulas(formula, options, error, message, data):
    with pytest.raises(error, match=message):
        qt.Poisson.from_formula(formula, data, **options)
