"""The profile likelihood of one parameter on a grid, and where its peaks lie."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quantal._solver.acceleration import core
from quantal._solver.convergence import Stopping
from quantal._solver.objective import Damped, Likelihood
from quantal._solver.starts.loose import fit_loosely
from quantal._typing import Array

# The spacing of a grid of logarithms. With the slopes at its points, a cubic shows a peak between
# them. The coarse one serves where it need only show that there is none, or rows are very many.
FINE, COARSE = 1.0, 2.0
# Each point is found to within this decrement, which is ample to rank peaks; or these steps.
POINT_TOLERANCE, _MAX_STEPS = 0.3, 30
# A cubic is monotone if its slopes at both ends are within this many times their mean. A peak
# rises less than that above its ends, too.
_MONOTONE_SLOPE = 3
# Where a cubic's slope is looked at, between two points.
_SHARES = [i / 8 for i in range(1, 9)]
# A curvature that no step can move against.
_RIGID = 1e100


class ProfilePoint(NamedTuple):
    """The maximum with the parameter held `at` a value. `slope` is in the direction of travel."""

    at: float
    theta: Array
    value: float
    slope: float
    # Where the rows were last evaluated, and what one more step should gain from there.
    visited: Array | None = None
    gain: float = 0.0
    # Any effects that go with `theta`.
    effects: Array | None = None


def grid(start: float, end: float, step: float) -> Array:
    """From one step past the start to about the end; empty if the end lies the other way."""
    return np.arange(start + step, end + step / 2, step)


def trace_profile(
    objective: Likelihood,
    position: int,
    theta: Array,
    values: Array,
    tolerance: float = POINT_TOLERANCE,
    maxiter: int = _MAX_STEPS,
) -> list[ProfilePoint]:
    """With a parameter held at each value in turn, for as long as the starts are finite.

    The values lead away from `theta`.
    """
    if not len(values):
        return []
    n, sign = len(theta), 1.0 if values[0] > theta[position] else -1.0
    starts, is_held = np.empty((len(values), n)), np.zeros(n, dtype=bool)
    starts[:], starts[:, position], is_held[position] = theta, values, True
    stopping = Stopping(maxiter, loose_tolerance=tolerance)
    if found := core.each_in_core(objective, starts, stopping, is_held):
        outcomes, loglikes, estimates, visited, totals = found
        crosses = totals[:, 1 + n + position :: n]
        slopes = totals[:, 1 + position] - np.einsum("ij,ij->i", crosses, estimates - visited)
        gains = (loglikes - totals[:, 0]).tolist()
        fields = values.tolist(), estimates, loglikes, (sign * slopes).tolist(), visited, gains
        points = list(map(ProfilePoint, *fields))
        return points[: outcomes.index(core.NOT_FINITE)] if core.NOT_FINITE in outcomes else points

    held, points = Damped(objective, _RIGID * is_held), []
    for at in values.tolist():
        if not (fit := fit_loosely(held, np.where(is_held, at, theta), tolerance, maxiter)):
            break
        _, theta, value, point = fit
        assert point.matrix is not None
        cross = point.matrix[position] * ~is_held
        slope = float(point.score[position] - cross @ (theta - point.theta))
        points.append(
            ProfilePoint(at, theta, value, sign * slope, point.theta, value - point.value)
        )
    return points


def _first_turn(start: float, rise: float, end: float) -> float | None:
    """The share of the way by which a cubic with these slopes, and this mean slope, has peaked."""
    low, high = (start, end) if start < end else (end, start)
    if _MONOTONE_SLOPE * rise <= low <= high <= 0 or 0 < low <= high <= _MONOTONE_SLOPE * rise:
        return None
    was_rising = start > 0
    for t in _SHARES:
        is_rising = (1 - t) * (6 * t * rise + (1 - 3 * t) * start) + t * (3 * t - 2) * end > 0
        if was_rising and not is_rising:
            return t
        was_rising = is_rising
    return None


def peaks(points: list[ProfilePoint]) -> Iterator[tuple[ProfilePoint, float]]:
    """The point nearest each further maximum, and a generous bound on that maximum."""
    for a, b in pairwise(points):
        turn = _first_turn(a.slope, (b.value - a.value) / min(abs(b.at - a.at), COARSE), b.slope)
        if turn or (b is points[-1] and b.slope > 0):
            nearest = a if turn and turn <= 0.5 and a.slope > 0 else b
            yield nearest, max(end.value + _MONOTONE_SLOPE * abs(end.slope) for end in (a, b))
