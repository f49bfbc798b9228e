"""Maximising an integrated likelihood, with as many nodes of quadrature as the estimate needs."""

import math
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from quantal._design.rows import Rows
from quantal._devices import DEVICES
from quantal._engine.cholesky import Cholesky
from quantal._engine.layout import Layout
from quantal._engine.requests import SweepRequest
from quantal._solver.acceleration.hessian_reuse import ReusedHessian
from quantal._solver.convergence import Stopping
from quantal._solver.dense import Run, maximize_dense
from quantal._solver.directions import StepRule, rule_for
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.newton import Iteration
from quantal._solver.objective import Likelihood, Point
from quantal._solver.separation.program import Separation
from quantal._solver.task import Settings, Task
from quantal._structures.random.integrated import Integrated
from quantal._structures.random.quadrature import MAX_CHOSEN_ORDER
from quantal._structures.random.starts import AfterPlainFit
from quantal._typing import Array

ORDERS = (
    8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024, 2048, MAX_CHOSEN_ORDER // 2,
)  # fmt: skip
# Twice the nodes may move the estimate by this many standard errors: half of what is promised.
NODE_ERROR = 5e-4
# A first fit, which only chooses the order, stops at this decrement or after so many steps.
_LOOSE_TOLERANCE, LOOSE_STEPS = 0.5, 30
# It is made again if its own rule was out by more than this, in its own standard errors.
_MISLEADING_ERROR = 0.3
# The line search takes so small a share of a step only where a rule's values and scores disagree.
_TINY_STEP = 0.01


def quadrature_notice(order: int, error: float, converged: bool) -> Notice:
    """Of a chosen rule, whose estimates twice the nodes would move by this `error`."""
    check = f"; {2 * order} move the estimates by {error:.0e} standard errors" * converged
    return Notice(None, f"The likelihood is integrated by {order} adaptive nodes{check}.")


class Exit(Enum):
    """Why a fit was given up."""

    VANISHED = auto()  # the spread is heading for 0
    TOO_WIDE = auto()  # it has passed what the rule is trusted with
    TOO_COARSE = auto()  # the rule needs more nodes


class _RangeWatch:
    """Follows log sd from step to step. One step may overshoot, so the next must confirm it."""

    def __init__(self, floor: float) -> None:
        self._floor, self._last = floor, -math.inf

    def exit_at(self, theta: Array, layout: Layout) -> Exit | None:
        log_sd, ceiling = theta[layout.position("spread")], layout.family.spread_range()[1]
        last, self._last = self._last, log_sd
        if not log_sd > self._floor:
            return Exit.VANISHED
        return Exit.TOO_WIDE if ceiling <= last <= log_sd else None


class _InterceptFit(AfterPlainFit):
    """Log sd has a `floor`."""

    exit: Exit | None = None

    def __init__(
        self,
        task: Task,
        settings: Settings,
        objective: Likelihood,
        floor: float,
        separation: Separation | None,
    ) -> None:
        super().__init__(task, settings, objective, separation)
        assert isinstance(task.layout.family, Integrated)
        self._watch, self._may_refine = _RangeWatch(floor), not task.layout.family.n_nodes

    def should_stop(self, iteration: Iteration, theta: Array) -> bool:
        self.exit = self._watch.exit_at(theta, self.layout)
        if self.exit is None and iteration.step < _TINY_STEP and self._may_refine:
            self.exit = None if self.proof and iteration.decrement < NODE_ERROR else Exit.TOO_COARSE
        return self.exit is not None


