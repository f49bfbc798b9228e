"""Fitting a choice model: first the conditional logit, and from there the nested or the mixed."""

from dataclasses import replace

import numpy as np

from quantal._engine.cholesky import Cholesky, inflation
from quantal._engine.layout import Layout
from quantal._engine.requests import SweepRequest
from quantal._errors import BoundaryWarning, ConvergenceWarning, DataError, listing
from quantal._families.family import Diagnosis, Divergence
from quantal._immutable import cached_property
from quantal._solver.acceleration.subsample_correction import Subsample, guided
from quantal._solver.boundary import Climb
from quantal._solver.directions import MatrixRule, rule_for
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.newton import Ascent, maximize
from quantal._solver.objective import Point
from quantal._solver.separation.program import Separation
from quantal._solver.task import Settings, Task
from quantal._structures.choice.differences import (
    as_conditional,
    grouped_layout,
    grouped_separation,
)
from quantal._structures.choice.kernel import working_family
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.sets import GroupedRows
from quantal._typing import Array

# A mixed logit starts from a fit with an eighth of its draws, but at least so many.
_FEWEST_DRAWS = 48
# Finite draws are not symmetric, so a maximum at a spread of 0 lies a little to one side. A spread
# within this many standard errors of 0 is tried there.
_NEAR_ZERO = 0.5
_NO_SPREAD = (
    "{name} is 0: the choices show no variation in that coefficient. The other estimates and their "
    "standard errors are those of the model with it held there, which is the one to use."
)
_OUTSIDE = (
    "{name} is {value:.4g}, outside (0, 1], so the model is not consistent with utility "
    "maximisation for all data. That nest's alternatives are {how}; reconsider the nests."
)


