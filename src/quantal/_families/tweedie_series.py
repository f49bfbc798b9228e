"""The sums over the number of claims in Tweedie's density and tails.

With the rate lambda = y^(2 - p) / ((2 - p) phi) and the shape alpha = (2 - p) / (p - 1), y times
the density at y = mu is the sum over j >= 1 of

    sqrt(alpha) / (2 pi) exp(-(1 + alpha) B - stirling_error(j) - stirling_error(j alpha)),

where B = j log(j / lambda) + lambda - j. The terms form a bell of width sqrt(lambda / (1 + alpha)).
Where that is wide, the trapezoid rule on every so many is exact to rounding.
"""

from collections.abc import Iterator

import numpy as np

from quantal._families.jet import Jet, add_terms
from quantal._families.stirling import LOG_SQRT_2PI, stirling_terms
from quantal._typing import Array

_NEGLIGIBLE = 1e-18
# Beyond this (2 - p) lambda, the saddlepoint expansion's first correction leaves under 1e-13. The
# bell must also be too wide to show the lattice of the counts.
_EXPANSION_START, _SMOOTH_VARIANCE = 1e6, 16


def _poisson_deviance(j: Array, log_rate: Array) -> Array:
    excess = j - (rate := np.exp(log_rate))
    half = excess / (j + rate)
    series = half * (excess + j * half**2 * np.polyval(2 / np.arange(25, 1, -2), half**2))
    return np.asarray(np.where(np.abs(half) < 0.2, series, j * (np.log(j) - log_rate) - excess))


def _term(j: Array, log_rate: Array, shape: Array) -> Array:
    """Its logarithm without the constant, and that one's two derivatives by log alpha."""
    deviance = _poisson_deviance(j, log_rate)
    terms: Array = -stirling_terms(np.log(j * shape)) - shape * deviance
    terms[0] -= deviance + stirling_terms(np.log(j))[0]
    return terms


def _grid(rate: Array, shape: Array) -> tuple[Array, Array]:
    """The largest term's place, and the step between those that are taken."""
    mode = np.maximum(np.round(rate + 1 / (24 * np.maximum(rate, 1))), 1)
    return mode, np.maximum(np.sqrt(rate / (1 + shape)) // 2, 1)


def _outwards(mode: Array, step: Array, matters: Array) -> Iterator[tuple[Array, Array]]:
    """Rows and their next offsets, on each side while the caller says that a row `matters`."""
    for side in (-1, 1):
        rows, offset = np.arange(len(mode)), side * step
        while len(rows := rows[mode[rows] + offset[rows] >= 1]):
            yield rows, offset[rows]
            rows, offset = rows[matters[rows]], offset + side * step


def _summed(log_rate: Array, shape: Array) -> Array:
    rate, spread = np.exp(log_rate), 1 + shape
    mode, step = _grid(rate, shape)
    top, matters, sums = _term(mode, log_rate, shape), rate > 0, np.zeros((7, len(rate)))
    sums[0], sums[1] = 1, top[2]
    for rows, x in _outwards(mode, step, matters):
        value, slope, bend = _term(mode[rows] + x, log_rate[rows], shape[rows])
        weight, g = np.exp(value - top[0, rows]), slope - top[1, rows]
        sums[:, rows] += weight * np.array([1 + 0 * x, bend, x, g, x * x, x * g, g * g])
        matters[rows] = weight > _NEGLIGIBLE
    bend, x, g, xx, xg, gg = sums[1:] / sums[0]
    value = top[0] + np.log(sums[0] * step * np.sqrt(shape)) - 2 * LOG_SQRT_2PI
    excess = mode - rate + x
    by_rate, cross = spread * (spread * (xx - x * x) - rate), shape * excess + spread * (xg - x * g)
    return np.array([value, spread * excess, 0.5 + top[1] + g, by_rate, cross, bend + gg - g * g])


def _expanded(log_rate: Array, shape: Array) -> Array:
    share, small = 1 / (1 + shape), np.exp(-log_rate) / 24
    drift = share * (1 - share)
    correction, tilt = -(2 + 2 / shape + share) * small, (2 / shape + drift) * small
    value = (log_rate + np.log(shape * share)) / 2 - LOG_SQRT_2PI + correction
    bend = -drift / 2 - (2 / shape + drift * (1 - 2 * share)) * small
    return np.array([value, 0.5 - correction, share / 2 + tilt, correction, -tilt, bend])


def log_series(log_rate: Jet, log_shape: Jet, wanted: Array) -> Jet:
    """The logarithm of that sum; 0 in the rows that are not `wanted`."""
    shape, fields = np.exp(log_shape.value), np.zeros((6, len(wanted)))
    start = np.maximum(_EXPANSION_START / shape, _SMOOTH_VARIANCE) * (1 + shape)
    is_summed = log_rate.value <= np.log(start)
    for rows, function in (wanted & is_summed, _summed), (wanted & ~is_summed, _expanded):
        fields[:, rows] = function(log_rate.value[rows], shape[rows])
    value, by_rate, by_shape, rate_bend, cross, shape_bend = fields
    parts = (
        log_rate.chain(value, by_rate, rate_bend),
        log_shape.chain(0 * value, by_shape, shape_bend),
    )
    apart, u, v = parts[0].plus(parts[1]), log_rate.slope, log_shape.slope

    def curvature(k: int, m: int) -> Array | None:
        crossed = (-cross * u[i] * v[j] for i, j in ((k, m), (m, k)) if i in u and j in v)
        return add_terms(apart.curvature(k, m), *crossed)

    return apart._replace(curvature=curvature)


def tail_series(rate: Array, own_rate: Array, shape: Array, x: Array, is_upper: Array) -> Array:
    """The chance of at least one claim and a total below x scales, or above it where `is_upper`.

    In the smaller tail, the terms peak near the rate that y itself would have as a mean.
    """
    from scipy.special import gammainc, gammaincc

    def term(j: Array, rows: Array) -> Array:
        log_j, size, at = np.log(j), j * shape[rows], x[rows]
        chance = -_poisson_deviance(j, np.log(rate[rows])) - log_j / 2 - stirling_terms(log_j)[0]
        beyond = np.where(is_upper[rows], gammaincc(size, at), gammainc(size, at))
        return np.asarray(np.exp(chance - LOG_SQRT_2PI) * beyond)

    mode, step = _grid(own_rate, shape)
    total, matters = term(mode, np.arange(len(x))), np.ones(len(x), bool)
    for rows, offset in _outwards(mode, step, matters):
        total[rows] += (found := term(mode[rows] + offset, rows))
        matters[rows] = found > _NEGLIGIBLE * total[rows]
    return np.asarray(total * step)