class NodeSearch:
    """It raises its `order` of quadrature as the need shows. Log sd must stay above a `floor`."""

    def __init__(
        self,
        task: Task,
        layout: Layout,
        settings: Settings,
        floor: float,
        separation: Separation | None,
    ) -> None:
        assert isinstance(layout.family, Integrated)
        self._separation = separation
        # The natural parameters at which a fit was last given up.
        self._reached = np.zeros(task.layout.n_params)
        self.task, self._layout, self._family, self._floor = task, layout, layout.family, floor
        self._settings, self.order = settings, ORDERS[0]
        self._seed: Array | None = None

    def _objective(self, rows: Rows, order: int, n_nodes: int = 0) -> Likelihood:
        layout = replace(self._layout, family=replace(self._family, order=order, n_nodes=n_nodes))
        return self.task.objective(layout, self._settings.engine, rows)

    def _raise_order(self) -> bool:
        higher = [order for order in ORDERS if order > self.order]
        self.order = higher[0] if higher else self.order
        return bool(higher)

    def _error(self, gap: Array, covariance: Array) -> float:
        return math.sqrt(abs(gap @ covariance @ gap) / self.task.weight_unit)

    def _run_loosely(self, objective: Likelihood, point: Point, maxiter: int) -> Run | Exit:
        found, watch = None, _RangeWatch(self._floor)

        def report(iteration: Iteration, theta: Array) -> None:
            nonlocal found
            found = watch.exit_at(theta, objective.layout)
            self._reached = objective.layout.to_natural(self.task.layout, theta)

        stopping = Stopping(maxiter, loose_tolerance=_LOOSE_TOLERANCE)
        run = maximize_dense(
            objective, point, stopping, report=report, interrupt=lambda *_: bool(found)
        )
        return found or run

    def approach(self, rows: Rows, theta: Array, maxiter: int = LOOSE_STEPS) -> Array | Exit:
        """Fit some rows loosely, and choose the order that all the rows will need."""
        scale = len(self.task.rows) / len(rows)
        while True:
            objective = self._objective(rows, self.order)
            if not (point := objective.evaluate(theta, "observed")).is_finite():
                return theta
            if isinstance(run := self._run_loosely(objective, point, maxiter), Exit):
                return run
            theta, covariance, errors = (
                run.theta,
                scale * run.direction.factor.inverse,
                list[float](),
            )
            self._seed = scale * np.asarray(run.point.matrix)
            while not errors or (errors[-1] > NODE_ERROR / 2 and self._raise_order()):
                coarse, fine = (
                    self._objective(rows, n).kernel.sweep(theta, SweepRequest()).score
                    for n in (self.order, 2 * self.order)
                )
                errors.append(self._error(coarse - fine, covariance))
            if len(errors) == 1 or errors[0] < _MISLEADING_ERROR * math.sqrt(scale):
                return theta

    def _rule(self) -> StepRule:
        """A fixed rule's own Hessian takes many sweeps, so the integral's steers while it can."""
        seed = self._seed if self._family.n_nodes and DEVICES.secant_updates else None
        if seed is not None and self._settings.method == "newton":
            return ReusedHessian(seed)
        return rule_for(self._settings.method, seed)

    def _fit_once(
        self, theta: Array, limits: dict[int, float], history: tuple[Iteration, ...]
    ) -> tuple[Estimate, Exit | None]:
        settings = self._settings._replace(report=None) if limits else self._settings
        objective = self._objective(self.task.rows.excerpt, self.order, self._family.n_nodes)
        local = _InterceptFit(self.task, settings, objective, self._floor, self._separation)
        rule = self._rule()
        local.history += history
        local.hold(limits)
        if not (point := objective.evaluate(theta, rule.matrix)).is_finite():
            raise ValueError("The log-likelihood is not finite at start_params; try the default.")
        return local.finish(point, rule), local.exit

    def _by_finer_rule(self, result: Estimate) -> tuple[Estimate, float]:
        """With the values of twice the nodes, and how far those would move the estimate."""
        finer = self._objective(self.task.rows.excerpt, 2 * self.order)
        point = finer.evaluate(result.theta, "observed")
        loglike, matrix = finer.loglike_and_information(point, point.theta, point.value)
        error = self._error(point.score, result.inverse_information)
        result = replace(
            result, layout=finer.layout, loglike=loglike, penalty=point.value - loglike
        )
        free = np.ix_(result.free, result.free)
        if result.converged and (factor := Cholesky.of(matrix[free])):
            information, inverse = np.zeros((2, *matrix.shape))
            information[free], inverse[free] = factor.matrix, factor.inverse
            result = replace(result, information=information, inverse_information=inverse)
        return result, error

    @property
    def reached(self) -> Array:
        """The working parameters at which a fit was last given up."""
        return self._layout.from_natural(self.task.layout, self._reached)

    def unfinished(self) -> Estimate:
        """The estimate there."""
        settings, self._settings = self._settings, self._settings._replace(maxiter=0)
        result, self._settings = self._fit_once(self.reached, {}, ())[0], settings
        return replace(result, converged=False, notices=())

    def fit(self, theta: Array, limits: dict[int, float]) -> Estimate | Exit:
        """To the maximum, with some equations held at their limits."""
        n_nodes = self._family.n_nodes
        history: tuple[Iteration, ...] = ()
        while True:
            result, why = self._fit_once(theta, limits, history)
            self._reached = result.layout.to_natural(self.task.layout, result.theta)
            if why is Exit.TOO_COARSE and self._raise_order():
                theta = self.reached
                continue
            if why is not None:
                return why
            if n_nodes:
                how = "Laplace's approximation" if n_nodes == 1 else f"{n_nodes} adaptive nodes"
                return result.noting(Notice(None, f"The likelihood is integrated by {how}."))
            self._layout, theta, history = result.layout, result.theta, result.history
            result, error = self._by_finer_rule(result)
            is_lost = result.diverging and result.separation is None
            if not error > NODE_ERROR or len(history) >= self._settings.maxiter or is_lost:
                return result.noting(quadrature_notice(self.order, error, result.converged))
            if not self._raise_order():
                return Exit.TOO_COARSE
