"""Newton's method on the parameters and the effects together. Early steps take a rough solve."""

import math
from typing import Literal, NamedTuple

import numpy as np

from quantal._engine.cholesky import Cholesky, factorize
from quantal._errors import DataError
from quantal._solver.newton import (
    ERROR_MARGIN,
    MAX_BACKTRACKS,
    SUFFICIENT_GAIN,
    Iteration,
    is_close,
)
from quantal._solver.task import Settings, Task
from quantal._structures.absorbed.schur import ACCURACY, Coefficients, Reduced, SchurComplement
from quantal._structures.absorbed.separation import separated_rows
from quantal._typing import Array

_ROUGH, _SHORT = 1e-2, 0.1
_FIRST_RADIUS = 20.0
# Least squares takes one step, with a finer solve, unless it leaves less than this of any squares.
_SINGLE_SOLVE, _FEW_DIGITS = 1e-2, 1e-4


class End(NamedTuple):
    """Where a climb stopped. `reduced` is from before the last step."""

    status: Literal["converged", "separated", "stalled", "maxiter"]
    loglike: float
    reduced: Reduced
    history: list[Iteration]
    separated: Array | None = None


def _search(
    schur: SchurComplement,
    step: Coefficients,
    before: float,
    gain: float,
    length: float,
    movement: float,
) -> tuple[float, float] | None:
    """Coefficients as far as raises the likelihood enough. Gives that length and likelihood."""
    for _ in range(MAX_BACKTRACKS):
        trial = schur.at.plus(step, length)
        loglike, score, matrix, _ = schur.evaluate(trial)
        rise = loglike - before
        # Rounding may hide the gain of a step that is too short to have gone wrong.
        is_safe = length * movement < 1e-3
        is_enough = rise >= SUFFICIENT_GAIN * length * gain - 1e-12 * abs(before)
        if math.isfinite(loglike + score.sum() + np.trace(np.asarray(matrix))) and (
            is_safe or is_enough
        ):
            schur.at = trial
            return length, loglike
        length *= 0.4
    return None


def _information_change(schur: SchurComplement, covariance: Array, gain: float) -> float:
    """A bound on what a step does to the slopes' information, relatively.

    Among very many levels a few keep moving, but their rows hold little of it. By Cauchy and
    Schwarz the change is at most the step's length times the largest standardised row.
    """
    if (spans := schur.spans()) is None or len(covariance) > schur.width:
        return math.inf
    return math.sqrt(gain * float(spans @ np.abs(covariance) @ spans))


def climb(
    schur: SchurComplement,
    task: Task,
    settings: Settings,
    free: Array,
    loose_tolerance: float = 0.0,
) -> End:
    """Climb in the effects and the `free` parameters, until the decrement is `loose_tolerance`."""
    family, tolerance, history = schur.layout.family, settings.tolerance, list[Iteration]()
    if not math.isfinite(schur.evaluate().loglike):
        raise DataError(
            "The log-likelihood overflows at the starting values. Check start_params, the offset, "
            "weights and outcome for extreme values."
        )
    finest, radius = min(ACCURACY, max(tolerance / 10, 1e-12)), _FIRST_RADIUS
    last_gain = last_decrement = last_movement = math.inf
    next_proof, is_bound_tight = 3, False

    def record(loglike: float, length: float) -> None:
        history.append(Iteration(loglike, length, decrement, "newton"))
        if settings.report:
            settings.report(history[-1], schur.layout.to_natural(task.layout, schur.at.theta))

    while True:
        # After a short step, the next may be the last.
        accuracy = finest if last_movement < _SHORT else _ROUGH
        accuracy = finest * _SINGLE_SOLVE if family.quadratic else accuracy
        reduced = schur.reduce(accuracy, not family.quadratic)
        factor, change = factorize(reduced.information[np.ix_(free, free)]), np.zeros(len(free))
        change[free] = factor.solve(reduced.score[free])
        step = schur.step(reduced, change)
        gain = max(reduced.own_gain + float(reduced.score @ change), 0.0)
        unit = (
            max(-2 * reduced.loglike / task.nobs, 1e-300) if family.quadratic else task.weight_unit
        )
        decrement = math.sqrt(gain / unit)
        is_exact = reduced.is_exact and isinstance(factor, Cholesky)
        if family.quadratic:
            # It is solved if few digits cancelled, or else once its steps stop shrinking.
            left = 1 + gain / (2 * reduced.loglike) if reduced.loglike else 0.0
            is_done = min(reduced.retained, left) > _FEW_DIGITS or gain >= last_gain / 100
            movement = 0.0
        else:
            movement = bound = schur.movement_bound(step)
            is_plain = bound < min(radius, last_movement / 2) and not 1 < bound / tolerance < 10
            if not (is_plain and is_bound_tight):
                movement = schur.movement(step)
                is_bound_tight = bound < 5 * movement
            is_done = decrement < 1 and is_close(decrement, last_decrement, movement, tolerance)
            if not is_done and decrement * movement <= ERROR_MARGIN * tolerance and free.all():
                is_done = _information_change(schur, factor.inverse, gain) <= tolerance
        if (is_done and is_exact and accuracy <= finest) or decrement < loose_tolerance:
            schur.at = schur.at.plus(step)
            if len(history) < settings.maxiter:
                record(reduced.loglike + gain / 2, 1.0)
            return End("converged", reduced.loglike + gain / 2, reduced, history)
        is_slow = movement > max(last_movement / 2, 1e-3)
        if is_slow and len(history) >= next_proof:
            if (rows := separated_rows(schur, step, decrement < 0.1)) is not None:
                return End("separated", reduced.loglike, reduced, history, rows)
            next_proof = len(history) + 2
        if len(history) >= settings.maxiter:
            return End("maxiter", reduced.loglike, reduced, history)
        allowed = 1.0 if movement <= radius else radius / movement
        if (found := _search(schur, step, reduced.loglike, gain, allowed, movement)) is None:
            return End("stalled", reduced.loglike, reduced, history)
        radius *= 4 if found[0] == allowed < 1 else 1
        last_gain, last_decrement, last_movement = gain, decrement or 1e-300, movement
        record(found[1], found[0])
