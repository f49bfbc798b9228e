"""The proximal Newton method: from the maximum under one elastic net to that under the next.

Each step maximises a `Surrogate`, a quadratic whose Hessian is kept while it serves, less the
penalty. Sweeps then give only the score, and the last is for every column, so a solution meets the
optimality conditions whatever the working set was.
"""

import math
from typing import NamedTuple

import numpy as np

from quantal._devices import DEVICES
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis
from quantal._errors import DataError
from quantal._floats import TINY
from quantal._solver.acceleration.drift import Drift
from quantal._solver.columns import ColumnRoles
from quantal._solver.convergence import Accuracy, has_converged
from quantal._solver.fit import estimate
from quantal._solver.line_search import Radius, line_search
from quantal._solver.objective import Point, Wanted
from quantal._solver.task import Settings, Task
from quantal._structures.penalized.coordinates import Coordinates, ElasticPenalty
from quantal._structures.penalized.working_set import AnySurrogate, WorkingSet
from quantal._typing import Array

# The error allowed in the linear predictors, as a root mean square; and where sweeps are cheap.
_TOLERANCE, _FINE_TOLERANCE = 1e-7, 1e-10
# Steps that a new surrogate does not shrink are rounding error, if within so many tolerances.
_NOISE = 100
_MAX_STEPS = 300
# About how fast steps shrink under a new surrogate; and how fast they are assumed to, at worst.
_FRESH_RATE, _SLOWEST_RATE = 1e-3, 0.9
# A surrogate is renewed at these rates: if that costs less than so many sweeps, and otherwise.
_STALE_IF_CHEAP, _CHEAP_COST, _STALE_RATE = 0.05, 2, 0.5
# Single precision cannot tell from the intercept a column whose squared mean is over so many
# variances. It is given up if even new surrogates steer badly after so many sweeps.
_MAX_REMOTENESS, _SINGLE_PATIENCE = 100, 12
# This far outside the range where its maxima lie, a log dispersion is as good as infinite.
_FAR = 8.0
# A last step that moves a predictor by this much, as a root mean square, shows a divergence.
_LONG_STEP = 0.1


class Solution(NamedTuple):
    """`diverging` marks unpenalised coordinates whose steps stayed long as the gains vanished."""

    z: Array
    loglike: float
    converged: bool
    diverging: Array


class _Segment:
    """Implements `Line`: the penalised objective, on the way to an `end`."""

    trial: Point

    def __init__(
        self, working: WorkingSet, end: Array, penalty: ElasticPenalty, matrix: Wanted
    ) -> None:
        self._working, self._end, self._penalty, self._matrix = working, end, penalty, matrix
        self._start = working.point.theta

    def value_at(self, length: float) -> float:
        z = self._end if length == 1 else self._start + length * (self._end - self._start)
        self.trial = self._working.evaluate_members(z, self._matrix)
        return self.trial.value - self._penalty.at(z) if self.trial.is_finite() else math.nan

    def slope(self) -> float:
        return self._penalty.gain(self.trial.score, self._start, self._end, self.trial.theta)


def _null_start(task: Task, engine: Engine, roles: ColumnRoles) -> tuple[Array, bool]:
    """The maximum with intercepts alone, and True; or failing that, the family's start for it."""
    theta = np.zeros(task.layout.n_params)
    if all(column is None for column in roles.constants):
        return theta, True
    null = task.null()
    found = estimate(null, Settings(engine), layout=null.layout)
    if is_endless := "dispersion" in null.layout.family.roles and bool(found.diverging):
        found = estimate(null, Settings(engine, maxiter=0), layout=null.layout)
    own = task.layout.on_bases([Basis((column or 0,)) for column in roles.constants])
    values = found.layout.transform(found.theta)
    for at, value in zip(own.positions_in(task.layout), values, strict=True):
        if roles.is_intercept[column := task.layout.column_of[at]]:
            theta[at] = value / roles.scales.mean[column]
    return theta, not is_endless


