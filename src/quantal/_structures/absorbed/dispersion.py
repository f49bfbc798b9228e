"""The profile over a dispersion with absorbed factors, which is traced upwards from its limit."""

import math
from dataclasses import replace

import numpy as np

from quantal._engine.cholesky import factorize
from quantal._solver.dispersion import DispersionProfile, highest_over_dispersion
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.profile import COARSE, FINE, POINT_TOLERANCE, ProfilePoint
from quantal._solver.task import Settings, Task
from quantal._structures.absorbed.runs import AbsorbedRun, maximize_absorbed
from quantal._structures.absorbed.schur import SchurComplement
from quantal._typing import Array

# This far below the range of log alpha, a negative binomial is Poisson to rounding; and at the
# second distance its score still shows which way the likelihood rises.
_AT_LIMIT, _NEAR_LIMIT = 30.0, 10.0
# With more rows, the grid is the coarse one.
_MANY_ROWS = 50_000
# Peaks differ in proportion to the rows, so each point may leave this much gain for each row too.
_ERROR_PER_ROW = 1e-4


def _kept(run: AbsorbedRun, used: Array, maxiter: int) -> Estimate:
    """Its estimate, safe from later runs."""
    found = run.estimate(used, maxiter)
    return replace(found, demeaning=np.array(found.demeaning))


class _Profile(DispersionProfile):
    """The first run that proves separation ends it, and is kept as `separated`."""

    starts_at_limit = True

    def __init__(
        self, schur: SchurComplement, task: Task, settings: Settings, limit: Estimate, slope: float
    ) -> None:
        super().__init__(limit, slope)
        self._schur, self._task, self._settings = schur, task, settings
        self.spacing = COARSE if len(schur.rows) > _MANY_ROWS else FINE
        self.separated: Estimate | None = None
        self._first = self.origin

    def _run(self, settings: Settings, free: Array, loose_tolerance: float) -> AbsorbedRun:
        run = maximize_absorbed(self._schur, self._task, settings, free, loose_tolerance)
        if run.separated is not None:
            self.separated = run.estimate(free, settings.maxiter)
        return run

    def trace(self, values: Array) -> list[ProfilePoint]:
        schur, others, points = self._schur, self.incumbent.free, []
        position, quiet = schur.layout.position("dispersion"), self._settings._replace(report=None)
        tolerance = POINT_TOLERANCE + math.sqrt(_ERROR_PER_ROW * len(schur.rows))
        for at in values.tolist():
            schur.at.theta[position] = at
            problem = self._run(quiet, others, tolerance).problem
            if self.separated:
                return []
            score, matrix = problem.point.score, np.asarray(problem.point.matrix)
            change = factorize(matrix[np.ix_(others, others)]).solve(score[others])
            slope = score[position] - matrix[position, others] @ change
            theta, effects = problem.theta.copy(), schur.natural_effects()
            points.append(ProfilePoint(at, theta, problem.value, slope, effects=effects))
        self._first = points[0] if points else self._first
        return points

    def fit_from(self, point: ProfilePoint) -> Estimate | None:
        if self.separated:
            return None
        # The limit itself is too flat to leave.
        point = self._first if point is self.origin else point
        self._schur.move_to(point.theta, np.asarray(point.effects))
        free = np.ones(len(point.theta), dtype=bool)
        return _kept(self._run(self._settings, free, 0.0), free, self._settings.maxiter)


def fit_with_dispersion(
    schur: SchurComplement, task: Task, settings: Settings, low: float, high: float
) -> Estimate:
    """The highest maximum, which may be the limit with no dispersion."""
    position = schur.layout.position("dispersion")
    others = np.arange(schur.layout.n_params) != position
    schur.at.theta[position] = low - _AT_LIMIT
    run = maximize_absorbed(schur, task, settings._replace(report=None), others)
    if run.status != "converged":
        return run.estimate(np.ones_like(others), settings.maxiter)
    diagnosis = schur.layout.family.at_no_dispersion()
    limit = replace(_kept(run, others, settings.maxiter), limits=diagnosis.limits)
    limit = limit.noting(Notice(diagnosis.category, diagnosis.message))
    near = schur.at._replace(theta=np.where(others, limit.theta, low - _NEAR_LIMIT))
    profile = _Profile(schur, task, settings, limit, schur.evaluate(near).score[position])
    best = highest_over_dispersion(profile, low, high, task.weight_unit)
    return profile.separated or best
