"""The working set: the columns that a step may move, and the likelihood on them."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from quantal._design.matrix import Block, Matrix
from quantal._design.rows import Rows
from quantal._devices import DEVICES
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._floats import TINY
from quantal._immutable import cached_property
from quantal._limits import MAX_PARAMETERS, check_parameters
from quantal._solver.columns import ColumnRoles
from quantal._solver.fit import RowEstimator
from quantal._solver.objective import Likelihood, Point, Wanted
from quantal._solver.task import Task
from quantal._structures.penalized.coordinates import Coordinates, ElasticPenalty
from quantal._structures.penalized.sparse_surrogate import SparseSurrogate, StoredColumns
from quantal._structures.penalized.surrogate import Surrogate
from quantal._typing import Array

# Scattered columns of a C-ordered array take as long to read as all do. So if they are at most this
# share of it, and this many bytes, they are gathered.
_SMALL_SHARE, _MAX_GATHERED_BYTES = 1 / 3, 32 << 20
# Columns whose score is within these shares of their penalty must be in the working set, and may.
_NEARLY_IN, _SOON_IN = 0.999, 0.75
# It has room for this share more than are active, and so many besides, so that it lasts a while.
_SPARE_SHARE, _FEWEST_CANDIDATES = 1 / 3, 100
# Whole rows are read far faster than scattered columns. So all are taken if they are this few, or
# if this share of them is wanted.
_FEW_COLUMNS, _MOST_COLUMNS = 128, 0.8
# What is added to the diagonal: a share just above its rounding error, in single precision and in
# double; and a share of the largest curvature, for a column that has none.
_SINGLE_DAMPING, _DOUBLE_DAMPING, _LEAST_CURVATURE = 1e-6, 1e-13, 1e-24
# The cost of a sweep for the score, for each column and in all, in multiplications a row.
_COLUMN_COST, _ROW_COST = 6, 100
# Up to so many members, a matrix of their products is cheap. Beyond that, coordinate descent takes
# over if their columns have fewer entries than this share of its cells.
_FEW_MEMBERS, _SPARSE_SHARE = 500, 1 / 4

AnySurrogate: TypeAlias = Surrogate | SparseSurrogate


class WorkingModel(NamedTuple):
    """`places` are its parameters among all. It `is_quick` if its sweeps cost far less."""

    objective: Likelihood
    places: Array
    is_quick: bool


def _gathered(design: Matrix, is_chosen: Array) -> Matrix | None:
    """The chosen columns, side by side in memory; None if that would take too much."""
    blocks: list[Block] = []
    n_bytes = 0
    ends = np.cumsum([block.shape[1] for block in design.blocks])[:-1]
    for block, flags in zip(design.blocks, np.split(is_chosen, ends), strict=True):
        if not len(own := np.flatnonzero(flags)):
            continue
        if not isinstance(block, np.ndarray) or abs(block.strides[0]) <= block.itemsize:
            blocks += Matrix([block], len(block)).select(own.tolist()).blocks
        elif (n_bytes := n_bytes + len(block) * len(own) * block.itemsize) > _MAX_GATHERED_BYTES:
            return None
        else:
            blocks.append(block.take(own, axis=1) if block.flags.c_contiguous else block[:, own])
    return Matrix(blocks, design.n_rows, design.rows)


def working_model(task: Task, engine: Engine, chosen: list[Array]) -> WorkingModel:
    """With the columns of each design that are marked."""
    rows, kept = task.rows, [np.flatnonzero(flags).tolist() for flags in chosen]
    layout = task.layout.on_bases([Basis(tuple(columns)) for columns in kept])
    places = layout.positions_in(task.layout)
    if isinstance(rows, Rows):
        n_stored = sum(design.stored_width for design in rows.designs)
        is_few = DEVICES.gathered_columns and sum(map(len, kept)) < _SMALL_SHARE * n_stored
        designs = list(filter(None, map(_gathered, rows.designs, chosen))) if is_few else []
        if len(designs) == len(chosen):
            own = Layout.of(layout.family, layout.predictors, list(map(len, kept)))
            objective = task.objective(own, engine, replace(rows, designs=tuple(designs)))
            return WorkingModel(objective, places, True)
    return WorkingModel(task.objective(layout, engine), places, False)


class WorkingSet:
    """The likelihood in coordinates, at the last `point` that was evaluated."""

    point: Point
    # From the last surrogate: the largest curvature for a mean square of 1; the relative error that
    # damping gives it; its cost in sweeps; and whether it has every column.
    curvature, damping_error, cost, has_all = 1.0, 0.0, 0.0, False

    def __init__(
        self, task: Task, engine: Engine, roles: ColumnRoles, coordinates: Coordinates
    ) -> None:
        self._task, self._engine, self._roles, self._coordinates = task, engine, roles, coordinates
        self.objective = task.objective(task.layout, engine)
        self.squares = roles.squares[coordinates.column_of]
        # A quick model of the set, with its coordinates; and whether the others' scores are old.
        self._quick: tuple[WorkingModel, Array] | None = None
        self._is_partial = False

    def evaluate(self, z: Array, matrix: Wanted = None) -> Point:
        """Any matrix is by the natural parameters."""
        point = self.objective.evaluate(self._coordinates.natural(z), matrix)
        return Point(z, point.value, self._coordinates.pull_back(point.score), point.matrix)

    def evaluate_members(self, z: Array, matrix: Wanted) -> Point:
        """The same if that is no quicker; otherwise the others' scores stay as they were."""
        if self._quick is None:
            return self.evaluate(z, matrix)
        (working, members), score = self._quick, self.point.score.copy()
        point = working.objective.evaluate(self._coordinates.natural(z)[working.places], None)
        score[members], self._is_partial = self._coordinates.pull_back(point.score), True
        return Point(z, point.value, score, None)

    def complete(self, z: Array) -> None:
        """If some scores are out of date, move here and find them all."""
        if self._is_partial:
            self.point, self._is_partial = self.evaluate(z), False

    def _urgency(self, penalty: ElasticPenalty) -> Array:
        """Each score over its penalty; infinite for coordinates that are free to move."""
        z, _, score, _ = self.point
        return np.where((z != 0) | (penalty.lasso == 0), np.inf, np.abs(score) / penalty.lasso)

    def is_enough(self, surrogate: AnySurrogate, penalty: ElasticPenalty) -> bool:
        """Whether no coordinate outside a surrogate wants to move."""
        return not (np.delete(self._urgency(penalty), surrogate.members) > _NEARLY_IN).any()

    def _choose_columns(self, penalty: ElasticPenalty) -> Array:
        urgency = np.zeros(len(self._roles.is_intercept))
        np.maximum.at(urgency, self._coordinates.column_of, self._urgency(penalty))
        n_active = int(np.isinf(urgency).sum())
        room = min(int((urgency > _NEARLY_IN).sum()) - n_active, n_active)
        room += int(_SPARE_SHARE * n_active) + _FEWEST_CANDIDATES
        is_chosen = urgency > _SOON_IN
        waiting = np.flatnonzero(is_chosen & ~np.isinf(urgency))
        is_chosen[waiting[np.argsort(-urgency[waiting], kind="stable")[room:]]] = False
        is_chosen[self._roles.firsts[:-1]] = True
        takes_all = len(is_chosen) <= _FEW_COLUMNS or is_chosen.mean() > _MOST_COLUMNS
        return np.asarray(is_chosen | takes_all)

    def _cost(self, n_members: int, is_quick: bool) -> float:
        rows = self._task.rows
        if self._task.is_small or not isinstance(rows, Rows):
            return 1.0
        stored = sum(design.stored_width for design in rows.designs)
        products = min(n_members, stored) ** 2 / 4 + n_members**3 / len(rows) / 2
        return 1 + products / (_COLUMN_COST * (n_members if is_quick else stored) + _ROW_COST)

    @cached_property
    def _stored(self) -> StoredColumns:
        return StoredColumns(self._task, self._engine, self._roles, self._coordinates)

    def _suits_descent(self, members: Array) -> bool:
        """Whether a matrix of the members would be far larger than their columns, or too large."""
        rows, count = self._task.rows, len(members)
        is_plain = isinstance(rows, Rows) and isinstance(self._task.estimator, RowEstimator)
        if not is_plain or not _FEW_MEMBERS < count <= MAX_PARAMETERS:
            return is_plain and count > MAX_PARAMETERS
        if not any(design.has_sparse for design in rows.excerpt.designs):
            return False
        n_entries = np.diff(self._stored.matrix.indptr)[self._coordinates.column_of[members]].sum()
        return bool(n_entries < _SPARSE_SHARE * count**2)

    def _sparse_surrogate(self, members: Array, penalty: ElasticPenalty) -> SparseSurrogate:
        surrogate = SparseSurrogate(self._stored, members, self.point.theta, penalty)
        self.point, self._quick = self.point._replace(matrix=None), None
        self.curvature = float(
            (surrogate.diagonal / (self.squares[members] + TINY)).max(initial=TINY)
        )
        self.damping_error, self.cost, self.has_all = 0.0, 1.0, False
        return surrogate

    def new_surrogate(self, penalty: ElasticPenalty, kind: Wanted) -> AnySurrogate:
        """Choose the set anew, and find its information here."""
        self.complete(self.point.theta)
        coordinates, is_chosen = self._coordinates, self._choose_columns(penalty)
        members = np.flatnonzero(is_chosen[coordinates.column_of] & np.isfinite(penalty.lasso))
        if self._suits_descent(members):
            return self._sparse_surrogate(members, penalty)
        check_parameters(len(members), "The columns that the penalty leaves have")
        self.has_all, matrix = bool(is_chosen.all()), self.point.matrix
        working = WorkingModel(self.objective, np.arange(coordinates.n_params), False)
        if not self.has_all:
            working = working_model(self._task, self._engine, self._roles.by_design(is_chosen))
        theta, places = coordinates.natural(self.point.theta), working.places
        if matrix is None or not self.has_all:
            matrix = working.objective.evaluate(theta[places], kind).matrix
        self.point = self.point._replace(matrix=None)
        assert matrix is not None
        matrix = coordinates.pull_back(coordinates.pull_back(matrix).T).T
        base = coordinates.n_params + np.flatnonzero(is_chosen)
        members = np.concatenate([places, base]) if coordinates.is_symmetric else places
        self._quick = (working, members) if working.is_quick else None
        if not (is_used := np.isfinite(penalty.lasso[members])).all():
            members, matrix = members[is_used], matrix[np.ix_(is_used, is_used)]

        diagonal, squares = np.abs(matrix.diagonal()), self.squares[members]
        self.curvature = float((diagonal / (squares + TINY)).max(initial=TINY))
        self.cost = self._cost(len(members), working.is_quick)
        damping = (_SINGLE_DAMPING if kind == "single" else _DOUBLE_DAMPING) * diagonal
        damping += _LEAST_CURVATURE * self.curvature * squares
        variances = self._roles.scales.variance[coordinates.column_of[members]]
        sizes = (diagonal + damping) * np.where(variances > 0, variances / (squares + TINY), 1)
        # Of a column far from 0, only the share that varies is left beside the intercept.
        self.damping_error = float((damping / (sizes + TINY))[diagonal > damping].max(initial=0))
        return Surrogate(members, matrix, damping + TINY, sizes)