class ProximalNewton:
    """It starts each solution from the last point that was evaluated."""

    def __init__(
        self, task: Task, engine: Engine, roles: ColumnRoles, coordinates: Coordinates
    ) -> None:
        self._task, self._roles, self._coordinates = task, roles, coordinates
        self._working, family = WorkingSet(task, engine, roles, coordinates), task.layout.family
        scales = roles.scales
        is_near = (scales.is_constant | (scales.mean**2 <= _MAX_REMOTENESS * scales.variance)).all()
        is_single = is_near and family.concave and not task.is_small
        self._kind: Wanted = "single" if is_single and DEVICES.single_precision_path else "observed"
        tolerance = _FINE_TOLERANCE if task.is_small else _TOLERANCE
        self._accuracy = Accuracy(tolerance, math.inf, _NOISE * tolerance)
        self._dispersion_range = family.dispersion_range(task.rows.excerpt.outcome())
        self._vanished = family.exact_below(task.rows.excerpt.outcome())
        # The sweeps that the surrogate's age has cost.
        self._waste = 0

        # It lacks a null model if the slopes are all that keep a dispersion from diverging.
        theta, self.has_null = _null_start(task, engine, roles)
        self._null = np.pad(theta, (0, len(coordinates) - len(theta)))
        self.move_to(self._null)
        if not self.point.is_finite():
            raise DataError(
                "The log-likelihood overflows with no slopes. Check the offset, weights and "
                "outcome for extreme values."
            )
        self._variance = (-2 * self.point.value / roles.total or 1) if family.estimates_scale else 1

    @property
    def point(self) -> Point:
        """The last one that was evaluated."""
        return self._working.point

    def move_to(self, z: Array) -> None:
        """Start from here."""
        self._working.point, self._drift = self._working.evaluate(z), Drift(self._working.squares)
        self._surrogate: AnySurrogate | None = None

    def _renew(self, penalty: ElasticPenalty) -> AnySurrogate:
        self._surrogate, self._waste = self._working.new_surrogate(penalty, self._kind), 0
        self._drift.restart()
        return self._surrogate

    def _forecast(self, surrogate: AnySurrogate, end: Array, penalty: ElasticPenalty) -> Array:
        """The surrogate's maximum `end`, corrected by what its errors have been along the path."""
        z, _, score, _ = self.point
        target = surrogate.best(z, score + self._drift.forecast(end - z), penalty)
        return end if target is None or not penalty.gain(score, z, target) > 0 else target

    def _search(self, end: Array, penalty: ElasticPenalty, matrix: Wanted) -> float:
        """Move towards `end`, and give the share of the way that was taken."""
        (z, value, score, _), objective, length = self.point, self._working.objective, 1.0
        if not objective.concave:
            change = objective.predictor_change(self.point, self._coordinates.natural(end - z))
            length = min(Radius.of(concave=False).first / (change or 1), 1.0)
        segment, slope = _Segment(self._working, end, penalty, matrix), penalty.gain(score, z, end)
        if length := line_search(segment, value - penalty.at(z), abs(slope), length):
            self._working.point = segment.trial
        return length

    def _solution(
        self, before: Point, end: Array, penalty: ElasticPenalty, converged: bool
    ) -> Solution:
        step, spreads = end - before.theta, np.sqrt(self._roles.scales.variance)
        is_long = np.abs(step) * spreads[self._coordinates.column_of] > _LONG_STEP
        diverging = is_long & (penalty.lasso == 0) & (penalty.ridge == 0)
        if not converged:
            self._working.point = self._working.evaluate(before.theta)
            return Solution(before.theta, before.value, False, diverging)
        rise = (
            float(np.sum(before.score * step)) - penalty.gain(before.score, before.theta, end) / 2
        )
        return Solution(end, before.value + rise, True, diverging)

    def _maximize(self, penalty: ElasticPenalty) -> Solution:
        working, accuracy = self._working, self._accuracy
        previous, n_sweeps, is_stale = math.inf, 0, False
        for _ in range(_MAX_STEPS):
            # A surrogate is worn once its age has cost the sweeps that a new one would. One of all
            # the columns can then come with the next sweep.
            surrogate, is_worn = self._surrogate, self._waste >= working.cost and not n_sweeps
            comes_next = is_worn and working.has_all and DEVICES.hessian_with_sweep
            is_stale |= (is_worn and not comes_next) or self.point.matrix is not None
            if is_new := surrogate is None or is_stale or not working.is_enough(surrogate, penalty):
                surrogate = self._renew(penalty)
            assert surrogate is not None
            before = self.point
            if (end := surrogate.best(before.theta, before.score, penalty)) is None:
                return self._solution(before, before.theta, penalty, False)

            gain = abs(penalty.gain(before.score, before.theta, end))
            size = math.sqrt(gain / working.curvature / self._variance)
            # The rate at which steps shrink measures the error of the surrogate's Hessian.
            rate = max(
                size / previous, 2 * self._drift.share * (n_sweeps == 1), working.damping_error
            )
            rate = min(rate, _SLOWEST_RATE) if n_sweeps else _SLOWEST_RATE
            may_be_noise = is_new and n_sweeps > 1 and rate == _SLOWEST_RATE
            if has_converged(
                size, previous if may_be_noise else math.inf, rate / (1 - rate), accuracy
            ):
                working.complete(end)
                if working.is_enough(surrogate, penalty):
                    return self._solution(before, end, penalty, True)
                is_stale = True
                continue

            is_forecast = not n_sweeps and DEVICES.drift_forecast
            target = self._forecast(surrogate, end, penalty) if is_forecast else end
            length = self._search(
                target, penalty, self._kind if comes_next and not is_new else None
            )
            if not n_sweeps:
                step = self.point.theta - before.theta
                self._drift.learn(
                    step, self.point.score - before.score, -surrogate.score_fall(step)
                )
            elif not length and is_new:
                break
            self._waste += n_sweeps > 0 and not is_new and size * _FRESH_RATE <= accuracy.error
            stale_rate = _STALE_IF_CHEAP if working.cost < _CHEAP_COST else _STALE_RATE
            is_stale = length < 1 or (n_sweeps > 1 and rate > stale_rate)
            if is_new and is_stale and n_sweeps > _SINGLE_PATIENCE:
                self._kind = "observed"
            previous, n_sweeps = size or TINY, n_sweeps + 1
        assert end is not None
        return self._solution(before, end, penalty, False)

    def solve(self, penalty: ElasticPenalty) -> Solution:
        """The maximum, reached from the last one."""
        with np.errstate(all="ignore"):
            solution = self._maximize(penalty)
            layout = self._task.layout
            # With enough columns a density's likelihood has no bound, whatever the penalty.
            if (
                self._vanished > -math.inf
                and "dispersion" in layout.family.roles
                and solution.z[layout.position("dispersion")] < self._vanished
            ):
                self.move_to(self._null)
                return solution._replace(converged=False)
            if self._dispersion_range is None:
                return solution
            (low, high), at = self._dispersion_range, self._task.layout.position("dispersion")
            # Where a dispersion has vanished, so has its score. If that is positive, start higher.
            if solution.z[at] < low - _FAR and self.point.score[at] > 0:
                self.move_to(np.where(np.arange(len(solution.z)) == at, low, solution.z))
                solution = self._maximize(penalty)
            # The way back from an endless one is too flat to follow.
            if solution.z[at] > high + _FAR:
                self.move_to(self._null)
                return solution._replace(converged=False)
        return solution
