"""From one starting point to an estimate."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.layout import Layout
from quantal._errors import ConvergenceWarning
from quantal._families.family import Runaway
from quantal._solver.ascent import Ascent, Iteration, maximize
from quantal._solver.basis import MAX_INFLATION, refine_bases
from quantal._solver.directions import NEWTON, MatrixRule
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.objective import Likelihood, Point, Restricted
from quantal._solver.runaway import describe_runaway
from quantal._solver.task import Settings, Task
from quantal._typing import Array


class Climb:
    """The ascent on all the rows, resumed in a better basis or on an edge as the need arises."""

    def __init__(self, task: Task, settings: Settings, objective: Likelihood) -> None:
        self.task, self.settings, self.objective = task, settings, objective
        self.history: list[Iteration] = []
        self.free = np.ones(objective.layout.n_params, dtype=bool)
        self.limits: dict[int, float] = {}

    @property
    def layout(self) -> Layout:
        """The working layout now in use."""
        return self.objective.layout

    def run(self, theta: Array, point: Point | None = None, rule: MatrixRule = NEWTON) -> Ascent:
        """Climb in the free parameters. `theta` of the result has all the parameters."""
        settings, objective = self.settings, self.objective
        target: Likelihood | Restricted = objective
        expand: Callable[[Array], Array] = np.asarray
        if self.limits:
            target = Restricted(objective, theta * ~self.free, np.eye(len(theta))[:, self.free])
            theta, expand = theta[self.free], target.expand

        def report(iteration: Iteration, theta: Array) -> None:
            if settings.report:
                settings.report(iteration, self.layout.to_natural(self.task.layout, expand(theta)))

        ascent = maximize(
            target, point or target.evaluate(theta, "observed"), rule, report=report,
            maxiter=settings.maxiter - len(self.history), tolerance=settings.tolerance,
        )  # fmt: skip
        self.history += ascent.history
        if ascent.status == "maxiter" and rule is not NEWTON:
            point = target.evaluate(ascent.theta, "observed")
            ascent = ascent._replace(point=point, direction=NEWTON.direction(point))
        return ascent._replace(theta=expand(ascent.theta))

    def padded(self, values: Array) -> Array:
        """A vector or matrix over the free parameters, with zeros for the others."""
        if not self.limits:
            return values
        result = np.zeros((len(self.free),) * values.ndim)
        result[np.ix_(*[self.free] * values.ndim)] = values
        return result

    def improve_basis(self, ascent: Ascent) -> Ascent:
        """Resume in a better basis, if the information is too ill-conditioned to trust."""
        factor = ascent.direction.factor
        is_fine = isinstance(factor, Cholesky) and factor.inflation <= 100 * MAX_INFLATION
        if is_fine or ascent.status == "maxiter" or ascent.point.matrix is None:
            return ascent
        layout = replace(self.layout, bases=tuple(refine_bases(self.layout, ascent.point.matrix)))
        theta = layout.transform(self.layout.transform(ascent.theta), inverse=True)
        objective = self.task.objective(layout, self.settings.engine)
        if not (point := objective.evaluate(theta, "observed")).is_finite():
            return ascent
        self.objective = objective
        return self.run(theta, point)

    def describe(self, ascent: Ascent) -> Runaway:
        """Where the likelihood keeps rising."""
        layout = self.layout
        root = np.zeros((len(self.free), self.free.sum()))
        root[self.free] = ascent.direction.factor.whitening
        std_errors = np.linalg.norm(layout.transform(root), axis=1) * math.sqrt(
            self.task.weight_unit
        )
        step = self.padded(ascent.direction.step)
        task, engine = self.task, self.settings.engine
        return describe_runaway(
            task.rows, layout, engine, task.names, ascent.theta, step, std_errors
        )

    def hold(self, ascent: Ascent, limits: dict[int, float]) -> Ascent:
        """Resume with some equations held where they are, which is as good as at their limits."""
        self.limits |= limits
        for equation in limits:
            self.free[self.layout.equations[equation].params] = False
        return self.run(ascent.theta)

    def finish(self, point: Point, rule: MatrixRule) -> Estimate:
        """Climb from a point to a maximum, or to a diagnosis of why there is none."""
        notices: list[Notice] = []
        endless: tuple[int, ...] = ()
        ascent = self.improve_basis(self.run(point.theta, point, rule))
        while ascent.status == "runaway":
            runaway = self.describe(ascent)
            verdict = self.layout.family.explain(runaway)
            notices.append(Notice(verdict.category, verdict.message))
            if not verdict.limits.keys() - self.limits.keys():
                endless = tuple(k for k, columns in enumerate(runaway.columns) if columns)
                break
            ascent = self.hold(ascent, verdict.limits)
        if ascent.status in ("maxiter", "stalled"):
            notices.append(_failure(ascent, self.settings.maxiter))

        loglike, information = self.objective.loglike_and_information(
            ascent.point, ascent.theta, ascent.value
        )
        is_known = information is ascent.point.matrix
        factor = ascent.direction.factor if is_known else factorize(information)
        return Estimate(
            layout=self.layout,
            theta=ascent.theta,
            loglike=loglike,
            penalty=ascent.value - loglike,
            information=self.padded(information),
            inverse_information=self.padded(factor.inverse),
            free=self.free,
            limits=self.limits,
            runaway=endless,
            converged=ascent.status == "converged",
            history=tuple(self.history),
            notices=tuple(notices),
        )


def _failure(ascent: Ascent, n_iterations: int) -> Notice:
    if ascent.status == "maxiter":
        cause = f"it reached maxiter={n_iterations}. Raise maxiter"
    else:
        cause = "no step improves the likelihood, though it is not at a maximum. Try start_params"
    message = f"The fit did not converge: {cause}, and check the data for extreme values."
    return Notice(ConvergenceWarning, message)
