"""The `NewtonProblem` of the parameters and the effects together, through a Schur complement."""

import math

import numpy as np

from quantal._devices import DEVICES
from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.requests import Sweep
from quantal._floats import TINY
from quantal._solver.line_search import Radius
from quantal._solver.newton import Step
from quantal._solver.objective import Point
from quantal._solver.task import Task
from quantal._structures.absorbed.schur import ACCURACY, Coefficients, Reduced, SchurComplement
from quantal._typing import Array

# The effects start near their own means, so no step needs to be very long.
_RADIUS = Radius(20.0, 4.0)
# Solves have this accuracy, until a step moves no predictor by more than the second: the next may
# then be the last, and takes the third's share of the tolerance, or what rounding allows.
_EARLY_ACCURACY, _SHORT_CHANGE, _LAST_SHARE, _BEST_ACCURACY = 1e-2, 0.1, 0.1, 1e-12
# Least squares takes one step, with a solve that is finer by this factor, unless that leaves less
# than the second's share of any squares. It then goes on until its gains fall by under the third.
_SINGLE_SOLVE, _FEW_DIGITS, _STAGNATION = 1e-2, 1e-4, 1e-2
# The bound on a step's change serves in place of a pass if it was last within this factor of the
# truth, and does not miss the tolerance by less than the second.
_TIGHT_BOUND, _NEAR_MISS = 5, 10


class SchurProblem:
    """The effects and the `free` parameters move. `point` is reduced to the parameters."""

    radius = _RADIUS
    point: Point
    step: Coefficients

    def __init__(self, schur: SchurComplement, task: Task, free: Array, tolerance: float) -> None:
        self.schur, self._task, self._free, self._tolerance = schur, task, free, tolerance
        self.penalization = penalization = task.penalization(schur.layout)
        family = schur.layout.family
        self._is_least_squares = family.constant_hessian and penalization.is_identity
        self._sensitivity = max(family.sensitivity, penalization.sensitivity)
        self._finest = min(ACCURACY, max(tolerance * _LAST_SHARE, _BEST_ACCURACY))
        self._is_bound_tight = False
        self._trial_at = schur.at
        self._trial = self._penalized(schur.evaluate())
        self.value = self._trial.value

    def _penalized(self, sweep: Sweep) -> Point:
        return self.penalization.apply(
            Point(self._trial_at.theta, sweep.loglike, sweep.score, None)
        )

    @property
    def theta(self) -> Array:
        return self.schur.at.theta

    @property
    def unit(self) -> float:
        if self._is_least_squares:
            return max(-2 * self.value / self._task.nobs, TINY)
        return self._task.weight_unit

    def _accuracy(self, previous: Step) -> float:
        if self._is_least_squares:
            return self._finest * _SINGLE_SOLVE
        is_early = previous.predictor_change >= _SHORT_CHANGE and DEVICES.inexact_solves
        return _EARLY_ACCURACY if is_early else self._finest

    def propose(self, previous: Step) -> Step:
        schur, free, accuracy = self.schur, self._free, self._accuracy(previous)
        reduced = schur.reduce(accuracy, not schur.layout.family.constant_hessian)
        self.point = point = self.penalization.apply(
            Point(self.theta, reduced.loglike, reduced.score, reduced.information)
        )
        factor = factorize(np.asarray(point.matrix)[np.ix_(free, free)])
        change = np.zeros(len(free))
        change[free] = factor.solve(point.score[free])
        self.step = schur.step(reduced, change)
        own_gain = reduced.own_gain / self.penalization.scale
        self._gain = gain = max(own_gain + float(point.score @ change), 0.0)
        step = Step(gain, math.sqrt(gain / self.unit), 0.0, math.inf)
        is_exact = reduced.is_exact and isinstance(factor, Cholesky) and accuracy <= self._finest
        if self._is_least_squares:
            is_last = is_exact and _is_solved(reduced, gain, previous.gain)
            return step._replace(hessian_change=0.0) if is_last else step
        step = step._replace(predictor_change=self._predictor_change(previous))
        if not is_exact:
            return step
        return step._replace(hessian_change=step.predictor_change * self._sensitivity)

    def _predictor_change(self, previous: Step) -> float:
        unit = math.sqrt(self.penalization.scale)
        bound = self.schur.change_bound(self.step) / unit if DEVICES.change_bound else math.inf
        is_near_miss = 1 < bound * self._sensitivity / self._tolerance < _NEAR_MISS
        is_harmless = bound < min(self.radius.first, previous.predictor_change / 2)
        if self._is_bound_tight and is_harmless and not is_near_miss:
            return bound
        change = self.schur.predictor_change(self.step) / unit
        self._is_bound_tight = bound < _TIGHT_BOUND * change
        return change

    def safeguard(self, step: Step, previous: Step, n_steps: int) -> Step:
        return step

    def value_at(self, length: float) -> float:
        self._trial_at = self.schur.at.plus(self.step, length)
        sweep = self.schur.evaluate(self._trial_at)
        self._trial = self._penalized(sweep)
        is_finite = self._trial.is_finite() and math.isfinite(np.trace(np.asarray(sweep.matrix)))
        return self._trial.value if is_finite else math.nan

    def slope(self) -> float:
        by_effects = self.schur.slope_along(self.step.effects) / self.penalization.scale
        return by_effects + float(self._trial.score @ self.step.theta)

    def advance(self) -> None:
        self.schur.at, self.value = self._trial_at, self._trial.value

    def recover(self) -> bool:
        return False

    def conclude(self) -> None:
        self.schur.at, self.value = self.schur.at.plus(self.step), self.value + self._gain / 2


def _is_solved(reduced: Reduced, gain: float, last_gain: float) -> bool:
    """Least squares is, if few digits cancelled, or else once its steps stop shrinking."""
    left = 1 + gain / (2 * reduced.loglike) if reduced.loglike else 0.0
    return min(reduced.retained, left) > _FEW_DIGITS or gain >= _STAGNATION * last_gain
