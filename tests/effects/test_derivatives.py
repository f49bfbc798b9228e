"""Slopes through a formula's terms, against closed forms and mpmath."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.special import logit

import quantal as qt

NAMES = "sqrt cbrt exp expm1 log log1p log10 sin cos tan arcsin arccos arctan sinh cosh tanh"
NAMES += " arcsinh"


def own_log1p(x):
    return np.log(1 + x)


def own_stairs(x):
    return np.floor(x) + x * x


def own_hinge(x):
    return (x > 2) * (x - 2)


def average_slope(term, x, z=1.0):
    """Of the term itself: that of least squares on it alone, over its coefficient."""
    frame = pd.DataFrame({"x": x, "z": z, "y": np.cos(np.arange(len(x))) + np.arange(len(x)) / 9})
    res = qt.OLS.from_formula(f"y ~ {term}", frame).fit()
    return res.avg_slopes("x").estimate.item() / res.params.iloc[1]


@pytest.mark.parametrize("function", ["np.log1p", "own_log1p"])
def test_a_logarithm_of_incomes_with_zeros(function):
    y = np.r_[np.arange(100) < 20, np.arange(100) < 60]
    frame = pd.DataFrame({"y": y, "income": np.repeat([0, 100_000], 100)})
    res = qt.Logit.from_formula(f"y ~ {function}(income)", frame).fit()
    slope = (logit(0.6) - logit(0.2)) / np.log(100_001)
    expected = slope * (0.2 * 0.8 + 0.6 * 0.4 / 100_001) / 2
    assert_allclose(res.avg_slopes().estimate, expected, rtol=1e-8)
    assert round(expected, 6) == 0.012451


@pytest.mark.parametrize(
    ("term", "function"),
    [
        *[(f"np.{name}(x)", getattr(mp, name.replace("arc", "a"))) for name in NAMES.split()],
        ("log2(x)", lambda x: mp.log(x, 2)),
        ("exp2(-x)", lambda x: 2**-x),
        ("exp10(x)", lambda x: 10**x),
        ("I(x**x / (1 + x) - np.square(x))", lambda x: x**x / (1 + x) - x * x),
        ("np.power(np.reciprocal(x), 1.5)", lambda x: x**-1.5),
        ("I(abs(x - 0.5) * (3 * x % 1))", lambda x: abs(x - 0.5) * (3 * x % 1)),
        ("x.clip(0.3, 0.7)", lambda x: min(max(x, 0.3), 0.7)),
        ("np.clip(x, None, 0.7)", lambda x: min(x, 0.7)),
        ("np.where(x > 0.4, np.log(x - 0.4), x)", lambda x: mp.log(x - 0.4) if x > 0.4 else x),
        ("I(x * np.floor(4 * x) + x // 0.3)", lambda x: x * mp.floor(4 * x)),
        ("center(np.log(x))", mp.log),
        ("np.hypot(x, 1)", lambda x: mp.hypot(x, 1)),
        ("np.exp(own_log1p(x * x))", lambda x: 1 + x * x),
        ("x.map(lambda v: v**3)", lambda x: x**3),
    ],
)
def test_each_function(term, function):
    x = np.random.default_rng(0).uniform(0.05, 0.95, 40)
    expected = np.mean([float(mp.diff(function, value)) for value in x])
    assert_allclose(average_slope(term, x), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("term", "slopes"),
    [
        *[
            (term, [0, 0.5, 1, 1])
            for term in ("np.maximum(x - 2, 0)", "np.where(x > 2, x - 2, 0)", "own_hinge(x)")
        ],
        ("I((x >= 2) * (x - 2))", [0, 0.5, 1, 1]),
        ("I((x >= 2) * x)", [0, 1, 1, 1]),
        ("I((x > 2) * x)", [0, 0, 1, 1]),
        ("own_stairs(x)", [2, 4, 6, 8]),
    ],
)
def test_rows_that_lie_on_a_kink_or_a_jump(term, slopes):
    assert_allclose(average_slope(term, np.repeat([1, 2, 3, 4], 5)), np.mean(slopes), rtol=1e-5)


def test_a_variable_in_several_factors_and_among_labels():
    x, z = np.linspace(1, 2, 60), np.array(list("ab") * 30)
    assert_allclose(average_slope("x:np.log(x)", x), np.mean(1 + np.log(x)))
    assert_allclose(average_slope("I(x**2 * (z == 'a'))", x, z), np.mean(2 * x * (z == "a")))


@pytest.mark.parametrize("n", [50, 5000])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_splines_and_polynomials(degree, n):
    x = np.random.default_rng(0).integers(0, 30, n) + 0.5
    frame = pd.DataFrame({"x": x, "y": np.sin(x / 4) + np.cos(np.arange(n))})
    res = qt.OLS.from_formula(f"y ~ bs(x, knots=[10, 20], degree={degree})", frame).fit()
    knots = np.r_[[x.min()] * (degree + 1), 10, 20, [x.max()] * (degree + 1)]
    curve = BSpline(knots, np.r_[0, res.params.iloc[1:]], degree)
    assert_allclose(res.avg_slopes().estimate, curve(x, 1).mean(), rtol=1e-10)
    beyond = np.array([-5.0, 40.0])
    with pytest.warns(UserWarning, match="is now given -5"):
        assert_allclose(res.avg_slopes(newdata={"x": beyond}).estimate, curve(beyond, 1).mean())
    expected = np.polynomial.Polynomial.fit(x, frame.y, degree).deriv()(x).mean()
    for term in (f"poly(x, {degree})", f"poly(scale(x), {degree}, raw=True)"):
        slope = qt.OLS.from_formula(f"y ~ {term}", frame).fit().avg_slopes().estimate
        assert_allclose(slope, expected, rtol=1e-9)


def own_root(x):
    return np.sqrt(x)


@pytest.mark.parametrize("term", ["np.sqrt(x)", "own_root(x)"])
def test_no_derivative_at_the_edge_of_a_domain(term):
    with pytest.raises(qt.DataError, match="no derivative by 'x'"):
        average_slope(term, np.arange(20.0))
