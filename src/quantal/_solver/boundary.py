"""From one start to a local maximum: inside the model, on its boundary, or at infinity."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._errors import SeparationWarning
from quantal._families.family import COEFFICIENT_ROLES, Diagnosis, Divergence
from quantal._immutable import cached_property
from quantal._solver.convergence import Stopping
from quantal._solver.dense import Run, maximize_dense
from quantal._solver.directions import NEWTON, StepRule, stays_long
from quantal._solver.estimate import Estimate, Notice, failure
from quantal._solver.newton import Iteration, Step
from quantal._solver.objective import Damped, Likelihood, Objective, Point, Restricted
from quantal._solver.rank.basis import refine_bases
from quantal._solver.separation.divergence import describe_divergence, name_columns
from quantal._solver.separation.program import Separation, find_separation
from quantal._solver.separation.recession import find_recession
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# Above this, the linear programs would take far longer than the fit, and the steps are trusted.
_MAX_PROGRAM_PARAMETERS = 200
# A slow fit of this many steps is checked for complete separation, which no step would prove.
_SUSPECT_STEPS = 8
# One that runs out of steps after more than these may be diverging slowly, and is diagnosed.
_LONG_RUN = 20
# A step that moves more than this share of the rows is seldom a proof, and takes sweeps to try.
_MOST_MOVED = 0.5
# A separated row's predictor is moved this far, which leaves it about 1e-11 from certainty.
_RECESSION_STEP = 25.0
# The rest of that step is safe if it gains less than this, beyond 1 for each separated row.
_SAFE_GAIN = 10
# The share of its information that a separated direction is left with, so that it has a variance.
_LEFT_INFORMATION = 1e-10


def _separation_of_free(task: Task, layout: Layout, engine: Engine) -> Separation | None:
    """Only the columns that no penalty settles can diverge."""
    if task.penalty is None:
        return find_separation(task.rows.excerpt, layout, engine)
    kept = [sorted({*b.kept} - {*task.settled(d)}) for d, b in enumerate(layout.bases)]
    free = task.layout.on_bases([Basis(tuple(own)) for own in kept])
    if (found := find_separation(task.rows.excerpt, free, engine)) is None:
        return None
    columns = [
        [layout.bases[e.design].kept.index(kept[e.design][j]) for j in own]
        for e, own in zip(layout.equations, found.columns, strict=True)
    ]
    return found._replace(columns=columns)


class LocalFit:
    """Newton's method on all the rows, resumed in a better basis or on a boundary if need be."""

    def __init__(self, task: Task, settings: Settings, objective: Likelihood) -> None:
        self.task, self.settings, self.objective = task, settings, objective
        self._first_layout = objective.layout
        self._may_diverge = True
        self.history: list[Iteration] = []
        self.free = np.ones(objective.layout.n_params, dtype=bool)
        self.limits: dict[int, float] = {}
        self.proof: Separation | None = None
        self._damping, self.left_damping = np.zeros(len(self.free)), _LEFT_INFORMATION

    @property
    def layout(self) -> Layout:
        """The working layout now in use."""
        return self.objective.layout

    def should_stop(self, iteration: Iteration, theta: Array) -> bool:
        """Whether a subclass wants the fit to end, after a step to these working parameters."""
        return False

    def run(
        self,
        theta: Array,
        point: Point | None = None,
        rule: StepRule = NEWTON,
        patience: float = math.inf,
    ) -> Run:
        """Maximise over the free parameters. `theta` of the result has all the parameters.

        After `patience` steps, it is interrupted if Newton's steps stay long.
        """
        settings = self.settings
        stopping = Stopping(
            settings.maxiter - len(self.history), settings.tolerance, may_diverge=self._may_diverge
        )
        target: Objective = self.objective
        if self._damping.any():
            target = Damped(target, self._damping)
        expand: Callable[[Array], Array] = np.asarray
        if self.limits:
            target = Restricted(target, theta * ~self.free, np.eye(len(theta))[:, self.free])
            theta, expand = theta[self.free], target.expand
        is_stopped = False

        def report(iteration: Iteration, theta: Array) -> None:
            nonlocal is_stopped
            if settings.report:
                settings.report(iteration, self.layout.to_natural(self.task.layout, expand(theta)))
            is_stopped = self.should_stop(iteration, expand(theta))

        def interrupt(step: Step, previous: Step, history: list[Iteration]) -> bool:
            is_due = step.has_exact_matrix and patience <= len(history) < stopping.maxiter
            return is_stopped or (is_due and stays_long(step, previous))

        point = point or target.evaluate(theta, "observed")
        run = maximize_dense(target, point, stopping, rule, report, interrupt)
        self.history += run.history
        if (is_stopped or run.status == "maxiter") and rule is not NEWTON:
            point = target.evaluate(run.theta, "observed")
            run = run._replace(value=point.value, point=point, direction=NEWTON.direction(point))
        status = "interrupted" if is_stopped else run.status
        return run._replace(status=status, theta=expand(run.theta))

    def padded(self, values: Array) -> Array:
        """A vector or matrix over the free parameters, with zeros for the others."""
        if not self.limits:
            return values
        result = np.zeros((len(self.free),) * values.ndim)
        result[np.ix_(*[self.free] * values.ndim)] = values
        return result

    def improve_basis(self, run: Run) -> Run:
        """Resume in a better basis, if the information is too ill-conditioned to trust."""
        factor = run.direction.factor
        is_fine = (
            isinstance(factor, Cholesky) and factor.inflation <= self.layout.family.max_inflation
        )
        # A new basis would make sparse columns dense, which a diverging fit is not worth.
        is_sparse = any(design.has_sparse for design in self.task.rows.excerpt.designs)
        if (
            is_fine
            or self._damping.any()
            or (is_sparse and run.status == "diverging")
            or run.status in ("maxiter", "interrupted")
            or run.point.matrix is None
        ):
            return run
        layout = replace(self.layout, bases=tuple(refine_bases(self.layout, run.point.matrix)))
        theta = layout.transform(self.layout.transform(run.theta), inverse=True)
        objective = self.task.objective(layout, self.settings.engine)
        if not (point := objective.evaluate(theta, "observed")).is_finite():
            return run
        self.objective = objective
        return self.run(theta, point)

    def describe(self, run: Run) -> Divergence:
        """Where the likelihood keeps rising."""
        task, layout = self.task, self.layout
        root = np.zeros((len(self.free), self.free.sum()))
        root[self.free] = run.direction.factor.whitening
        std_errors = np.linalg.norm(layout.transform(root), axis=1) * math.sqrt(task.weight_unit)
        step, engine = self.padded(run.direction.step), self.settings.engine
        return describe_divergence(
            task.rows, layout, engine, task.names, run.theta, step, std_errors
        )

    @property
    def _can_solve_program(self) -> bool:
        is_few = self.layout.n_params <= _MAX_PROGRAM_PARAMETERS
        return is_few and self.layout.family.kind != "custom" and isinstance(self.task.rows, Rows)

    @property
    def _is_always_finite(self) -> bool:
        family = self.layout.family
        is_all_penalized = self.task.settles_all and COEFFICIENT_ROLES.issuperset(family.roles)
        return family.constant_hessian or family.jeffreys_penalty or is_all_penalized

    @cached_property
    def separation(self) -> tuple[bool, Separation | None]:
        """Whether the exact check could be made, and what it found."""
        if self._can_solve_program:
            with contextlib.suppress(ArithmeticError):
                return True, _separation_of_free(
                    self.task, self._first_layout, self.settings.engine
                )
        return False, None

    def _step_along_recession(self, run: Run) -> Array | None:
        """If the step proves separation: a point far along it, where that direction is held."""
        point, step = run.point, run.direction.step
        assert point.matrix is not None
        most_moved = _MOST_MOVED if self._can_solve_program else 1
        rows, engine = self.task.rows, self.settings.engine
        found = find_recession(rows, self.layout, engine, point, step, most_moved)
        if found is None:
            return None
        self.proof = self.proof.plus(found.separation) if self.proof else found.separation
        self._damping += found.anchors * np.abs(point.matrix.diagonal())
        safe_gain = self.task.weight_unit * (_SAFE_GAIN + found.separation.n_rows)
        is_short = point.score @ step < safe_gain
        return np.asarray(point.theta + is_short * step + _RECESSION_STEP * found.direction)

    def first_run(self, point: Point, rule: StepRule) -> Run:
        """Run to the end. Where sweeps are dear, look for separation once steps stay long."""
        family, task = self.layout.family, self.task
        may_separate = not (self._is_always_finite or family.kind == "custom" or task.penalty)
        if not may_separate or (task.is_small and self._can_solve_program):
            return self.improve_basis(self.run(point.theta, point, rule))
        run = self.run(point.theta, point, rule, 1)
        while run.status == "interrupted":
            if (theta := self._step_along_recession(run)) is not None:
                run = self.run(theta, patience=1)
                continue
            is_suspect = family.concave and len(self.history) >= _SUSPECT_STEPS and not self.proof
            if is_suspect and (found := self.separation[1]) and found.complete:
                return run._replace(status="diverging")
            run = self.run(run.theta, run.point, patience=len(self.history))
        return self.improve_basis(run)

    def _proved(self, divergence: Divergence) -> Divergence:
        assert self.proof is not None
        return divergence._replace(
            columns=name_columns(self._first_layout, self.task.names, self.proof.columns),
            proof="complete" if self.proof.complete else "quasi-complete",
            n_perfect=self.proof.n_perfect,
        )

    def diagnose(self, run: Run) -> tuple[Divergence, Diagnosis] | None:
        """Why there is no interior maximum; None if there is one, as far as can be told."""
        family = self.layout.family
        divergence, is_certain = self.describe(run), run.status == "diverging"
        if is_certain and (diagnosis := family.explain(divergence)).limits:
            return divergence, diagnosis
        if self.task.settles_all:
            # Only a parameter that has no penalty can diverge.
            is_boundary = is_certain and diagnosis.category is not SeparationWarning
            return (divergence, diagnosis) if is_boundary else None
        is_checked, found = self.separation
        if found is not None:
            self.proof = found
            divergence, is_certain = self._proved(divergence), True
        elif is_checked and family.concave:
            is_certain = False
        return (divergence, family.explain(divergence)) if is_certain else None

    def hold(self, limits: dict[int, float]) -> None:
        """Hold some equations where they are, which is as good as at their limits."""
        self.limits |= limits
        for equation in limits:
            self.free[self.layout.equations[equation].params] = False

    def _needs_diagnosis(self, run: Run) -> bool:
        is_long = run.status == "maxiter" and len(self.history) > _LONG_RUN
        return is_long or run.status in ("diverging", "stalled")

    def finish(self, point: Point, rule: StepRule) -> Estimate:
        """From a point to a maximum, or to a diagnosis of why there is none."""
        notices: list[Notice] = []
        diverging: tuple[int, ...] = ()
        run = self.first_run(point, rule)
        while self._needs_diagnosis(run):
            if self._is_always_finite or (found := self.diagnose(run)) is None:
                if run.status == "diverging":
                    self._may_diverge = False
                    run = self.run(run.theta)
                break
            divergence, diagnosis = found
            notices.append(Notice(diagnosis.category, diagnosis.message))
            if not diagnosis.limits.keys() - self.limits.keys():
                diverging = tuple(k for k, names in enumerate(divergence.columns) if names)
                break
            self.hold(diagnosis.limits)
            run = self.run(run.theta)
        if self.proof and not any(notice.category is SeparationWarning for notice in notices):
            divergence = self._proved(Divergence([], [], []))
            notices.append(Notice(*self.layout.family.separation(divergence)[:2]))
            columns = enumerate(divergence.columns)
            diverging = tuple(k for k, names in columns if names or k in diverging)
        if run.status != "converged" and not diverging:
            notices.append(failure(run.status, self.settings.maxiter))
        return self._estimate(run, diverging, tuple(notices))

    def _estimate(
        self, run: Run, diverging: tuple[int, ...], notices: tuple[Notice, ...]
    ) -> Estimate:
        loglike, information = self.objective.loglike_and_information(
            run.point, run.theta, run.value
        )
        if self._damping.any():
            information = information - np.diag((1 - self.left_damping) * self._damping[self.free])
        is_known = information is run.point.matrix
        factor = run.direction.factor if is_known else factorize(information)
        return Estimate(
            layout=self.layout,
            theta=run.theta,
            loglike=loglike,
            penalty=run.value - loglike,
            information=self.padded(information),
            inverse_information=self.padded(factor.inverse),
            free=self.free,
            limits=self.limits,
            diverging=diverging,
            converged=run.status == "converged" and not self.proof,
            history=tuple(self.history),
            notices=notices,
            constants=self.objective.constants,
            separation=self.proof,
        )
