"""The modes of the effects at given parameters: Newton's method, which reuses an old factor."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quantal._solver.convergence import Stopping
from quantal._solver.line_search import Radius
from quantal._solver.newton import Step, maximize
from quantal._solver.objective import OVERSHOOTING_CHANGE
from quantal._structures.random.mixed.factor import Factor
from quantal._structures.random.mixed.pattern import Pattern
from quantal._structures.random.mixed.sums import Sum, Sums, Totals
from quantal._typing import Array

# The last step moves no predictor by more than this. The score is then corrected for that step.
_TOLERANCE = 1e-9
_STOPPING = Stopping(200, _TOLERANCE, may_diverge=False)
# Steps that have stopped shrinking below this are rounding error.
_NOISE = 1e-7
# A pass costs about so many of a factorisation's multiplications for each row.
_WORK_PER_ROW = 12
# An old factor is not kept for steps that shrink more slowly.
_SLOWEST_RATE = 0.5


class System(NamedTuple):
    """The effects of a model's rows. Each has the sampling weight of its groups."""

    sums: Sums
    pattern: Pattern
    weights: Array
    factorize: Callable[[Array], Factor]
    n_rows: int


class Peak(NamedTuple):
    """Within a `step` of the modes: the rows' totals, the `slopes` with the prior's, the factor."""

    modes: Array
    totals: Totals
    slopes: Array
    factor: Factor
    step: Array


def _dot(a: Array, b: Array) -> float:
    # Not by BLAS, whose threads would go on spinning through the next pass.
    return float(np.einsum("i,i", a, b))


class _ModeProblem:
    """Implements `NewtonProblem`. No effect moves a predictor by more than `reach` times itself."""

    radius = Radius(4 * OVERSHOOTING_CHANGE, 2.0)

    def __init__(
        self, system: System, params: Array, reach: float, start: Array, factor: Factor | None
    ) -> None:
        self._system, self._params, self._reach, self._factor = system, params, reach, factor
        self.unit = float(system.weights.mean())
        self._n_affordable = 2 + system.pattern.work / (_WORK_PER_ROW * system.n_rows)
        self._kind: Sum = "slopes" if factor else "information"
        self._evaluate(start)
        self.advance()

    def _evaluate(self, modes: Array) -> float:
        totals = self._system.sums(self._kind, self._params, modes)
        pull = self._system.weights * modes
        value = float(totals.loglike) - _dot(pull, modes) / 2
        self._trial = modes, value, totals, totals.rest[: len(modes)] - pull
        return value if np.isfinite(self._trial[-1]).all() else math.nan

    def advance(self) -> None:
        self.theta, self.value, self._totals, self._slopes = self._trial
        self._is_exact = False

    def _factorize(self) -> None:
        """Away from the modes, a row's likelihood need not be concave."""
        system, order = self._system, len(self.theta)
        self._factor = system.factorize(self._totals.rest[order:])
        self._is_exact = self._factor.exists
        if not self._is_exact:
            steering = system.sums("steering", self._params, self.theta)
            self._factor = system.factorize(steering.rest[order:])

    def propose(self, previous: Step) -> Step:
        if self._kind == "information":
            self._factorize()
        assert self._factor is not None
        if not (self._factor.exists and math.isfinite(self.value)):
            raise FloatingPointError
        self._step = self._factor.solve(self._slopes)
        self._change = change = float(np.abs(self._step).max()) * self._reach
        if not math.isfinite(change):
            raise FloatingPointError
        gain = max(_dot(self._slopes, self._step), 0.0)
        is_noise = previous.has_exact_matrix and previous.predictor_change / 2 < change < _NOISE
        error = math.inf if not self._is_exact else 0.0 if is_noise else change
        return Step(gain, math.sqrt(gain / self.unit), change, error, "newton", self._is_exact)

    def safeguard(self, step: Step, previous: Step, n_steps: int) -> Step:
        change = step.predictor_change
        is_measured = n_steps and self._kind == "slopes" and previous.predictor_change
        rate = change / previous.predictor_change if is_measured else change
        is_last = change * rate <= _TOLERANCE / 2
        is_slow = rate > _SLOWEST_RATE or change * rate**self._n_affordable > _TOLERANCE
        self._kind = "information" if is_last or is_slow else "slopes"
        if change <= OVERSHOOTING_CHANGE:
            return step
        # From the flat side of a group's likelihood, a step s overshoots where log(1 + s) won't.
        moves = np.maximum(np.abs(self._step) * self._reach, OVERSHOOTING_CHANGE)
        shorter = self._step * np.maximum(np.log1p(moves), OVERSHOOTING_CHANGE) / moves
        if (gain := _dot(self._slopes, shorter)) <= 0:
            return step
        self._step = shorter
        return step._replace(gain=gain, predictor_change=np.abs(shorter).max() * self._reach)

    def value_at(self, length: float) -> float:
        return self._evaluate(self.theta + length * self._step)

    def slope(self) -> float:
        return _dot(self._trial[-1], self._step) if self._change > _TOLERANCE else 0.0

    def recover(self) -> bool:
        return False

    def conclude(self) -> None:
        assert self._factor is not None
        self.peak = Peak(self.theta, self._totals, self._slopes, self._factor, self._step)


def find_modes(system: System, params: Array, reach: float, near: Peak | None) -> Peak | None:
    """From a peak at other parameters, or else from 0. None if there is no maximum to be found."""
    zeros = np.zeros(system.pattern.order)
    starts = [(near.modes + near.step, near.factor)] if near else []
    for start, factor in (*starts, (zeros, None)):
        problem = _ModeProblem(system, params, max(reach, 1.0), start, factor)
        try:
            if maximize(problem, _STOPPING)[0] == "converged":
                return problem.peak
        except FloatingPointError:
            continue
    return None
