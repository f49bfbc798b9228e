"""Newton's method: propose a step, test for convergence, and search along it.

The loop knows nothing of how a step is solved for. That is a `NewtonProblem`'s work.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol, TypeAlias

from quantal._solver.convergence import Accuracy, Stopping, has_converged
from quantal._solver.line_search import Line, Radius, line_search
from quantal._typing import Array

Status: TypeAlias = Literal["converged", "diverging", "stalled", "maxiter", "interrupted"]

# A step gains nothing if its squared decrement is below the first, plus the second's share of the
# objective, which is its rounding error.
_NO_GAIN, _LAST_DIGIT = 1e-10, 1e-15
# It must not be growing either, by more than this factor and this noise, as it does off a saddle.
_STEADY, _DECREMENT_NOISE = 1.2, 1e-12
# So many such steps in a row, none short enough to be the last, are heading for infinity.
_IDLE_STEPS = 3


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


class Step(NamedTuple):
    """The sizes of a step."""

    gain: float  # the score times the step, which is twice the rise that is expected
    decrement: float  # its length, in standard errors
    predictor_change: float  # a bound, free of units, on how far it moves any row's predictors
    # The information's relative change along it. If it is too inexact to be the last, infinity.
    hessian_change: float
    method: str = "newton"
    has_exact_matrix: bool = True


# What goes before the first step.
NO_STEP = Step(math.inf, math.inf, math.inf, math.inf)


class NewtonProblem(Line, Protocol):
    """A point of an objective, and a way to solve for the step there. The `Line` is along that."""

    radius: Radius

    @property
    def theta(self) -> Array:
        """The parameters."""

    @property
    def value(self) -> float:
        """The objective."""

    @property
    def unit(self) -> float:
        """The change in the objective that a squared standard error stands for."""

    def propose(self, previous: Step) -> Step:
        """Solve for the step."""

    def safeguard(self, step: Step, previous: Step, n_steps: int) -> Step:
        """The step is not the last: mend it if need be, and get ready to search along it."""

    def advance(self) -> None:
        """Move to where the line was last evaluated."""

    def recover(self) -> bool:
        """No length would do. Whether a more exact step can be proposed."""

    def conclude(self) -> None:
        """Take the whole step, with no evaluation."""


Report: TypeAlias = Callable[[Iteration, Array], None]
# Given the next step, the one before and the history: whether the caller wants to take over.
Interrupt: TypeAlias = Callable[[Step, Step, list[Iteration]], bool]


def _is_idle(problem: NewtonProblem, step: Step, previous: Step) -> bool:
    floor = _NO_GAIN + _LAST_DIGIT * abs(problem.value) / problem.unit
    is_steady = step.decrement < _STEADY * previous.decrement + _DECREMENT_NOISE
    return step.has_exact_matrix and step.decrement**2 < floor and is_steady


def maximize(
    problem: NewtonProblem,
    stopping: Stopping,
    report: Report | None = None,
    interrupt: Interrupt | None = None,
) -> tuple[Status, list[Iteration]]:
    """Move the problem to a maximum, or as near as it will go."""
    history: list[Iteration] = []
    radius, previous, n_idle = problem.radius.first, NO_STEP, 0
    accuracy = Accuracy.within(stopping.tolerance)

    def record(length: float) -> None:
        history.append(Iteration(problem.value, length, step.decrement, step.method))
        if report:
            report(history[-1], problem.theta)

    while True:
        step = problem.propose(previous)
        if step.decrement < stopping.loose_tolerance or has_converged(
            step.decrement, previous.decrement, step.hessian_change, accuracy
        ):
            problem.conclude()
            if len(history) < stopping.maxiter:
                record(1.0)
            return "converged", history
        n_idle = n_idle + 1 if stopping.may_diverge and _is_idle(problem, step, previous) else 0
        if n_idle == _IDLE_STEPS:
            return "diverging", history
        if interrupt and interrupt(step, previous, history):
            return "interrupted", history
        if len(history) >= stopping.maxiter:
            return "maxiter", history

        taken = problem.safeguard(step, previous, len(history))
        change = taken.predictor_change
        allowed = radius / change if change > radius else 1.0
        if length := line_search(problem, problem.value, taken.gain, allowed, change):
            problem.advance()
            radius *= problem.radius.growth if length == allowed < 1 else 1
            previous = step
            record(length)
        elif not problem.recover():
            return "stalled", history
