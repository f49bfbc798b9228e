"""Short climbs that need only come near a maximum: from each start, and along a dispersion."""

from typing import NamedTuple

import numpy as np

from quantal._engine.native import NativeKernel
from quantal._solver.ascent import first_radius, maximize
from quantal._solver.directions import NEWTON, MatrixRule
from quantal._solver.objective import Anchored, Likelihood, Objective, Point
from quantal._typing import Array

# Beyond this, the core's simple eigenvalue routine would cost more than Python does.
_MAX_CORE_PARAMETERS = 32
# The core's ways of ending.
_GOOD_ENOUGH, _NOT_FINITE = 0, 3


class RoughEnd(NamedTuple):
    """If it came near enough, `theta` and `value` are one step beyond the last `point`."""

    is_near: bool
    theta: Array
    value: float
    point: Point


def _core_kernel(objective: Likelihood) -> NativeKernel | None:
    """The kernel, if the objective is its plain log-likelihood."""
    kernel, is_plain = objective.kernel, type(objective) is Likelihood and not objective.quadratic
    suits = is_plain and objective.layout.n_params <= _MAX_CORE_PARAMETERS
    return kernel if suits and isinstance(kernel, NativeKernel) and kernel.is_dense else None


def climb_roughly(
    objective: Likelihood,
    theta: Array,
    good_enough: float,
    maxiter: int,
    holds_last: bool = False,
    rule: MatrixRule = NEWTON,
) -> RoughEnd | None:
    """Until the decrement is `good_enough`; None if the start is not finite."""
    n, concave = len(theta), objective.concave
    if rule is NEWTON and (kernel := _core_kernel(objective)) is not None:
        gain = good_enough**2 * objective.weight_unit
        limits = n - holds_last, maxiter, gain, first_radius(concave), 4.0 if concave else 2.0
        how, theta, totals, step = kernel.ascend_roughly(theta, limits)
        score, matrix = totals[1 : 1 + n], totals[1 + n : 1 + n + n * n].reshape(n, n)
        point = Point(theta, totals.item(0), score, matrix)
        if how == _GOOD_ENOUGH:
            return RoughEnd(True, theta + step, point.value + float(score.dot(step)) / 2, point)
        return None if how == _NOT_FINITE else RoughEnd(False, theta, point.value, point)
    target: Objective = objective
    if holds_last:
        target = Anchored(objective, 1e100 * (np.arange(n) == n - 1))
    if not (point := target.evaluate(theta, rule.matrix)).is_finite():
        return None
    end = maximize(target, point, rule, maxiter=maxiter, good_enough=good_enough)
    return RoughEnd(end.status == "converged", end.theta, end.value, end.point)
