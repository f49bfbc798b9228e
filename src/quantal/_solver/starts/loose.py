"""Short climbs that need only come near a maximum: from each start, and along a dispersion."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quantal import _core
from quantal._engine.native import NativeKernel
from quantal._solver.directions import NEWTON, MatrixRule
from quantal._solver.newton import first_radius, maximize, radius_growth
from quantal._solver.objective import Anchored, Likelihood, Objective, Point
from quantal._typing import Array

# Beyond this, the core's simple eigenvalue routine would cost more than Python does.
_MAX_CORE_PARAMETERS = 32
# The core's ways of ending.
_GOOD_ENOUGH, _NOT_FINITE, _JOINED = 0, 3, 5


class LooseFit(NamedTuple):
    """If it came near enough, `theta` and `value` are one step beyond the last `point`."""

    is_near: bool
    theta: Array
    value: float
    point: Point


class ProfilePoint(NamedTuple):
    """A point of a profile. `slope` is in the direction in which that was traced."""

    theta: Array
    value: float
    slope: float
    # Where the rows were last evaluated, and what one more step should gain from there.
    visited: Array
    gain: float


def _core_kernel(objective: Likelihood) -> NativeKernel | None:
    """The kernel, if the objective is its plain log-likelihood."""
    kernel, is_plain = objective.kernel, type(objective) is Likelihood and not objective.quadratic
    suits = is_plain and objective.layout.n_params <= _MAX_CORE_PARAMETERS
    return kernel if suits and isinstance(kernel, NativeKernel) and kernel.is_dense else None


def _options(
    objective: Likelihood, loose_tolerance: float, maxiter: int
) -> tuple[int, float, float, float, float, float, float, bool]:
    reach = first_radius(objective.concave), radius_growth(objective.concave)
    return (
        maxiter,
        1e-6,
        loose_tolerance,
        objective.sensitivity,
        objective.weight_unit,
        *reach,
        False,
    )


def _climb(
    objective: Objective, theta: Array, loose_tolerance: float, maxiter: int, rule: MatrixRule
) -> LooseFit | None:
    if not (point := objective.evaluate(theta, rule.matrix)).is_finite():
        return None
    end = maximize(objective, point, rule, maxiter=maxiter, loose_tolerance=loose_tolerance)
    return LooseFit(end.status == "converged", end.theta, end.value, end.point)


def maximize_loosely(
    objective: Likelihood,
    starts: Sequence[Array],
    loose_tolerance: float,
    maxiter: int,
    rule: MatrixRule = NEWTON,
) -> list[LooseFit]:
    """From each finite start, until the decrement is `loose_tolerance`.

    A climb that is seen to be heading for the end of the first may be left out.
    """
    if not starts or rule is not NEWTON or (kernel := _core_kernel(objective)) is None:
        found = (_climb(objective, start, loose_tolerance, maxiter, rule) for start in starts)
        return list(filter(None, found))
    n, options = len(starts[0]), _options(objective, loose_tolerance, maxiter)
    ends, heights, tops, thetas, totals = _core.maximize_each(
        kernel.problem, np.array(starts), kernel.n_threads, options
    )
    scores, matrices = totals[:, 1 : 1 + n], totals[:, 1 + n :].reshape(len(ends), n, n)
    return [
        LooseFit(
            how == _GOOD_ENOUGH,
            tops[i],
            heights[i],
            Point(thetas[i], totals.item(i, 0), scores[i], matrices[i]),
        )
        for i, how in enumerate(ends)
        if how not in (_NOT_FINITE, _JOINED)
    ]


def trace_profile(
    objective: Likelihood, theta: Array, grid: Array, loose_tolerance: float, maxiter: int
) -> list[ProfilePoint]:
    """With the last parameter held at each value in turn, for as long as the starts are finite.

    The grid leads away from `theta`.
    """
    if not len(grid):
        return []
    sign = 1.0 if grid[0] > theta[-1] else -1.0
    if (kernel := _core_kernel(objective)) is None:
        return list(_profile(objective, theta, grid, sign, loose_tolerance, maxiter))
    starts = np.empty((len(grid), len(theta)))
    starts[:], starts[:, -1] = theta, grid
    n, options = len(theta), _options(objective, loose_tolerance, maxiter)
    ends, heights, tops, visited, totals = _core.maximize_each(
        kernel.problem, starts, kernel.n_threads, options, np.arange(n) == n - 1
    )
    slopes = totals[:, n] - np.einsum("ij,ij->i", totals[:, -n:], tops - visited)
    gains = (heights - totals[:, 0]).tolist()
    stops = list(map(ProfilePoint, tops, heights, (sign * slopes).tolist(), visited, gains))
    return stops[: ends.index(_NOT_FINITE)] if _NOT_FINITE in ends else stops


def _profile(
    objective: Likelihood,
    theta: Array,
    grid: Array,
    sign: float,
    loose_tolerance: float,
    maxiter: int,
) -> Iterator[ProfilePoint]:
    held = Anchored(objective, 1e100 * (np.arange(len(theta)) == len(theta) - 1))
    for last in grid:
        if not (end := _climb(held, np.append(theta[:-1], last), loose_tolerance, maxiter, NEWTON)):
            return
        _, theta, value, point = end
        assert point.matrix is not None
        slope = float(point.score[-1] - point.matrix[-1, :-1] @ (theta - point.theta)[:-1])
        yield ProfilePoint(theta, value, sign * slope, point.theta, value - point.value)
