"""Write coefficients.h: ``python make_coefficients.py > coefficients.h`` (needs mpmath).

Each table is a Chebyshev interpolant, lowest power first, fitted in 60 digits.
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60
HAZARD_PIVOT = 5


def exp_remainder(r: mp.mpf) -> mp.mpf:
    """(exp(r) - 1 - r) / r^2."""
    return mp.hyp1f1(1, 3, r) / 2


def atanh_remainder(z: mp.mpf) -> mp.mpf:
    """(2 atanh(s) - 2 s) / s^3, with z = s^2."""
    return 2 * mp.hyp2f1(1, 1.5, 2.5, z) / 3


def hazard_excess(u: mp.mpf) -> mp.mpf:
    """(phi(t) / Phi(-t) - t) (t + c), with u = t / (t + c) - 1/2."""
    if u == 0.5:
        return mp.mpf(1)
    t = HAZARD_PIVOT * (1 + 2 * u) / (1 - 2 * u)
    return (mp.npdf(t) / mp.ncdf(-t) - t) * (t + HAZARD_PIVOT)


def _quantile_ratio(w: mp.mpf) -> mp.mpf:
    centered = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(centered) / centered


def central_quantile(t: mp.mpf) -> mp.mpf:
    """The normal quantile of u over 2u - 1, with t = -log(4 u (1 - u)) - 3.125."""
    return _quantile_ratio(t + 3.125)


def tail_quantile(t: mp.mpf) -> mp.mpf:
    """The same, with t = sqrt(-log(4 u (1 - u))) - 4.3."""
    return _quantile_ratio((t + 4.3) ** 2)


def print_table(
    function: Callable[[mp.mpf], mp.mpf], low: float, high: float, n_terms: int
) -> None:
    """Print one function's coefficients as a C array."""
    coefficients = mp.chebyfit(function, [low, high], n_terms)
    error = 0
    for i in range(1, 400):
        x = mp.mpf(low) + (high - low) * mp.mpf(i) / 400
        error = max(error, abs(mp.polyval(coefficients, x) / function(x) - 1))
    print(f"\n/* {function.__doc__}\n   On [{low}, {high}]; relative error {mp.nstr(error, 2)}. */")
    print(f"static const double {function.__name__.upper()}[] = {{")
    for coefficient in reversed(coefficients):
        print(f"    {float(coefficient).hex()},")
    print("};")


if __name__ == "__main__":
    print("/* Written by make_coefficients.py. */\n#pragma once")
    print(f"\n#define HAZARD_PIVOT {HAZARD_PIVOT}.0")
    print_table(exp_remainder, -0.3466, 0.3466, 11)
    print_table(atanh_remainder, 0, 0.02944, 7)
    print_table(hazard_excess, -0.5, 0.5, 30)
    print_table(central_quantile, -3.125, 3.125, 22)
    print_table(tail_quantile, -1.8, 1.8, 30)
