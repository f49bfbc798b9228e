"""NumPy's functions on symbols. None stops a database, or loses more than four digits."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from quantal._symbols.symbol import GAP, Symbol, Value, all_of, any_of, apply, cases, symbol

# Below this, three terms of a series are nearer than the direct formula is.
_SMALL = 1e-4
_PIVOT, _TAIL_DEGREE = 4.0, 20
_LARGE = 1e150


def exp(x: Value) -> Symbol:
    """The exponential."""
    return apply("exp", x)


def log(x: Symbol) -> Symbol:
    """The logarithm."""
    return cases(x > 0, apply("log", x), x.equals(0), -math.inf, GAP)


def sqrt(x: Symbol) -> Symbol:
    """The square root."""
    return cases(x >= 0, apply("sqrt", x), GAP)


def floor(x: Symbol) -> Symbol:
    """The whole number at or below."""
    return apply("floor", x)


def finite(x: Symbol) -> Symbol:
    """A gap in the place of an infinity."""
    return cases(abs(x) < math.inf, x, GAP)


def as_number(x: Symbol) -> Symbol:
    """A condition as 1 or 0."""
    return cases(x, 1, 0) if x.kind == "condition" else x


def sign(x: Symbol) -> Symbol:
    """1, -1 or 0."""
    return cases(x > 0, 1, x < 0, -1, x)


def maximum(a: Symbol, b: Value) -> Symbol:
    """The larger."""
    b = symbol(b)
    return cases(a < b, b, a) if b.is_constant else cases(a < b, b, b <= a, a, GAP)


def minimum(a: Symbol, b: Value) -> Symbol:
    """The smaller."""
    b = symbol(b)
    return cases(b < a, b, a) if b.is_constant else cases(b < a, b, a <= b, a, GAP)


def largest(values: Sequence[Symbol]) -> Symbol:
    """Of one or more."""
    half = len(values) // 2
    return maximum(largest(values[half:]), largest(values[:half])) if half else values[0]


def divide(a: Symbol, b: Symbol) -> Symbol:
    """By anything, 0 included."""
    return cases(abs(b) > 0, a / b, all_of([b.equals(0), abs(a) > 0]), sign(a) * math.inf, GAP)


def power(a: Symbol, b: Symbol) -> Symbol:
    """With a gap for a fractional power of a negative number."""
    if b.is_constant and b.data in (1, 2):
        return a if b.data == 1 else a * a
    is_pole = all_of([b < 0, a.equals(0)])
    is_real = any_of([floor(b).equals(b), a >= 0])
    return cases(is_pole, math.inf, is_real, apply("power", a, b), GAP)


def divide_whole(a: Symbol, b: Symbol) -> tuple[Symbol, Symbol]:
    """Python's ``divmod``. Halves of the divisor make the remainder exact, as it is there."""
    rough, spread = floor(divide(a, b)), b * (2.0**27 + 1)
    high = spread - (spread - b)
    rest = (a - rough * high) - rough * (b - high)
    is_over = rest * sign(b) < 0
    return cases(is_over, rough - 1, rough), cases(is_over, rest + b, rest)


def rint(x: Symbol) -> Symbol:
    """The nearest whole number, or the even one of two."""
    below = floor(x)
    rest, is_odd = x - below, floor(below / 2) * 2 < below
    return below + cases(any_of([rest > 0.5, all_of([rest.equals(0.5), is_odd])]), 1, 0)


def log1p(x: Symbol) -> Symbol:
    """Return log(1 + x)."""
    return cases(abs(x) < _SMALL, x * (1 - x * (0.5 - x / 3)), log(1 + x))


def expm1(x: Symbol) -> Symbol:
    """Return exp(x) - 1."""
    return cases(abs(x) < _SMALL, x * (1 + x * (0.5 + x / 6)), exp(x) - 1)


def softplus(x: Symbol) -> Symbol:
    """Return log(1 + exp(x))."""
    return maximum(x, 0) + log1p(exp(-abs(x)))


def expit(x: Symbol) -> Symbol:
    """The logistic distribution function."""
    return 1 / (1 + exp(-x))


def tanh(x: Symbol) -> Symbol:
    """The hyperbolic tangent."""
    less_one = expm1(-2 * abs(x))
    return sign(x) * (-less_one / (2 + less_one))


def arcsinh(x: Symbol) -> Symbol:
    """The inverse hyperbolic sine."""
    size = minimum(abs(x), _LARGE)
    usual = log(size + apply("sqrt", 1 + apply("small_product", size, size)))
    return cases(
        size < 1e-5, x, size < _LARGE, sign(x) * usual, sign(x) * (log(abs(x)) + math.log(2))
    )


def polynomial(x: Symbol, coefficients: Sequence[float]) -> Symbol:
    """From the lowest power up."""
    value = symbol(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


@cache
def _tail_coefficients() -> list[float]:
    """Of (t + c) Phi(-t) exp(t^2 / 2), in powers of (t - c) / (t + c). Its error is 1e-13."""
    from scipy.special import erfcx

    def scaled(u: Any) -> Any:
        t = _PIVOT * (1 + u) / (1 - u)
        return (t + _PIVOT) * erfcx(t / math.sqrt(2)) / 2

    series = np.polynomial.chebyshev.chebinterpolate(scaled, _TAIL_DEGREE)
    return list(np.polynomial.chebyshev.cheb2poly(series).tolist())


def _log_normal_tail(x: Symbol) -> Symbol:
    """Return log Phi(-|x|). SQL has no error function."""
    t = minimum(abs(x), _LARGE)
    scaled = polynomial((t - _PIVOT) / (t + _PIVOT), _tail_coefficients())
    return apply("log", scaled / (t + _PIVOT)) - 0.5 * apply("small_product", t, t)


def ndtr(x: Symbol) -> Symbol:
    """The normal distribution function."""
    tail = exp(_log_normal_tail(x))
    return cases(x > 0, 1 - tail, tail)


def log_ndtr(x: Symbol) -> Symbol:
    """Its logarithm."""
    log_tail = _log_normal_tail(x)
    return cases(x > 0, log1p(-exp(log_tail)), log_tail)
