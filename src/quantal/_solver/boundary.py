"""From one starting point to an estimate."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.layout import Layout
from quantal._errors import ConvergenceWarning, SeparationWarning
from quantal._families.family import Diagnosis, Divergence
from quantal._immutable import cached_property
from quantal._solver.acceleration.small_fits import is_small
from quantal._solver.directions import NEWTON, MatrixRule
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.newton import Ascent, Iteration, maximize
from quantal._solver.objective import Anchored, Likelihood, Objective, Point, Restricted
from quantal._solver.rank.basis import refine_bases
from quantal._solver.separation.divergence import describe_divergence, name_columns
from quantal._solver.separation.program import Separation, find_separation
from quantal._solver.separation.recession import find_recession
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# Above this, the linear programs would take far longer than the fit, and the steps are trusted.
_MAX_PROGRAM_PARAMETERS = 200
# A slow ascent of this many steps is checked for complete separation, which no step would prove.
_SUSPECT_STEPS = 8
# A separated row's predictor is moved this far, which leaves it about 1e-11 from certainty.
_LEAP = 25.0
# The share of its information that a separated direction is left with, so that it has a variance.
_SLACK = 1e-10


class Climb:
    """The ascent on all the rows, resumed in a better basis or on an edge as the need arises."""

    def __init__(self, task: Task, settings: Settings, objective: Likelihood) -> None:
        self.task, self.settings, self.objective = task, settings, objective
        self._first_layout = objective.layout
        self._is_bounded = False
        self.history: list[Iteration] = []
        self.free = np.ones(objective.layout.n_params, dtype=bool)
        self.limits: dict[int, float] = {}
        self.proof: Separation | None = None
        self._stiffness = np.zeros(len(self.free))

    @property
    def layout(self) -> Layout:
        """The working layout now in use."""
        return self.objective.layout

    def run(
        self,
        theta: Array,
        point: Point | None = None,
        rule: MatrixRule = NEWTON,
        patience: float = math.inf,
    ) -> Ascent:
        """Climb in the free parameters. `theta` of the result has all the parameters."""
        settings = self.settings
        target: Objective = self.objective
        if self._stiffness.any():
            target = Anchored(target, self._stiffness)
        expand: Callable[[Array], Array] = np.asarray
        if self.limits:
            target = Restricted(target, theta * ~self.free, np.eye(len(theta))[:, self.free])
            theta, expand = theta[self.free], target.expand

        def report(iteration: Iteration, theta: Array) -> None:
            if settings.report:
                settings.report(iteration, self.layout.to_natural(self.task.layout, expand(theta)))

        ascent = maximize(
            target, point or target.evaluate(theta, "observed"), rule, report=report,
            maxiter=settings.maxiter - len(self.history),
            tolerance=settings.tolerance,
            is_bounded=self._is_bounded, patience=patience,
        )  # fmt: skip
        self.history += ascent.history
        if ascent.status == "maxiter" and rule is not NEWTON:
            point = target.evaluate(ascent.theta, "observed")
            ascent = ascent._replace(
                value=point.value, point=point, direction=NEWTON.direction(point)
            )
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
        is_fine = (
            isinstance(factor, Cholesky) and factor.inflation <= self.layout.family.max_inflation
        )
        # A new basis would make sparse columns dense, which a runaway is not worth.
        is_sparse = any(design.has_sparse for design in self.task.rows.excerpt.designs)
        if (
            is_fine
            or self._stiffness.any()
            or (is_sparse and ascent.status == "diverging")
            or ascent.status == "maxiter"
            or ascent.point.matrix is None
        ):
            return ascent
        layout = replace(self.layout, bases=tuple(refine_bases(self.layout, ascent.point.matrix)))
        theta = layout.transform(self.layout.transform(ascent.theta), inverse=True)
        objective = self.task.objective(layout, self.settings.engine)
        if not (point := objective.evaluate(theta, "observed")).is_finite():
            return ascent
        self.objective = objective
        return self.run(theta, point)

    def describe(self, ascent: Ascent) -> Divergence:
        """Where the likelihood keeps rising."""
        layout = self.layout
        root = np.zeros((len(self.free), self.free.sum()))
        root[self.free] = ascent.direction.factor.whitening
        std_errors = np.linalg.norm(layout.transform(root), axis=1) * math.sqrt(
            self.task.weight_unit
        )
        step = self.padded(ascent.direction.step)
        task, engine = self.task, self.settings.engine
        return describe_divergence(
            task.rows, layout, engine, task.names, ascent.theta, step, std_errors
        )

    @property
    def _can_solve_program(self) -> bool:
        is_few = self.layout.n_params <= _MAX_PROGRAM_PARAMETERS
        return is_few and self.layout.family.kind != "custom" and isinstance(self.task.rows, Rows)

    @cached_property
    def separation(self) -> tuple[bool, Separation | None]:
        """Whether the exact check could be made, and what it found."""
        if self._can_solve_program:
            with contextlib.suppress(ArithmeticError):
                return True, find_separation(
                    self.task.rows.excerpt, self._first_layout, self.settings.engine
                )
        return False, None

    def _leap(self, ascent: Ascent) -> Array | None:
        """If the step proves separation: a point far along it, where that direction is held."""
        point, step = ascent.point, ascent.direction.step
        assert point.matrix is not None
        # A step that moves most rows is seldom a proof, and costs several sweeps to try.
        most_moved = 0.5 if self._can_solve_program else 1
        rows, engine = self.task.rows, self.settings.engine
        found = find_recession(rows, self.layout, engine, point, step, most_moved)
        if found is None:
            return None
        self.proof = self.proof.plus(found.separation) if self.proof else found.separation
        self._stiffness += found.anchors * np.abs(point.matrix.diagonal())
        # The rest of the step is an ordinary one, and is safe if it is short.
        is_short = point.score @ step < self.task.weight_unit * (10 + found.separation.n_rows)
        return np.asarray(point.theta + is_short * step + _LEAP * found.direction)

    def first_run(self, point: Point, rule: MatrixRule) -> Ascent:
        """Climb to the end. Where sweeps are dear, look for separation once steps stay long."""
        family = self.layout.family
        may_separate = not (family.quadratic or family.jeffreys_penalty or family.kind == "custom")
        if not may_separate or self.task.prior or (is_small(self.task) and self._can_solve_program):
            return self.improve_basis(self.run(point.theta, point, rule))
        ascent = self.run(point.theta, point, rule, 1)
        while ascent.status == "slow":
            if (theta := self._leap(ascent)) is not None:
                ascent = self.run(theta, patience=1)
                continue
            is_suspect = family.concave and len(self.history) >= _SUSPECT_STEPS and not self.proof
            if is_suspect and (found := self.separation[1]) and found.complete:
                return ascent._replace(status="diverging")
            ascent = self.run(ascent.theta, ascent.point, patience=len(self.history))
        return self.improve_basis(ascent)

    def _proved(self, divergence: Divergence) -> Divergence:
        assert self.proof is not None
        return divergence._replace(
            columns=name_columns(self._first_layout, self.task.names, self.proof.columns),
            proof="complete" if self.proof.complete else "quasi-complete",
            n_perfect=self.proof.n_perfect,
        )

    def diagnose(self, ascent: Ascent) -> tuple[Divergence, Diagnosis] | None:
        """Why there is no interior maximum; None if there is one, as far as can be told."""
        family = self.layout.family
        if family.quadratic or family.jeffreys_penalty:
            return None
        divergence = self.describe(ascent)
        is_certain = ascent.status == "diverging"
        if is_certain and (diagnosis := family.explain(divergence)).limits:
            return divergence, diagnosis
        if self.task.prior:
            # Only a dispersion, which has no prior, can run away.
            is_edge = is_certain and diagnosis.category is not SeparationWarning
            return (divergence, diagnosis) if is_edge else None
        is_checked, found = self.separation
        if found is not None:
            self.proof = found
            divergence, is_certain = self._proved(divergence), True
        elif is_checked and family.concave:
            is_certain = False
        return (divergence, family.explain(divergence)) if is_certain else None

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
        ascent = self.first_run(point, rule)
        # A long ascent that ends short of a maximum may be a slow runaway.
        while ascent.status != "converged" and (
            ascent.status != "maxiter" or len(self.history) > 20
        ):
            if (found := self.diagnose(ascent)) is None:
                if ascent.status == "diverging":
                    self._is_bounded = True
                    ascent = self.run(ascent.theta)
                break
            divergence, diagnosis = found
            notices.append(Notice(diagnosis.category, diagnosis.message))
            if not diagnosis.limits.keys() - self.limits.keys():
                endless = tuple(k for k, columns in enumerate(divergence.columns) if columns)
                break
            ascent = self.hold(ascent, diagnosis.limits)
        if self.proof and not any(notice.category is SeparationWarning for notice in notices):
            divergence = self._proved(Divergence([], [], []))
            notices.append(Notice(*self.layout.family.separation(divergence)[:2]))
            endless = tuple(
                k for k, names in enumerate(divergence.columns) if names or k in endless
            )
        if ascent.status != "converged" and not endless:
            notices.append(failure(ascent.status, self.settings.maxiter))

        loglike, information = self.objective.loglike_and_information(
            ascent.point, ascent.theta, ascent.value
        )
        if self._stiffness.any():
            information = information - np.diag((1 - _SLACK) * self._stiffness[self.free])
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
            diverging=endless,
            converged=ascent.status == "converged" and not self.proof,
            history=tuple(self.history),
            notices=tuple(notices),
            constants=self.objective.constants,
            separation=self.proof,
        )


def failure(status: str, n_iterations: int) -> Notice:
    """Why an ascent ended short of a maximum."""
    if status == "maxiter":
        cause = f"it reached maxiter={n_iterations}. Raise maxiter"
    else:
        cause = "no step improves the likelihood, though it is not at a maximum. Try start_params"
    message = f"The fit did not converge: {cause}, and check the data for extreme values."
    return Notice(ConvergenceWarning, message)