class _ChoiceClimb(Climb):
    """`Climb`, with the edges that these models have."""

    @property
    def _width(self) -> int:
        return self.layout.equations[0].width

    def _name(self, position: int) -> str:
        return self.task.names[1][position - self._width]

    def improve_basis(self, ascent: Ascent) -> Ascent:
        # A new basis would mix random columns with others.
        return ascent

    @cached_property
    def separation(self) -> tuple[bool, Separation | None]:
        assert isinstance(self.task.rows, GroupedRows)
        return grouped_separation(self.task.rows, self.layout.bases[0], self.settings.engine)

    def diagnose(self, ascent: Ascent) -> tuple[Divergence, Diagnosis] | None:
        is_checked, self.proof = self.separation
        family, n_others = self.layout.family, len(self.layout.equations) - 1
        if self.proof is not None:
            self.proof = self.proof._replace(columns=self.proof.columns + [[]] * n_others)
            divergence = self._proved(Divergence([], [], []))
            return divergence, family.separation(divergence)
        if ascent.status != "diverging" or (is_checked and family.concave):
            return None
        assert self.objective.box is not None
        moves = (
            np.abs(self.layout.transform(self.padded(ascent.direction.step)))
            * self.objective.box[1]
        )
        names = [self.task.names[0][j] for j in self.layout.bases[0].kept]
        names = np.array([*names, *self.task.names[-1][:n_others]])[
            moves > 0.01 * moves.max()
        ].tolist()
        divergence = Divergence([names], [], [])
        if family.concave:
            return divergence, family.separation(divergence)
        message = (
            f"The likelihood keeps rising, or is flat, along {listing(names)}, so there is no "
            "finite estimate. Check the sign of any lognormal, or else use fewer nests or random "
            "coefficients."
        )
        return divergence, Diagnosis(ConvergenceWarning, message)

    def _hold_at_zero(self, theta: Array, position: int) -> Ascent:
        self.limits[1 + position - self._width], self.free[position] = 0.0, False
        return self.run(np.where(self.free, theta, 0))

    def _release(self, position: int) -> None:
        del self.limits[1 + position - self._width]
        self.free[position] = True

    def _is_peak(self, theta: Array, position: int) -> bool:
        """Whether the profile of a spread that is held at 0 bends down there."""
        matrix, used = self.objective.exact_information(theta), self.free.copy()
        used[position] = True
        return Cholesky.of(matrix[np.ix_(used, used)]) is not None

    def first_run(self, point: Point, rule: MatrixRule) -> Ascent:
        """In a mixed logit: the highest point nearby at which no spread is negative."""
        ascent, family = self.run(point.theta, point, rule), working_family(self.layout)
        if not isinstance(family, RandomCoefficients):
            return ascent
        own = [self._width + i for i, (r, d) in enumerate(family.spreads) if r == d]
        flipped: set[int] = set()
        while ascent.status == "converged" and (
            negative := [a for a in own if ascent.theta[a] < 0]
        ):
            if again := [a for a in negative if a in flipped]:
                ascent = self._hold_at_zero(ascent.theta, again[0])
            else:
                flipped.update(negative)
                ascent = self.run(_with_positive_spreads(family, ascent.theta))
        for a in own:
            if ascent.status != "converged" or not self.free[a]:
                continue
            variance = self.padded(ascent.direction.factor.inverse)[a, a] * self.task.weight_unit
            if ascent.theta[a] < _NEAR_ZERO * np.sqrt(variance):
                held = self._hold_at_zero(ascent.theta, a)
                is_sound = held.status == "converged" and (held.theta[own] >= 0).all()
                if is_sound and self._is_peak(held.theta, a):
                    ascent = held
                else:
                    self._release(a)
        return ascent

    def remarks(self, result: Estimate) -> list[Notice]:
        """On spreads of 0, and lambdas outside their range."""
        found = [
            Notice(BoundaryWarning, _NO_SPREAD.format(name=self._name(a)))
            for a in np.flatnonzero(~self.free).tolist()
        ]
        for a in (
            range(self._width, len(self.free)) if isinstance(self.layout.family, Nested) else ()
        ):
            if result.converged and not 0 < (value := result.theta[a]) <= 1:
                how = "less alike than the others" if value > 1 else "ranked in reverse"
                found.append(
                    Notice(UserWarning, _OUTSIDE.format(name=self._name(a), value=value, how=how))
                )
        return found


def _with_positive_spreads(family: RandomCoefficients, theta: Array) -> Array:
    """The same distribution: a draw's sign changes in all the spreads that take it."""
    width, spreads = len(theta) - len(family.spreads), family.spreads
    signs = [-1 if theta[width + spreads.index((d, d))] < 0 else 1 for _, d in spreads]
    return np.concatenate([theta[:width], theta[width:] * signs])


def _rough(
    task: Task, layout: Layout, settings: Settings, rows: GroupedRows, theta: Array, slack: float
) -> Ascent | None:
    objective = task.objective(layout, settings.engine, rows)
    point = objective.evaluate(theta, "observed")
    return (
        maximize(objective, point, maxiter=40, loose_tolerance=slack) if point.is_finite() else None
    )


def _conditional_start(task: Task, layout: Layout, settings: Settings, rows: GroupedRows) -> Array:
    zeros = np.zeros(layout.equations[0].width)
    if not layout.family.concave:
        rows, layout = as_conditional(rows, layout.bases[0])
    elif len(rows) == len(task.rows):
        return zeros
    # A sample's maximum is itself several of its standard errors from the true one.
    end = _rough(task, layout, settings, rows, zeros, 0.7 if len(rows) == len(task.rows) else 3)
    return end.theta if end and end.status == "converged" else zeros


