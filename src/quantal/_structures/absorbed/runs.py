"""One run of Newton's method with absorbed factors, which ends early if it proves separation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._engine.cholesky import factorize
from quantal._errors import DataError
from quantal._solver.convergence import Stopping
from quantal._solver.estimate import Estimate, failure
from quantal._solver.newton import Iteration, Status, Step, maximize
from quantal._solver.separation.program import Separation
from quantal._solver.task import Settings, Task
from quantal._structures.absorbed.problem import SchurProblem
from quantal._structures.absorbed.schur import SchurComplement
from quantal._structures.absorbed.separation import separated_rows
from quantal._tables.levels import level_totals
from quantal._typing import Array

# Separation is first looked for after so many steps, which the other rows need to settle; and then
# after so many more.
_FIRST_PROOF, _PROOF_INTERVAL = 3, 2
# Only at a step that moves a predictor by more than this, and by over half of what the last did.
_LONG_CHANGE = 1e-3
# With a smaller decrement, such a step is tried however little it looks like a proof.
_STUCK = 0.1


def start_effects(schur: SchurComplement) -> None:
    """Give each level of the largest factor its own mean outcome, as if it were alone."""
    rows, weights = schur.rows, schur.rows.weights()
    if schur.layout.family.constant_hessian:
        return
    assert rows.codes is not None
    line, size = rows.codes.lines[0], rows.codes.sizes[0]

    def totals(values: Array | None) -> Array:
        if weights is not None:
            values = weights if values is None else weights * values
        return level_totals(line, size, values)

    means = totals(rows.y) / totals(rows.exposure if rows.trials is None else rows.trials)
    effects = schur.layout.family.link_of(means)
    if rows.offsets:
        effects -= totals(rows.offsets[0]) / totals(None)
    schur.at.effects[:size] = np.where(np.isfinite(effects), effects, 0)


class AbsorbedRun(NamedTuple):
    """Where it stopped. That holds until its Schur complement is next used."""

    status: Status
    problem: SchurProblem
    history: list[Iteration]
    separated: Array | None

    def estimate(self, used: Array, maxiter: int) -> Estimate:
        """With a covariance for the parameters that are `used`."""
        problem, schur, block = self.problem, self.problem.schur, np.ix_(used, used)
        loglike, matrix = problem.penalization.undo(
            problem.theta, problem.value, np.asarray(problem.point.matrix)
        )
        information, inverse = np.zeros((2, len(used), len(used)))
        information[block] = matrix[block]
        inverse[block] = factorize(information[block]).inverse
        separation = None
        if self.separated is not None:
            found = np.flatnonzero(self.separated)
            separation = Separation(False, [], len(found), len(found), found)
        has_failed = self.status in ("maxiter", "stalled")
        return Estimate(
            replace(schur.layout, effects=schur.natural_effects()), problem.theta.copy(), loglike,
            problem.value - loglike, information, inverse, used, {}, (), self.status == "converged",
            tuple(self.history), (failure(self.status, maxiter),) * has_failed,
            separation=separation, demeaning=schur.demeaning,
        )  # fmt: skip


def maximize_absorbed(
    schur: SchurComplement,
    task: Task,
    settings: Settings,
    free: Array,
    loose_tolerance: float = 0.0,
) -> AbsorbedRun:
    """Over the effects and the `free` parameters, from where the Schur complement is."""
    problem = SchurProblem(schur, task, free, settings.tolerance)
    if not math.isfinite(problem.value):
        raise DataError(
            "The log-likelihood overflows at the starting values. Check start_params, the offset, "
            "weights and outcome for extreme values."
        )
    next_proof, separated = _FIRST_PROOF, None
    slopes_may_diverge = bool(free[: schur.width].any()) and not task.settles_all

    def report(iteration: Iteration, theta: Array) -> None:
        if settings.report:
            settings.report(iteration, schur.layout.to_natural(task.layout, theta))

    def proves_separation(step: Step, previous: Step, history: list[Iteration]) -> bool:
        nonlocal next_proof, separated
        is_slow = step.predictor_change > max(previous.predictor_change / 2, _LONG_CHANGE)
        if is_slow and len(history) >= next_proof:
            next_proof, is_stuck = len(history) + _PROOF_INTERVAL, step.decrement < _STUCK
            separated = separated_rows(schur, problem.step, is_stuck, slopes_may_diverge)
        return separated is not None

    stopping = Stopping(settings.maxiter, settings.tolerance, loose_tolerance, may_diverge=False)
    status, history = maximize(problem, stopping, report, proves_separation)
    return AbsorbedRun(status, problem, history, separated)
