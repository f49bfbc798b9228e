"""Fits to a loose tolerance, which need only come near a maximum."""

from collections.abc import Sequence
from typing import NamedTuple

from quantal._solver.acceleration import core
from quantal._solver.convergence import Stopping
from quantal._solver.dense import maximize_dense
from quantal._solver.directions import NEWTON, StepRule
from quantal._solver.objective import Likelihood, Objective, Point
from quantal._typing import Array

# A start that needs more steps than this is not worth following.
MAX_STEPS = 40


class LooseFit(NamedTuple):
    """If it came near enough, `theta` and `value` are one step beyond the last `point`."""

    is_near: bool
    theta: Array
    value: float
    point: Point


def fit_loosely(
    objective: Objective,
    theta: Array,
    tolerance: float,
    maxiter: int = MAX_STEPS,
    rule: StepRule = NEWTON,
) -> LooseFit | None:
    """Until the decrement is within the `tolerance`; None if the start is not finite."""
    if not (point := objective.evaluate(theta, rule.matrix)).is_finite():
        return None
    run = maximize_dense(objective, point, Stopping(maxiter, loose_tolerance=tolerance), rule)
    return LooseFit(run.status == "converged", run.theta, run.value, run.point)


def fit_each_loosely(
    objective: Likelihood,
    starts: Sequence[Array],
    tolerance: float,
    maxiter: int = MAX_STEPS,
    rule: StepRule = NEWTON,
) -> list[LooseFit]:
    """The same from each finite start. One that heads for the first's maximum may be left out."""
    stopping = Stopping(maxiter, loose_tolerance=tolerance)
    found = core.each_in_core(objective, starts, stopping) if starts and rule is NEWTON else None
    if found is None:
        fits = (fit_loosely(objective, start, tolerance, maxiter, rule) for start in starts)
        return list(filter(None, fits))
    n, totals = len(starts[0]), found.totals
    scores, matrices = totals[:, 1 : 1 + n], totals[:, 1 + n :].reshape(len(starts), n, n)
    return [
        LooseFit(
            outcome == core.CONVERGED,
            found.estimates[i],
            found.loglikes[i],
            Point(found.params[i], totals.item(i, 0), scores[i], matrices[i]),
        )
        for i, outcome in enumerate(found.outcomes)
        if outcome not in (core.NOT_FINITE, core.REDUNDANT)
    ]