def _mixed_start(
    task: Task, layout: Layout, settings: Settings, rows: GroupedRows, beta: Array
) -> Array:
    family = working_family(layout)
    assert isinstance(family, RandomCoefficients)
    assert isinstance(layout.family, RandomCoefficients)
    kernel = settings.engine.bind(*as_conditional(rows, layout.bases[0]))
    squares = np.asarray(kernel.sweep(0 * beta, SweepRequest("observed")).matrix).diagonal()
    # The coefficient that would make a column's differences matter about as much as the noise.
    unit = np.sqrt(rows.total(rows.groups_per_unit()) / (squares + 1e-300))
    signs, sizes = family.signs(len(beta)), np.maximum(np.abs(beta), unit / 2) / 2
    locations = np.where(signs, np.log(np.maximum(signs * beta, unit / 20)), beta)
    spreads = [
        (r == d) * (0.5 if signs[family.columns[r]] else sizes[family.columns[r]])
        for r, d in family.spreads
    ]
    theta = np.concatenate([locations, spreads])
    fewer = replace(
        layout.family, n_draws=max(family.n_draws // 8, min(_FEWEST_DRAWS, family.n_draws))
    )
    # So few draws have a bias of about this many standard errors, and it is no use coming nearer.
    slack = max(2.0, len(rows) ** 0.5 / 4)
    end = _rough(task, replace(layout, family=fewer), settings, rows, theta, slack)
    return _with_positive_spreads(family, end.theta) if end and end.status == "converged" else theta


def _check_lambdas(task: Task, layout: Layout, settings: Settings, theta: Array) -> None:
    """Refuse a lambda whose score is a combination of the others, as it is with constants alone."""
    outer = settings.engine.sweeper(task.rows, layout).sweep(theta, SweepRequest("outer")).matrix
    assert outer is not None
    width = layout.equations[0].width
    for end in range(width + 1, len(theta) + 1) if inflation(outer[:width, :width]) < 1e9 else ():
        if inflation(outer[:end, :end]) > 1e11:
            raise DataError(
                f"{task.names[1][end - 1 - width]} is not identified: the other parameters can "
                "offset any change in it. A nested logit needs attributes or choice sets that "
                "vary, and choices that have two of the nest's alternatives and one outside it."
            )


def _default_start(task: Task, layout: Layout, settings: Settings, sample: GroupedRows) -> Array:
    beta = _conditional_start(task, layout, settings, sample)
    if isinstance(layout.family, RandomCoefficients):
        return _mixed_start(task, layout, settings, sample, beta)
    theta = np.append(beta, np.ones(layout.n_params - len(beta)))
    if layout.family.concave:
        return theta
    end = _rough(task, layout, settings, sample, theta, 0.7) if sample is not task.rows else None
    if end and end.status == "converged" and inflation(np.asarray(end.point.matrix)) < 1e5:
        return end.theta
    _check_lambdas(task, layout, settings, theta)
    return theta


def estimate_choices(
    task: Task, settings: Settings, start: Array | None, layout: Layout | None
) -> Estimate:
    """As `estimate` does, for grouped rows."""
    sample, notices = task.sample_of(task.rows), list[Notice]()
    if layout is None:
        layout, notices = grouped_layout(task, sample, settings.engine)
    if start is None:
        some = sample or task.rows
        assert isinstance(some, GroupedRows)
        theta = _default_start(task, layout, settings, some)
    else:
        theta = layout.from_natural(task.layout, start)
    rule, objective = rule_for(settings.method, None), task.objective(layout, settings.engine)
    if start is None and sample is not None and not isinstance(layout.family, RandomCoefficients):
        subsample = Subsample(task.objective(layout, settings.engine, sample), len(sample))
        rule = guided(rule, task, settings, objective, subsample)
    point = objective.evaluate(theta, rule.matrix)
    task.check_first_sweep(objective, point)
    if not point.is_finite():
        raise ValueError(
            "The log-likelihood is not finite at the start. Check start_params, if it was given, "
            "and the offset for extreme values."
        )
    climb = _ChoiceClimb(task, settings, objective)
    result = climb.finish(point, rule)
    return replace(result, notices=(*notices, *result.notices, *climb.remarks(result)))
