"""The `NewtonProblem` of an objective whose whole Hessian is one dense matrix."""

import math
from typing import NamedTuple

from quantal._devices import DEVICES
from quantal._engine.cholesky import Cholesky, Spectrum
from quantal._solver.acceleration.chebyshev import chebyshev_step
from quantal._solver.convergence import Stopping
from quantal._solver.directions import NEWTON, Direction, Progress, StepRule
from quantal._solver.line_search import Radius
from quantal._solver.newton import Interrupt, Iteration, Report, Status, Step, maximize
from quantal._solver.objective import OVERSHOOTING_CHANGE, Objective, Point
from quantal._typing import Array

# With a smaller decrement, a point where the Hessian is indefinite is as good as a saddle.
_AT_SADDLE = 1e-3
# A scaled eigenvalue must be below this to show upward curvature, and not mere flatness.
_UPWARD = -1e-4
_UNLIMITED = Radius(math.inf, 1.0)


def _leave_saddle(point: Point, step: Array, spectrum: Spectrum) -> Array:
    """Near a saddle point the score gives no lead, so follow the upward curvature."""
    if spectrum.values[0] > _UPWARD:
        return step
    upward = spectrum.whitening[:, 0]
    return step + (upward if upward @ point.score >= 0 else -upward)


class DenseProblem:
    """It starts at a `point` that was evaluated for its `rule`, which hands over to Newton's."""

    direction: Direction

    def __init__(
        self, objective: Objective, point: Point, rule: StepRule, stopping: Stopping
    ) -> None:
        self._objective, self._stopping = objective, stopping
        self._rule = self._next_rule = rule
        self.point = self._before = self._trial = point
        self.theta, self.value = point.theta, point.value
        self.radius = _UNLIMITED if objective.constant_hessian else Radius.of(objective.concave)
        self._n_exact = 0

    @property
    def unit(self) -> float:
        return self._objective.unit(self.point)

    def propose(self, previous: Step) -> Step:
        objective, rule = self._objective, self._rule
        self._step, factor = self.direction = rule.direction(self.point)
        self._gain = max(float(self.point.score @ self._step), 0.0)
        change = objective.predictor_change(self.point, self._step)
        self._n_exact = self._n_exact + 1 if rule is NEWTON and isinstance(factor, Cholesky) else 0
        if objective.constant_hessian:
            # One step solves least squares, and a second refines it.
            hessian_change = 0.0 if self._n_exact > 1 else math.inf
        else:
            hessian_change = change * objective.sensitivity if self._n_exact else math.inf
        decrement = math.sqrt(self._gain / self.unit)
        return Step(self._gain, decrement, change, hessian_change, rule.name, rule is NEWTON)

    def safeguard(self, step: Step, previous: Step, n_steps: int) -> Step:
        objective, point, factor = self._objective, self.point, self.direction.factor
        change = step.predictor_change
        if isinstance(factor, Spectrum) and step.has_exact_matrix and step.decrement < _AT_SADDLE:
            self._step = _leave_saddle(point, self._step, factor)
            change = objective.predictor_change(point, self._step)
        elif change > OVERSHOOTING_CHANGE:
            self._step = objective.without_overshoot(point, self._step)
            change = objective.predictor_change(point, self._step)
        elif self._n_exact > 1 and objective.integrates and DEVICES.chebyshev:
            self._step = chebyshev_step(self._before, point, self.direction)
        if self._rule is not NEWTON:
            progress = Progress(step, previous, n_steps, change, objective.sensitivity, factor)
            self._next_rule = NEWTON if self._rule.is_done(progress, self._stopping) else self._rule
        return step._replace(gain=float(point.score @ self._step), predictor_change=change)

    def value_at(self, length: float) -> float:
        theta = self.point.theta + length * self._step
        self._trial = self._objective.evaluate(theta, self._next_rule.matrix)
        return self._trial.value if self._trial.is_finite() else math.nan

    def slope(self) -> float:
        return float(self._trial.score @ self._step)

    def advance(self) -> None:
        self._before, self.point, self._rule = self.point, self._trial, self._next_rule
        self.theta, self.value = self.point.theta, self.point.value

    def recover(self) -> bool:
        if self._rule is NEWTON:
            return False
        self._trial, self._next_rule = self._objective.evaluate(self.theta, "observed"), NEWTON
        self.advance()
        return True

    def conclude(self) -> None:
        self.theta, self.value = self.theta + self._step, self.value + self._gain / 2


class Run(NamedTuple):
    """Where `maximize` stopped. If it converged, `theta` is one last step beyond `point`."""

    status: Status
    theta: Array
    value: float
    point: Point
    direction: Direction
    history: list[Iteration]


def maximize_dense(
    objective: Objective,
    point: Point,
    stopping: Stopping,
    rule: StepRule = NEWTON,
    report: Report | None = None,
    interrupt: Interrupt | None = None,
) -> Run:
    """From a point that was evaluated for the `rule`."""
    problem = DenseProblem(objective, point, rule, stopping)
    status, history = maximize(problem, stopping, report, interrupt)
    return Run(status, problem.theta, problem.value, problem.point, problem.direction, history)
