"""From the maximum under one penalty to that under the next.

Each step maximises a `Surrogate`. Sweeps then give only the score, but for every column, so a
solution meets the optimality conditions whatever the working set was.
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
from quantal._solver.ascent import MAX_BACKTRACKS, SUFFICIENT_GAIN, first_radius
from quantal._solver.columns import ColumnRoles
from quantal._solver.direct import is_small
from quantal._solver.fitting import estimate
from quantal._solver.objective import Point
from quantal._solver.penalized.coordinates import Coordinates, Penalty
from quantal._solver.penalized.drift import Drift
from quantal._solver.penalized.surrogate import Surrogate
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# The error allowed in the linear predictors, as a root mean square; and where sweeps are cheap.
_TOLERANCE, _FINE_TOLERANCE = 1e-7, 1e-10
_MAX_STEPS = 200
# Columns whose score is within these shares of their penalty must be in the working set, and may.
_NEARLY_IN, _SOON_IN = 0.999, 0.75
_FEWEST_CANDIDATES = 100
_MIXED_STEPS = 5
# About how fast the steps shrink under a new surrogate.
_FRESH_RATE = 1e-3


class Solution(NamedTuple):
    """`runaway` marks unpenalised coordinates whose steps stayed long while the gains vanished."""

    z: Array
    loglike: float
    converged: bool
    runaway: Array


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


class Descent:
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
        self._unit, self._variance = 1.0, 1.0
        # In sweeps: what the surrogate's age has cost, and the price of a new one.
        self._waste, self._price = 0.0, 0.0
        self._drift = Drift(self._squares)
        self.point = self._evaluate(self._null_start())
        if not self.point.is_finite():
            raise DataError(
                "The log-likelihood overflows with no slopes. Check the offset, weights and "
                "outcome for extreme values."
            )
        if task.layout.family.quadratic:
            self._variance = -2 * self.point.value / scales.total or 1.0

    def _null_start(self) -> Array:
        """The maximum with intercepts alone."""
        task, roles, z = self._task, self._roles, np.zeros(len(self._coordinates))

        def with_ones(rows: Rows) -> Rows:
            return replace(rows, designs=(Matrix.ones(len(rows)),) * len(rows.designs))

        layout = task.layout.on_bases([Basis((0,))] * len(roles.intercepts))
        null = replace(task, rows=task.rows.map(with_ones), layout=layout)
        found = estimate(null, Settings(self._engine), layout=layout)
        values = found.layout.transform(found.theta)
        own = task.layout.on_bases([Basis((column or 0,)) for column in roles.intercepts])
        for at, value in zip(own.positions_in(task.layout), values, strict=True):
            if roles.is_intercept[column := task.layout.column_of[at]]:
                z[at] = value / roles.scales.mean[column]
        return z

    def _evaluate(self, z: Array) -> Point:
        point = self._objective.evaluate(self._coordinates.natural(z), None)
        return Point(z, point.value, self._coordinates.pull_back(point.score), None)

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
        task, coordinates, is_chosen = self._task, self._coordinates, self._working_columns(penalty)
        kept = (np.flatnonzero(flags).tolist() for flags in self._roles.by_design(is_chosen))
        layout = task.layout.on_bases([Basis(tuple(columns)) for columns in kept])
        theta = coordinates.natural(self.point.theta)[layout.positions_in(task.layout)]
        objective = self._objective if is_chosen.all() else task.objective(layout, self._engine)
        matrix = objective.evaluate(theta, "rough" if self._is_rough else "observed").matrix
        assert matrix is not None
        matrix = coordinates.pull_back(coordinates.pull_back(matrix).T)
        places = layout.positions_in(task.layout)
        base = coordinates.n_params + np.flatnonzero(is_chosen)
        members = np.concatenate([places, base]) if coordinates.is_symmetric else places
        if not (is_used := np.isfinite(penalty.lasso[members])).all():
            members, matrix = members[is_used], matrix[np.ix_(is_used, is_used)]
        diagonal, squares = np.abs(matrix.diagonal()), self._squares[members]
        self._unit = float((diagonal / (squares + 1e-300)).max(initial=1e-300))
        damping = (1e-6 if self._is_rough else 1e-13) * diagonal + 1e-24 * self._unit * squares

        stored = sum(design.stored_width for design in task.rows.excerpt.designs)
        products = min(len(members), stored) ** 2 / 4 + len(members) ** 3 / len(task.rows) / 2
        is_read = not isinstance(task.rows, Rows)
        self._price = 1 if self._is_small or is_read else 1 + products / (6 * stored + 100)
        self._waste = 0.0
        self._drift.restart()
        self._surrogate = Surrogate(members, matrix, damping + 1e-300)
        return self._surrogate

    def _serves(self, surrogate: Surrogate, penalty: Penalty) -> bool:
        urgency = self._urgency(penalty)
        urgency[surrogate.members] = 0
        return self._waste < self._price and not (urgency > _NEARLY_IN).any()

    def _gain(self, end: Array, penalty: Penalty) -> float:
        """To first order. At the surrogate's maximum, it bounds the step's squared length."""
        z, _, score, _ = self.point
        moved = np.flatnonzero(end != z)
        smooth = (score - penalty.ridge * z)[moved] * (end - z)[moved]
        return float(np.sum(smooth - penalty.lasso[moved] * (abs(end) - abs(z))[moved]))

    def _search(self, end: Array, penalty: Penalty) -> float:
        """Move towards `end`, and give the share of the way that was taken."""
        z, gain, length = self.point.theta, self._gain(end, penalty), 1.0
        if not self._objective.concave:
            movement = self._objective.movement(self.point, self._coordinates.natural(end - z))
            length = min(first_radius(False) / (movement or 1), 1.0)
        floor = self.point.value - penalty.at(z) - 1e-12 * abs(self.point.value)
        for _ in range(MAX_BACKTRACKS):
            trial = self._evaluate(end if length == 1 else z + length * (end - z))
            needed = floor + SUFFICIENT_GAIN * length * max(gain, 0)
            if trial.is_finite() and trial.value - penalty.at(trial.theta) >= needed:
                self.point = trial
                return length
            length /= 3
        return 0.0

    def _climb(self, penalty: Penalty) -> Solution:
        tolerance = _FINE_TOLERANCE if self._is_small else _TOLERANCE
        previous, is_stale, n_sweeps, converged = math.inf, False, 0, False
        steps: list[tuple[Array, Array]] = []
        while True:
            surrogate, before = self._surrogate, self.point
            if is_new := surrogate is None or is_stale or not self._serves(surrogate, penalty):
                surrogate, steps = self._renew(penalty), []
            assert surrogate is not None
            end = surrogate.best(before.theta, before.score, penalty)
            gain = max(self._gain(end, penalty), 0.0)
            size = math.sqrt(gain / self._unit / self._variance)
            # The error after a step is about its size times the rate at which the sizes fall.
            rate = max(size / previous, 2 * self._drift.share * (n_sweeps == 1))
            rate = min(rate, 0.9) if n_sweeps else 0.9
            is_noise = is_new and rate == 0.9 and n_sweeps > 1 and size < 100 * tolerance
            if (size * rate / (1 - rate) <= tolerance or is_noise) and self._is_whole(penalty):
                converged = True
                break
            if n_sweeps == _MAX_STEPS:
                break
            if n_sweeps:
                self._waste += not is_new and size * _FRESH_RATE <= tolerance
                steps.append((end, end - before.theta))
                target = _mixed(steps, np.sqrt(self._squares))
            else:
                error = self._drift.forecast(end - before.theta)
                target = surrogate.best(before.theta, before.score + error, penalty)
            length = self._search(target, penalty)
            if not length and is_new and n_sweeps:
                break
            if not n_sweeps:
                step = self.point.theta - before.theta
                self._drift.learn(step, self.point.score - before.score, -surrogate.bend(step))
            is_stale = length < 1 or (n_sweeps > 1 and rate > (0.05 if self._price < 2 else 0.5))
            self._is_rough &= not (is_new and is_stale and n_sweeps > 12)
            previous, n_sweeps = size or 1e-300, n_sweeps + 1
        step = end - before.theta
        is_long = np.abs(step) * np.sqrt(self._roles.scales.variance)[self._coordinates.column_of]
        runaway = (is_long > 0.1) & (penalty.lasso == 0) & (penalty.ridge == 0)
        if not converged:
            return Solution(before.theta, before.value, False, runaway)
        loglike = before.value + float(np.sum(before.score * step)) - gain / 2
        return Solution(end, loglike, True, runaway)

    def _is_whole(self, penalty: Penalty) -> bool:
        """Whether no coordinate outside the working set wants to move."""
        assert self._surrogate is not None
        return not (np.delete(self._urgency(penalty), self._surrogate.members) > _NEARLY_IN).any()

    def _revived(self, z: Array) -> Array | None:
        """Where alpha has vanished, so has its score. If that is positive, a start further up."""
        y, last = self._task.rows.excerpt.y, self._coordinates.n_params - 1
        assert y is not None
        span = self._task.layout.family.dispersion_range(y)
        if span is None or z[last] > span[0] - 8 or self.point.score[last] <= 0:
            return None
        return np.where(np.arange(len(z)) == last, span[0], z)

    def solve(self, penalty: Penalty) -> Solution:
        """The maximum, reached from the last one."""
        with np.errstate(all="ignore"):
            solution = self._climb(penalty)
            if (start := self._revived(solution.z)) is not None:
                self.move_to(start)
                solution = self._climb(penalty)
        return solution
