"""Short climbs that need only come near a maximum: from each start, and along a dispersion."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from quantal._engine.native import NativeKernel
from quantal._solver.ascent import first_radius, maximize, radius_growth
from quantal._solver.directions import NEWTON, MatrixRule
from quantal._solver.objective import Anchored, Likelihood, Objective, Point
from quantal._typing import Array

# Beyond this, the core's simple eigenvalue routine would cost more than Python does.
_MAX_CORE_PARAMETERS = 32
# The core's ways of ending.
_GOOD_ENOUGH, _NOT_FINITE, _JOINED = 0, 3, 4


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


def _climb_in_core(
    objective: Likelihood,
    kernel: NativeKernel,
    starts: Array,
    good_enough: float,
    maxiter: int,
    is_profile: bool,
) -> list[RoughEnd | None]:
    n, concave = starts.shape[1], objective.concave
    reach = first_radius(concave), radius_growth(concave)
    limits = is_profile, maxiter, objective.weight_unit, good_enough, *reach
    ends, thetas, totals, tops, heights = kernel.ascend_roughly(starts, limits)
    scores, matrices = totals[:, 1 : 1 + n], totals[:, 1 + n :].reshape(len(ends), n, n)
    return [
        None
        if how in (_NOT_FINITE, _JOINED)
        else RoughEnd(
            how == _GOOD_ENOUGH,
            tops[i],
            heights.item(i),
            Point(thetas[i], totals.item(i, 0), scores[i], matrices[i]),
        )
        for i, how in enumerate(ends)
    ]


def _climb(
    objective: Objective, theta: Array, good_enough: float, maxiter: int, rule: MatrixRule
) -> RoughEnd | None:
    if not (point := objective.evaluate(theta, rule.matrix)).is_finite():
        return None
    end = maximize(objective, point, rule, maxiter=maxiter, good_enough=good_enough)
    return RoughEnd(end.status == "converged", end.theta, end.value, end.point)


def climb_roughly(
    objective: Likelihood,
    starts: Sequence[Array],
    good_enough: float,
    maxiter: int,
    rule: MatrixRule = NEWTON,
) -> list[RoughEnd]:
    """From each finite start, until the decrement is `good_enough`.

    A climb that is seen to be heading for the end of the first may be left out.
    """
    if starts and rule is NEWTON and (kernel := _core_kernel(objective)) is not None:
        ends = _climb_in_core(objective, kernel, np.array(starts), good_enough, maxiter, False)
    else:
        ends = [_climb(objective, start, good_enough, maxiter, rule) for start in starts]
    return list(filter(None, ends))


def profile_roughly(
    objective: Likelihood, theta: Array, grid: Array, good_enough: float, maxiter: int
) -> list[RoughEnd]:
    """With the last parameter held at each value in turn, for as long as the starts are finite."""
    if (kernel := _core_kernel(objective)) is not None:
        starts = np.empty((len(grid), len(theta)))
        starts[:], starts[:, -1] = theta, grid
        found = _climb_in_core(objective, kernel, starts, good_enough, maxiter, True)
        return list(filter(None, takewhile(bool, found)))
    held, ends = Anchored(objective, 1e100 * (np.arange(len(theta)) == len(theta) - 1)), []
    for value in grid:
        if not (end := _climb(held, np.append(theta[:-1], value), good_enough, maxiter, NEWTON)):
            break
        theta = end.theta
        ends.append(end)
    return ends
