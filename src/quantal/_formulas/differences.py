"""Derivatives of a row-by-row function of which nothing else is known."""

from collections.abc import Callable

import numpy as np

from quantal._typing import Array

_FIRST_STEP = 2.0**-8  # of the variable's spread
_SHRINK = 8
_MAX_STEPS = 14
# Relative errors: at which a row needs no shorter step, and beyond which it has no derivative.
_GOOD, _TOLERABLE = 1e-8, 1e-5


def differentiate(function: Callable[[Array], Array], x: Array) -> Array:
    """Each row takes the step at which its estimated error is least; NaN if that is large.

    Central differences are used where they settle. Beside a jump, or at the edge of the function's
    domain, only a one-sided one does.
    """
    at = function(x)
    spread = float(x.std()) or float(np.abs(x).max()) or 1.0
    # Along the first axis: central, forward, backward.
    best, least = np.zeros((3, *at.shape)), np.full((3, *at.shape), np.inf)
    orders = np.reshape([_SHRINK**2, _SHRINK, _SHRINK], (3, *[1] * at.ndim))
    # A value near 0 may have come from large ones, and so carry their rounding.
    size = np.abs(at) + np.abs(at).mean(axis=-1, keepdims=True)
    floor, before = 1e-3 * size / spread, None
    for k in range(_MAX_STEPS):
        step = spread * _FIRST_STEP / _SHRINK**k
        low, high = x - step, x + step
        below, above = function(low), function(high)
        now = np.array(
            [(above - below) / (high - low), (above - at) / (high - x), (at - below) / (x - low)]
        )
        if before is not None:
            # Richardson's correction, whose size also bounds what remains.
            correction = (now - before) / (orders - 1)
            error = np.abs(correction) + 2e-16 * size / step
            is_better = error < least
            best[is_better], least[is_better] = (now + correction)[is_better], error[is_better]
            if (least[0] <= _GOOD * (np.abs(best[0]) + floor)).all():
                break
        before = now
    return np.select(list(least <= _TOLERABLE * (np.abs(best) + floor)), list(best), np.nan)
