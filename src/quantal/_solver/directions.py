"""Rules for the step of a dense problem. Newton's finishes for all the others."""

import math
from typing import NamedTuple

from quantal._engine.cholesky import Cholesky, Spectrum, factorize
from quantal._floats import TINY
from quantal._solver.convergence import ERROR_MARGIN, Stopping
from quantal._solver.newton import Step
from quantal._solver.objective import Point, Wanted
from quantal._typing import Array

METHODS = ("newton", "scoring", "bhhh", "bfgs", "lbfgs")
# How many updates L-BFGS keeps, as is usual; and more than any fit takes.
_LIMITED_MEMORY, FULL_MEMORY = 10, 1000
# Near a maximum, no step moves a predictor this far unless it is under this share of the last.
_LONG_CHANGE, _SLOW_SHRINKAGE = 0.1, 0.25


def stays_long(step: Step, previous: Step) -> bool:
    """Whether steps are failing to shrink as Newton's do near a maximum."""
    return step.predictor_change > max(_LONG_CHANGE, _SLOW_SHRINKAGE * previous.predictor_change)


class Direction(NamedTuple):
    """A step, and the factorised matrix that it came from."""

    step: Array
    factor: Cholesky | Spectrum


class Progress(NamedTuple):
    """A `step` that is about to be taken, after `n_steps` of which the last was `previous`."""

    step: Step
    previous: Step
    n_steps: int
    predictor_change: float  # after any safeguard
    sensitivity: float
    factor: Cholesky | Spectrum

    @property
    def rate(self) -> float:
        """At which the steps shrink; 1 if that is not yet known."""
        return self.step.decrement / (self.previous.decrement or TINY) if self.n_steps else 1.0


class StepRule:
    """Solve with a `matrix` from the sweep at each point."""

    # After this many steps, it hands over to Newton's own.
    max_steps = math.inf

    def __init__(self, name: str, matrix: Wanted) -> None:
        self.name = name
        self.matrix: Wanted = matrix

    def direction(self, point: Point) -> Direction:
        """The step from this point."""
        assert point.matrix is not None
        factor = factorize(point.matrix)
        return Direction(factor.solve(point.score), factor)

    def is_done(self, progress: Progress, stopping: Stopping) -> bool:
        """Whether the step after this one should be Newton's own."""
        is_slow = progress.n_steps >= min(stopping.maxiter / 2, self.max_steps)
        return is_slow or self._is_nearly_there(progress, stopping)

    def _is_nearly_there(self, progress: Progress, stopping: Stopping) -> bool:
        """Whether, at a linear rate, one exact Hessian is expected to be the last."""
        rate, tolerance = min(progress.rate, 1), stopping.tolerance
        decrement = progress.step.decrement * rate
        hessian_change = progress.predictor_change * progress.sensitivity * rate
        return decrement < ERROR_MARGIN * tolerance or (
            decrement < 1 and hessian_change < tolerance / 2
        )


NEWTON = StepRule("newton", "observed")


class SecantRule(StepRule):
    """BFGS updates to one factorised Hessian, so that later sweeps need only the score.

    The Hessian is `seed`, or else that of the first point. The last `memory` updates are kept.
    """

    def __init__(self, name: str, memory: int, seed: Array | None = None) -> None:
        super().__init__(name, "observed")
        self._memory = memory
        self._factor = None if seed is None else factorize(seed)
        self.matrix = "observed" if seed is None else None
        self._last: Point | None = None
        self._pairs: list[tuple[Array, Array, float]] = []

    def forget(self) -> None:
        """Start again, from the Hessian of the next point."""
        self._factor, self._last, self._pairs = None, None, []

    def _remember(self, point: Point) -> None:
        if self._last is not None:
            moved, fall = point.theta - self._last.theta, self._last.score - point.score
            # A pair that shows no downward curvature would spoil positive definiteness.
            if (curvature := float(moved @ fall)) > 0:
                self._pairs = [*self._pairs, (moved, fall, curvature)][-self._memory :]
        self._last = point

    def direction(self, point: Point) -> Direction:
        if self._factor is None:
            self._factor, self.matrix = super().direction(point).factor, None
        self._remember(point)
        residual, shares = point.score, []
        for moved, fall, curvature in reversed(self._pairs):
            shares.append(moved @ residual / curvature)
            residual = residual - shares[-1] * fall
        step = self._factor.solve(residual)
        for (moved, fall, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            step = step + (share - fall @ step / curvature) * moved
        return Direction(step, self._factor)


def rule_for(method: str, seed: Array | None = None) -> StepRule:
    """The rule that a `method` starts with. A secant method may start from a `seed` matrix."""
    if method in ("bfgs", "lbfgs"):
        return SecantRule(method, _LIMITED_MEMORY if method == "lbfgs" else FULL_MEMORY, seed)
    if method == "newton":
        return NEWTON
    return StepRule(method, "expected" if method == "scoring" else "outer")
