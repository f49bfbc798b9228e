"""Profile intervals for spreads and correlations, which are not linear in the parameters.

Whatever maximises the likelihood less a multiple of (g - c)^2 also maximises it among the points
that share its g. So that pull, towards one c after another, traces the profile of g. It needs no
constraint, and passes a variance of 0 or a correlation of 1 like any other value.
"""

import math
from itertools import combinations

import numpy as np

from quantal._inference.fit import Fit
from quantal._inference.spreads import Spreads
from quantal._solver.convergence import Stopping
from quantal._solver.dense import maximize_dense
from quantal._solver.objective import Likelihood, Point, Wanted
from quantal._typing import Array

_STOPPING = Stopping(40, 1e-4)
# The pull moves out by doubling, at most so often.
_MOST_DOUBLINGS = 24
# In standard errors, or in these where a parameter has none: of a correlation, and of a predictor.
_LIMIT_ERROR, _USUAL_CORRELATION, _USUAL_LOADING = 1e-5, 0.3, 0.2
# This near to an edge of its range, in those units, a parameter is on it.
_AT_EDGE = 1e-9


class _Pulled:
    """Implements `Objective`. g is a variance or a correlation, over its `scale`."""

    concave = constant_hessian = False
    integrates, target = True, 0.0

    def __init__(self, fit: Fit, inner: Likelihood, block: Spreads, which: int) -> None:
        self._inner, self._block, self._which = inner, block, which
        self._rows, self.sensitivity = fit.natural_by_working[block.params], inner.sensitivity
        _, gradient, _ = self._derivatives(fit.estimate.theta, 1.0)
        self.scale = math.sqrt(abs(gradient @ fit.estimate.inverse_information @ gradient))
        if not (self.scale > 0 and fit.estimable[block.start + which]):
            size = np.abs(block.unpack(np.abs(self._rows).max(axis=1))[which % block.order]).max()
            self.scale = (_USUAL_LOADING * size) ** 2 if self.is_variance else _USUAL_CORRELATION

    @property
    def is_variance(self) -> bool:
        return self._which < self._block.order

    def _derivatives(self, theta: Array, scale: float) -> tuple[float, Array, Array]:
        block, which, packed = self._block, self._which, self._rows @ theta
        if self.is_variance:
            own = np.tril_indices(block.order)[1] == which
            value, gradient, hessian = packed[own] @ packed[own], 2 * own * packed, 2 * np.diag(own)
        else:
            value, gradient = block.values(packed)[which], block.jacobian(packed)[which]
            hessian = block.hessians(packed)[which]
        rows = self._rows
        return value / scale, gradient @ rows / scale, rows.T @ hessian @ rows / scale

    def g(self, theta: Array) -> float:
        return self._derivatives(theta, self.scale)[0]

    def evaluate(self, theta: Array, matrix: Wanted) -> Point:
        _, value, score, information = point = self._inner.evaluate(theta, matrix)
        g, gradient, hessian = self._derivatives(theta, self.scale)
        gap, unit = g - self.target, self.unit(point)
        if information is not None:
            information = information + unit * (np.outer(gradient, gradient) + gap * hessian)
        return Point(theta, value - unit * gap**2 / 2, score - unit * gap * gradient, information)

    def unit(self, point: Point) -> float:
        return self._inner.unit(point)

    def predictor_change(self, point: Point, step: Array) -> float:
        return self._inner.predictor_change(point, step)

    def without_overshoot(self, point: Point, step: Array) -> Array:
        return step


def _limit(fit: Fit, pulled: _Pulled, critical: float, sign: int) -> float:
    """That of g itself; NaN if the profile could not be followed."""
    from scipy.optimize import brentq

    edge = (math.inf if sign > 0 else 0.0) if pulled.is_variance else float(sign)
    inside, unit = fit.estimate.theta, fit.spec.weight_unit
    last, centre, is_best = inside, pulled.g(inside), True

    def excess(distance: float) -> float:
        """Of the root of the likelihood-ratio statistic, over its critical value."""
        nonlocal inside, last, is_best
        pulled.target = centre + sign * distance
        if not (point := pulled.evaluate(inside, "observed")).is_finite():
            raise ArithmeticError
        run = maximize_dense(pulled, point, _STOPPING)
        last, fall = run.theta, (fit.estimate.objective - run.value) / unit
        root = math.sqrt(max(2 * fall - (pulled.g(last) - pulled.target) ** 2, 0))
        # Only at the limit itself must the point be the best.
        inside, is_best = (
            last if root < critical else inside,
            run.status not in ("maxiter", "stalled"),
        )
        return root - critical

    near, far = 0.0, 2 * critical
    try:
        for _ in range(_MOST_DOUBLINGS):
            if abs(pulled.g(inside) - edge / pulled.scale) < _AT_EDGE:
                break
            if excess(far) > 0:
                excess(brentq(excess, near, far, xtol=_LIMIT_ERROR))
                return pulled.g(last) * pulled.scale if is_best else math.nan
            near, far = far, 2 * far
    except (ArithmeticError, ValueError):
        return math.nan
    return edge


def spread_limits(fit: Fit, objective: Likelihood, block: Spreads, critical: float) -> Array:
    """The intervals within which the root of the likelihood-ratio statistic is below `critical`."""

    def of(which: int) -> list[float]:
        pulled = _Pulled(fit, objective, block, which)
        return [_limit(fit, pulled, critical, sign) for sign in (-1, 1)]

    spreads = np.sqrt([of(which) for which in range(block.order)])
    # Where a spread may be 0, any correlation with it does as well as any other.
    pairs = enumerate(combinations(spreads[:, 0], 2), block.order)
    return np.array([*spreads, *([-1, 1] if 0 in lows else of(which) for which, lows in pairs)])
