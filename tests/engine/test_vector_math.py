"""The core's vector functions, in units in the last place, against mpmath."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest

from quantal import _core


def spread(low, high, n=300):
    return np.random.default_rng(0).uniform(low, high, n)


def log_ndtr(x):
    return mp.log1p(-mp.ncdf(-x)) if x > 0 else mp.log(mp.ncdf(x))


def mills(x):
    return mp.npdf(x) / mp.ncdf(x)


TINY = 10 ** spread(-300, 0)
NORMAL = np.r_[spread(-8, 8, 1000), spread(-37, 37), -(10 ** spread(1, 8)), TINY, 0]
FUNCTIONS = {
    "exp": (mp.exp, np.r_[spread(-745, 709.7), spread(-2, 2), TINY], 1.5),
    "log": (mp.log, np.r_[10 ** spread(-320, 308), spread(0.5, 2), 1 + spread(-1e-8, 1e-8)], 1.5),
    "log1p": (mp.log1p, np.r_[10 ** spread(-20, 308), spread(-1, 3), TINY, -TINY], 1.5),
    "log1pexp": (lambda x: mp.log1p(mp.exp(x)), np.r_[spread(-740, 800), spread(-40, 40)], 2.5),
    "log1mexp": (
        lambda x: mp.log1p(-mp.exp(x)) if x < -1 else mp.log(-mp.expm1(x)),
        np.r_[-TINY, spread(-700, 0), spread(-3, 0)],
        3,
    ),
    "log_ndtr": (log_ndtr, NORMAL, 8),
    "log_ndtr_slope": (mills, NORMAL, 8),
    "log_ndtr_curvature": (lambda x: mills(x) * (mills(x) + x), NORMAL, 12),
    "log_factorial": (
        lambda x: mp.loggamma(x + 1),
        np.r_[np.arange(2.0, 300), spread(9, 300), np.floor(10 ** spread(2, 15))],
        4,
    ),
}


@cache
def exact(name):
    function, points, _ = FUNCTIONS[name]
    with mp.workdps(80):
        values = [function(mp.mpf(x)) for x in points]
        return np.array([[float(v), float(v - float(v))] for v in values]).T


@pytest.mark.parametrize("name", FUNCTIONS)
def test_error_in_ulps(name, isa):
    _, points, allowed = FUNCTIONS[name]
    rounded, remainder = exact(name)
    error = np.abs(_core.apply(name, points) - rounded - remainder) / np.spacing(np.abs(rounded))
    assert error.max() <= allowed, points[error.argmax()]


def test_log_factorial_of_small_fractions_has_a_small_absolute_error(isa):
    points = spread(0, 9)
    expected = [float(mp.loggamma(mp.mpf(x) + 1)) for x in points]
    np.testing.assert_allclose(_core.apply("log_factorial", points), expected, atol=2e-14, rtol=0)


@pytest.mark.parametrize(
    ("name", "points", "expected"),
    [
        ("exp", [-np.inf, -746, 0, 710, np.inf, np.nan], [0, 0, 1, np.inf, np.inf, np.nan]),
        ("log", [0, 1, -1, np.inf, np.nan], [-np.inf, 0, np.nan, np.inf, np.nan]),
        ("log1p", [-1, 0, -2, np.inf, np.nan], [-np.inf, 0, np.nan, np.inf, np.nan]),
        ("log1pexp", [-np.inf, 1e300, np.inf, np.nan], [0, 1e300, np.inf, np.nan]),
        ("log1mexp", [-np.inf, 0, 0.5, 5, np.nan], [0, -np.inf, np.nan, np.nan, np.nan]),
        ("log_ndtr", [-np.inf, -1e200, 40, np.inf, np.nan], [-np.inf, -np.inf, 0, 0, np.nan]),
        ("log_factorial", [0, 1, np.nan], [0, 0, np.nan]),
    ],
)
def test_special_values(name, points, expected, isa):
    np.testing.assert_array_equal(_core.apply(name, np.array(points, float)), expected)
