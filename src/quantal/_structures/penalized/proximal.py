"""From the maximum under one penalty to that under the next.

Each step maximises a `Surrogate`. Sweeps then give only the score, and the last is for every
column, so a solution meets the optimality conditions whatever the working set was.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis
from quantal._errors import DataError
from quantal._solver.acceleration.drift import Drift
from quantal._solver.acceleration.small_fits import is_small
from quantal._solver.columns import ColumnRoles
from quantal._solver.fit import estimate
from quantal._solver.newton import MAX_BACKTRACKS, SUFFICIENT_GAIN, first_radius
from quantal._solver.objective import Point, Wanted
from quantal._solver.task import Settings, Task
from quantal._structures.penalized.coordinates import Coordinates, Penalty
from quantal._structures.penalized.surrogate import Surrogate
from quantal._structures.penalized.working_set import WorkingModel, working_model
from quantal._typing import Array

# The error allowed in the linear predictors, as a root mean square; and where sweeps are cheap.
_TOLERANCE, _FINE_TOLERANCE = 1e-7, 1e-10
_MAX_STEPS = 300
# Columns whose score is within these shares of their penalty must be in the working set, and may.
_NEARLY_IN, _SOON_IN = 0.999, 0.75
_FEWEST_CANDIDATES = 100
_MIXED_STEPS = 5
# This far outside the range where its maxima lie, log alpha is as good as infinite.
_FAR = 8.0
# About how fast the steps shrink under a new surrogate.
_FRESH_RATE = 1e-3


class Solution(NamedTuple):
    """`divergence` marks unpenalised coordinates whose steps stayed long while the gains vanished."""

    z: Array
    loglike: float
    converged: bool
    diverging: Array


def _mixed(steps: list[tuple[Array, Array]], weights: Array) -> Array:
    """Anderson's blend of the last steps' ends, given with those steps; if it keeps their signs."""
    last = steps[-1][0]
    signs = np.sign(last)
    while not np.array_equal(np.sign(steps[0][0]), signs) or len(steps) > _MIXED_STEPS:
        del steps[0]
    if len(steps) < 2:
        return last
    used = np.flatnonzero(signs)
    ends, moves = np.array([(end[used], move[used]) for end, move in steps]).swapaxes(0, 1)
    changes = np.diff(moves, axis=0) * weights[used]
    changes /= (lengths := np.sqrt(np.square(changes).sum(axis=1)) + 1e-300)[:, None]
    gram = np.einsum("ik,jk", changes, changes) + 1e-8 * np.eye(len(changes))
    shares = np.linalg.solve(gram, np.einsum("ik,k", changes, moves[-1] * weights[used])) / lengths
    blend = last.copy()
    blend[used] -= np.einsum("i,ik", shares, np.diff(ends, axis=0))
    return blend if np.array_equal(np.sign(blend), signs) else last


def _gain(point: Point, end: Array, penalty: Penalty) -> float:
    """To first order. At a surrogate's maximum, it bounds the step's squared length."""
    moved = np.flatnonzero(end != point.theta)
    old, new = point.theta[moved], end[moved]
    smooth = (point.score[moved] - penalty.ridge[moved] * old) * (new - old)
    return float(np.sum(smooth - penalty.lasso[moved] * (abs(new) - abs(old))))


class ProximalNewton:
    """Holds the last point that was evaluated, and starts from it."""

    def __init__(
        self, task: Task, engine: Engine, roles: ColumnRoles, coordinates: Coordinates
    ) -> None:
        self._task, self._engine, self._roles, self._coordinates = task, engine, roles, coordinates
        self._objective = task.objective(task.layout, engine)
        scales, self._is_small = roles.scales, is_small(task)
        self._squares = (scales.variance + scales.mean**2)[coordinates.column_of]
        # Single precision cannot tell a far-off column from the intercept.
        is_centred = (scales.is_constant | (scales.mean**2 <= 100 * scales.variance)).all()
        self._is_rough = bool(is_centred and task.layout.family.concave and not self._is_small)
        self._surrogate: Surrogate | None = None
        # A quick model of the working set, with its coordinates.
        self._quick: tuple[WorkingModel, Array] | None = None
        self._is_partial = self._has_all = False
        self._unit, self._variance = 1.0, 1.0
        # In sweeps: what the surrogate's age has cost, and the price of a new one.
        self._waste, self._price = 0.0, 0.0
        self._drift = Drift(self._squares)
        self._dispersion_range = task.layout.family.dispersion_range(task.rows.excerpt.outcome())
        # False if the slopes are all that keep a dispersion from running away.
        self.has_null = True
        self._home = self._null_start()
        self.point = self._evaluate(self._home)
        if not self.point.is_finite():
            raise DataError(
                "The log-likelihood overflows with no slopes. Check the offset, weights and "
                "outcome for extreme values."
            )
        if task.layout.family.quadratic:
            self._variance = -2 * self.point.value / scales.total or 1.0

    def _null_start(self) -> Array:
        """The maximum with intercepts alone; or failing that, the family's start for it."""
        task, roles, z = self._task, self._roles, np.zeros(len(self._coordinates))

        def with_ones(rows: Rows) -> Rows:
            return replace(rows, designs=(Matrix.ones(len(rows)),) * len(rows.designs))

        layout = task.layout.on_bases([Basis((0,))] * len(roles.intercepts))
        null = replace(task, rows=task.rows.map(with_ones), layout=layout)
        found = estimate(null, Settings(self._engine), layout=layout)
        if self._dispersion_range and found.diverging:
            self.has_null = False
            found = estimate(null, Settings(self._engine, maxiter=0), layout=layout)
        values = found.layout.transform(found.theta)
        own = task.layout.on_bases([Basis((column or 0,)) for column in roles.intercepts])
        for at, value in zip(own.positions_in(task.layout), values, strict=True):
            if roles.is_intercept[column := task.layout.column_of[at]]:
                z[at] = value / roles.scales.mean[column]
        return z

    @property
    def _kind(self) -> Wanted:
        return "rough" if self._is_rough else "observed"

    def _evaluate(self, z: Array, matrix: Wanted = None) -> Point:
        """Any matrix is by the natural parameters."""
        point = self._objective.evaluate(self._coordinates.natural(z), matrix)
        return Point(z, point.value, self._coordinates.pull_back(point.score), point.matrix)

    def _evaluate_members(self, z: Array, matrix: Wanted) -> Point:
        """The same if that is no quicker; otherwise the others' scores stay as they were."""
        if self._quick is None:
            return self._evaluate(z, matrix)
        (working, members), score = self._quick, self.point.score.copy()
        point = working.objective.evaluate(self._coordinates.natural(z)[working.places], None)
        score[members], self._is_partial = self._coordinates.pull_back(point.score), True
        return Point(z, point.value, score, None)

    def _complete(self, z: Array) -> None:
        """If some scores are out of date, move here and find them all."""
        if self._is_partial:
            self.point, self._is_partial = self._evaluate(z), False

    def move_to(self, z: Array) -> None:
        """Start from here."""
        self.point, self._surrogate, self._drift = self._evaluate(z), None, Drift(self._squares)

    def _urgency(self, penalty: Penalty) -> Array:
        """Each score over its penalty; infinite for coordinates that are free to move."""
        z, _, score, _ = self.point
        return np.where((z != 0) | (penalty.lasso == 0), np.inf, np.abs(score) / penalty.lasso)

    def _working_columns(self, penalty: Penalty) -> Array:
        urgency = np.zeros(self._roles.firsts[-1])
        np.maximum.at(urgency, self._coordinates.column_of, self._urgency(penalty))
        n_active = int(np.isinf(urgency).sum())
        room = min(int((urgency > _NEARLY_IN).sum()) - n_active, n_active) + n_active // 3
        best = np.argsort(-urgency, kind="stable")[: n_active + room + _FEWEST_CANDIDATES]
        is_chosen = np.zeros(len(urgency), dtype=bool)
        is_chosen[best] = urgency[best] > _SOON_IN
        is_chosen[self._roles.firsts[:-1]] = True
        # Whole rows are read far faster than scattered columns.
        return np.asarray(is_chosen | (len(is_chosen) <= 128) | (is_chosen.mean() > 0.8))

    def _renew(self, penalty: Penalty) -> Surrogate:
        self._complete(self.point.theta)
        task, coordinates, is_chosen = self._task, self._coordinates, self._working_columns(penalty)
        working = WorkingModel(self._objective, np.arange(coordinates.n_params), False)
        if not is_chosen.all():
            working = working_model(task, self._engine, self._roles.by_design(is_chosen))
        theta, places = coordinates.natural(self.point.theta), working.places
        self._has_all, matrix = bool(is_chosen.all()), self.point.matrix
        if matrix is None or not self._has_all:
            matrix = working.objective.evaluate(theta[places], self._kind).matrix
        self.point = self.point._replace(matrix=None)
        assert matrix is not None
        matrix = coordinates.pull_back(coordinates.pull_back(matrix).T).T
        base = coordinates.n_params + np.flatnonzero(is_chosen)
        members = np.concatenate([places, base]) if coordinates.is_symmetric else places
        self._quick = (working, members) if working.is_quick else None
        if not (is_used := np.isfinite(penalty.lasso[members])).all():
            members, matrix = members[is_used], matrix[np.ix_(is_used, is_used)]
        diagonal, squares = np.abs(matrix.diagonal()), self._squares[members]
        self._unit = float((diagonal / (squares + 1e-300)).max(initial=1e-300))
        damping = (1e-6 if self._is_rough else 1e-13) * diagonal + 1e-24 * self._unit * squares
        variances = self._roles.scales.variance[coordinates.column_of[members]]
        sizes = (diagonal + damping) * np.where(variances > 0, variances / (squares + 1e-300), 1)

        stored = sum(design.stored_width for design in task.rows.excerpt.designs)
        products = min(len(members), stored) ** 2 / 4 + len(members) ** 3 / len(task.rows) / 2
        is_read = not isinstance(task.rows, Rows)
        width = len(members) if working.is_quick else stored
        self._price = 1 if self._is_small or is_read else 1 + products / (6 * width + 100)
        self._waste = 0.0
        self._drift.restart()
        self._surrogate = Surrogate(members, matrix, damping + 1e-300, sizes)
        return self._surrogate

    def _search(self, end: Array, penalty: Penalty, matrix: Wanted) -> float:
        """Move towards `end`, and give the share of the way that was taken."""
        z, gain, length = self.point.theta, _gain(self.point, end, penalty), 1.0
        if not self._objective.concave:
            movement = self._objective.movement(self.point, self._coordinates.natural(end - z))
            length = min(first_radius(False) / (movement or 1), 1.0)
        floor = self.point.value - penalty.at(z) - 1e-12 * abs(self.point.value)
        for _ in range(MAX_BACKTRACKS):
            trial = self._evaluate_members(end if length == 1 else z + length * (end - z), matrix)
            needed = floor + SUFFICIENT_GAIN * length * max(gain, 0)
            if trial.is_finite() and trial.value - penalty.at(trial.theta) >= needed:
                self.point = trial
                return length
            length /= 3
        return 0.0

    def _target(
        self, end: Array, penalty: Penalty, steps: list[tuple[Array, Array]] | None
    ) -> Array:
        """Where to look next: the surrogate's maximum, corrected by what its errors have been."""
        assert self._surrogate is not None
        z, _, score, _ = self.point
        if steps is not None:
            steps.append((end, end - z))
            return _mixed(steps, np.sqrt(self._squares))
        forecast = self._surrogate.best(z, score + self._drift.forecast(end - z), penalty)
        return end if forecast is None else forecast

    def _ending(self, before: Point, end: Array, penalty: Penalty, converged: bool) -> Solution:
        step, column_of = end - before.theta, self._coordinates.column_of
        is_long = np.abs(step) * np.sqrt(self._roles.scales.variance)[column_of] > 0.1
        divergence = is_long & (penalty.lasso == 0) & (penalty.ridge == 0)
        if not converged:
            self.point = self._evaluate(before.theta)
            return Solution(before.theta, before.value, False, divergence)
        rise = float(np.sum(before.score * step)) - _gain(before, end, penalty) / 2
        return Solution(end, before.value + rise, True, divergence)

    def _climb(self, penalty: Penalty) -> Solution:
        tolerance = _FINE_TOLERANCE if self._is_small else _TOLERANCE
        previous, n_sweeps, is_stale = math.inf, 0, False
        steps: list[tuple[Array, Array]] = []
        for _ in range(_MAX_STEPS):
            surrogate, is_worn = self._surrogate, self._waste >= self._price and not n_sweeps
            # A Hessian of all the columns can come with the next sweep, which saves one.
            fetches = is_worn and self._has_all
            is_stale |= (is_worn and not fetches) or self.point.matrix is not None
            if is_new := surrogate is None or is_stale or not self._is_whole(penalty):
                surrogate, steps = self._renew(penalty), []
            assert surrogate is not None
            before = self.point
            if (end := surrogate.best(before.theta, before.score, penalty)) is None:
                return self._ending(before, before.theta, penalty, False)
            size = math.sqrt(abs(_gain(before, end, penalty)) / self._unit / self._variance)
            # The error after a step is about its size times the rate at which the sizes fall.
            rate = max(size / previous, 2 * self._drift.share * (n_sweeps == 1))
            rate = min(rate, 0.9) if n_sweeps else 0.9
            is_noise = is_new and rate == 0.9 and n_sweeps > 1 and size < 100 * tolerance
            if size * rate / (1 - rate) <= tolerance or is_noise:
                self._complete(end)
                if self._is_whole(penalty):
                    return self._ending(before, end, penalty, True)
                is_stale = True
                continue
            target = self._target(end, penalty, steps if n_sweeps else None)
            length = self._search(target, penalty, self._kind if fetches and not is_new else None)
            if not n_sweeps:
                step = self.point.theta - before.theta
                self._drift.learn(step, self.point.score - before.score, -surrogate.bend(step))
            elif not length and is_new:
                break
            self._waste += n_sweeps > 0 and not is_new and size * _FRESH_RATE <= tolerance
            is_stale = length < 1 or (n_sweeps > 1 and rate > (0.05 if self._price < 2 else 0.5))
            self._is_rough &= not (is_new and is_stale and n_sweeps > 12)
            previous, n_sweeps = size or 1e-300, n_sweeps + 1
        assert end is not None
        return self._ending(before, end, penalty, False)

    def _is_whole(self, penalty: Penalty) -> bool:
        """Whether no coordinate outside the working set wants to move."""
        assert self._surrogate is not None
        return not (np.delete(self._urgency(penalty), self._surrogate.members) > _NEARLY_IN).any()

    def solve(self, penalty: Penalty) -> Solution:
        """The maximum, reached from the last one."""
        span, last = self._dispersion_range, self._coordinates.n_params - 1
        with np.errstate(all="ignore"):
            solution = self._climb(penalty)
            # Where alpha has vanished, so has its score. If that is positive, start further up.
            if span and solution.z[last] < span[0] - _FAR and self.point.score[last] > 0:
                self.move_to(np.where(np.arange(len(solution.z)) == last, span[0], solution.z))
                solution = self._climb(penalty)
            # The way back from an endless alpha is too flat to follow.
            if span and solution.z[last] > span[1] + _FAR:
                self.move_to(self._home)
                return solution._replace(converged=False)
        return solution
