"""The solver's loop: choose a step, test for convergence, and search along it."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from quantal._engine.cholesky import Cholesky, Spectrum
from quantal._solver.directions import NEWTON, Direction, MatrixRule, bears_rounding
from quantal._solver.objective import Objective, Point, Wanted
from quantal._typing import Array

DEFAULT_TOLERANCE = 1e-6
# The last step aims at an error this far within the tolerance.
ERROR_MARGIN = 0.01
SUFFICIENT_GAIN = 1e-4
MAX_BACKTRACKS = 40
# Steps that gain no more than this, and yet stay long, are heading for infinity.
_NO_GAIN = 1e-10


class Iteration(NamedTuple):
    """One step of the solver.

    Attributes
    ----------
    llf : float
        The log-likelihood after the step, with its penalty if there is one.
    step : float
        The share of the full step that the line search took.
    decrement : float
        The length of the full step, in standard errors.
    method : str
        The rule that chose the step.
    """

    llf: float
    step: float
    decrement: float
    method: str


class Ascent(NamedTuple):
    """Where the solver stopped. If it converged, `theta` is one last step beyond `point`."""

    status: Literal["converged", "diverging", "stalled", "maxiter", "slow"]
    theta: Array
    value: float
    point: Point
    direction: Direction
    history: list[Iteration]


def line_search(
    objective: Objective,
    point: Point,
    step: Array,
    length: float,
    movement: float,
    matrix: Wanted,
) -> tuple[Point, float] | None:
    """Shorten the step until the objective rises enough; None if it never does."""
    slope = float(point.score @ step)
    for _ in range(MAX_BACKTRACKS):
        trial = objective.evaluate(point.theta + length * step, matrix)
        shrink = 0.25
        if trial.is_finite():
            gain = trial.value - point.value
            if gain >= SUFFICIENT_GAIN * length * slope:
                return trial, length
            # Where rounding hides the gain, the slope still shows whether the step went too far.
            is_hidden = length * movement < 1e-3 or gain >= -1e-12 * abs(point.value)
            if is_hidden and trial.score @ step >= -0.9 * slope:
                return trial, length
            if length * slope > gain:
                shrink = 0.5 * length * slope / (length * slope - gain)
        length *= min(max(shrink, 0.1), 0.5)
    return None


def first_radius(concave: bool) -> float:
    """How far a predictor may move in one step, at first; longer steps could land on a plateau."""
    return 100.0 if concave else 8.0


def radius_growth(concave: bool) -> float:
    """What a step that succeeds at the full radius multiplies it by."""
    return 4.0 if concave else 2.0


def is_close(decrement: float, previous: float, hessian_change: float, tolerance: float) -> bool:
    """Whether the last step leaves both the estimate and its Hessian within the tolerance.

    The step's error is about its length times the change in the Hessian along it.
    """
    if hessian_change <= tolerance:
        return decrement * hessian_change <= ERROR_MARGIN * tolerance
    # The bound on that change can be far too high. Steps that have stopped shrinking are noise.
    return previous / 10 < decrement <= ERROR_MARGIN * tolerance and hessian_change <= 1e-4


def maximize(
    objective: Objective,
    point: Point,
    rule: MatrixRule = NEWTON,
    *,
    maxiter: int = 100,
    tolerance: float = DEFAULT_TOLERANCE,
    loose_tolerance: float = 0.0,
    is_bounded: bool = False,
    patience: float = math.inf,
    report: Callable[[Iteration, Array], None] | None = None,
) -> Ascent:
    """Climb from a point that was evaluated for `rule`.

    A rough fit may stop at a decrement of `loose_tolerance`, whatever else is true. If the maximum
    `is_bounded`, tiny gains are no sign of a runaway. After `patience` steps, the ascent is
    ``"slow"`` if Newton's steps are long and have stopped shrinking.
    """
    history: list[Iteration] = []
    radius = math.inf if objective.quadratic else first_radius(objective.concave)
    previous, last_movement, n_idle, n_exact = math.inf, math.inf, 0, 0
    before = point

    def record(point: Point, length: float) -> None:
        history.append(Iteration(point.value, length, decrement, name))
        if report:
            report(history[-1], point.theta)

    while True:
        direction, name = rule.direction(point), rule.name
        step, factor = direction
        gain = max(float(point.score @ step), 0.0)
        decrement = math.sqrt(gain / objective.unit(point))
        movement = objective.movement(point, step)
        is_exact = rule is NEWTON and isinstance(factor, Cholesky)
        n_exact = n_exact + 1 if is_exact else 0
        # One Newton step solves least squares, and a second refines it.
        is_done = n_exact > 1 if objective.quadratic else is_exact and decrement < 1 and (
            is_close(decrement, previous, movement * objective.sensitivity, tolerance)
        )  # fmt: skip
        if is_done or decrement < loose_tolerance:
            last = point._replace(theta=point.theta + step, value=point.value + gain / 2)
            if len(history) < maxiter:
                record(last, 1.0)
            return Ascent("converged", last.theta, last.value, point, direction, history)

        floor = _NO_GAIN + 1e-15 * abs(point.value) / objective.unit(point)
        is_idle = rule is NEWTON and decrement**2 < floor and decrement < 1.2 * previous + 1e-12
        n_idle = n_idle + 1 if is_idle and not is_bounded else 0
        if n_idle == 3 or len(history) >= maxiter:
            status: Literal["diverging", "maxiter"] = "diverging" if n_idle == 3 else "maxiter"
            return Ascent(status, point.theta, point.value, point, direction, history)
        is_long, last_movement = movement > max(0.1, last_movement / 4), movement
        if rule is NEWTON and len(history) >= patience and is_long:
            return Ascent("slow", point.theta, point.value, point, direction, history)
        if isinstance(factor, Spectrum) and rule is NEWTON and decrement < 1e-3:
            step = _leave_saddle(point, step, factor)
            movement = objective.movement(point, step)
        elif movement > 2:
            step = objective.tempered(point, step)
            movement = objective.movement(point, step)
        elif n_exact > 1 and objective.integrates:
            step = _curved(before, point, direction)
        before = point

        # Other rules hand over to Newton's when its one Hessian is expected to be the last.
        expected = decrement * min(decrement / previous, 1) if history else decrement
        is_slow = len(history) >= min(maxiter / 2, rule.max_steps)
        change = movement * objective.sensitivity * expected / (decrement or 1)
        is_near = expected < ERROR_MARGIN * tolerance or (expected < 1 and change < tolerance / 2)
        if rule is not NEWTON and rule.is_newton:
            # Convergence is quadratic, and an exact matrix too early costs less than one too late.
            shrinkage = (decrement / previous) ** 2 if history else movement / 30
            is_near = not loose_tolerance and movement * shrinkage < 100 * tolerance
            is_slow = is_slow or (is_long and not loose_tolerance)
            is_slow = is_slow or (rule.matrix == "rough" and not bears_rounding(factor))
        following = NEWTON if is_near or is_slow else rule
        allowed = min(radius / movement, 1.0) if movement > 0 else 1.0
        found = line_search(objective, point, step, allowed, movement, following.matrix)
        if found is None and rule is NEWTON:
            return Ascent("stalled", point.theta, point.value, point, direction, history)
        if found is None:
            point, rule = objective.evaluate(point.theta, "observed"), NEWTON
            continue
        (point, length), rule, previous = found, following, decrement or 1e-300
        if length == allowed < 1:
            radius *= radius_growth(objective.concave)
        record(point, length)


def _curved(before: Point, point: Point, direction: Direction) -> Array:
    """Newton's step with Chebyshev's correction, if that is small.

    Successive steps point much the same way, so the last two Hessians give most of the third
    derivative that it needs. It often saves a sweep.
    """
    assert point.matrix is not None
    assert before.matrix is not None
    (step, factor), last = direction, point.theta - before.theta
    pushed = point.matrix @ last
    share = float(pushed @ step) / (float(pushed @ last) or math.inf)
    bend = (point.matrix - before.matrix) @ (share * (step - share / 2 * last))
    correction = factor.solve(bend)
    return step - correction if correction @ bend < 0.04 * (step @ point.score) else step


def _leave_saddle(point: Point, step: Array, spectrum: Spectrum) -> Array:
    """Near a saddle point the score gives no lead, so follow the upward curvature."""
    if spectrum.values[0] > -1e-4:
        return step
    upward = spectrum.whitening[:, 0]
    return step + (upward if upward @ point.score >= 0 else -upward)
