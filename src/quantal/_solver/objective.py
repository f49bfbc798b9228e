"""The function that the solver maximises."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from quantal._design.matrix import Matrix
from quantal._engine.layout import Layout
from quantal._engine.requests import MatrixKind, Sweep, SweepRequest
from quantal._engine.split import Sweeper
from quantal._floats import TINY
from quantal._typing import Array

# A "single" matrix is the observed one, but only steers, and so may have single precision.
Wanted: TypeAlias = MatrixKind | Literal["single"] | None

# On the flat side of a likelihood, Newton's step overshoots if it moves a predictor by more.
OVERSHOOTING_CHANGE = 2.0
# Diagonal entries between these leave single precision's range ample room on either side.
_LEAST_SINGLE, _MOST_SINGLE = 1e-20, 1e30


class Point(NamedTuple):
    """The objective and its derivatives at `theta`. `matrix` stands for minus the Hessian."""

    theta: Array
    value: float
    score: Array
    matrix: Array | None

    def is_finite(self) -> bool:
        """Whether the solver can go on from here."""
        is_sound = math.isfinite(self.value) and np.isfinite(self.score).all()
        return bool(is_sound and (self.matrix is None or np.isfinite(self.matrix.diagonal()).all()))


class Objective(Protocol):
    """What the solver needs to know."""

    concave: bool
    constant_hessian: bool
    integrates: bool
    # About how much a standard error changes, relatively, when a predictor moves by 1.
    sensitivity: float

    def evaluate(self, theta: Array, matrix: Wanted) -> Point:
        """One evaluation, with the kind of matrix asked for."""

    def unit(self, point: Point) -> float:
        """The change in value that corresponds to a squared standard error."""

    def predictor_change(self, point: Point, step: Array) -> float:
        """A bound, free of units, on how far a step moves any row's predictors."""

    def without_overshoot(self, point: Point, step: Array) -> Array:
        """A long step, with any parts shortened that are known to overshoot."""


def _suits_floats(sweep: Sweep) -> bool:
    """Whether it was summed well within the range of single precision."""
    sizes = np.asarray(sweep.matrix).diagonal().tolist()
    is_finite = math.isfinite(sum(sweep.score.tolist(), sweep.loglike))
    return is_finite and all(_LEAST_SINGLE < abs(size) < _MOST_SINGLE for size in sizes)


class Likelihood:
    """The log-likelihood of a layout on some rows."""

    def __init__(
        self,
        kernel: Sweeper,
        layout: Layout,
        size: float,
        weight_unit: float,
        designs: Sequence[Matrix] = (),
    ) -> None:
        self.kernel, self.layout = kernel, layout
        family = layout.family
        self.concave, self.constant_hessian = family.concave, family.constant_hessian
        self.sensitivity, self.integrates = family.sensitivity, family.integrates
        self._estimates_scale = family.estimates_scale
        self._size, self.weight_unit = size, weight_unit
        self._gram: Array | None = None
        # Each parameter's column, as its midpoint and half its range; found by the first sweep.
        self.box: Array | None = None
        # A custom likelihood has no columns, but sensitivities, which change from point to point.
        self._box_moves = family.kind == "custom"
        self.constants: Array | None = None
        self._sparse = None
        if any(design.has_sparse for design in designs):
            kept = [basis.select(d) for d, basis in zip(designs, layout.bases, strict=True)]
            per_row = max(sum(b.most_per_row for b in design.sparse_blocks) for design in kept)
            self._sparse = np.concatenate([d.is_sparse for d in kept])[layout.column_of], per_row
        self._starts = [e.start for e in layout.equations if e.width]

    def evaluate(self, theta: Array, matrix: Wanted) -> Point:
        kind: MatrixKind | None = "observed" if matrix == "single" else matrix
        is_gram = self.constant_hessian and kind in ("observed", "expected")
        known, is_single = self._gram if is_gram else None, matrix == "single" and not is_gram
        needs_box = self.box is None or (self._box_moves and kind is not None)
        request = SweepRequest(kind if known is None else None, ranges=needs_box)
        sweep = self.kernel.sweep(
            theta, request._replace(single_matrix=True) if is_single else request
        )
        if is_single and math.isfinite(sweep.loglike) and not _suits_floats(sweep):
            sweep = self.kernel.sweep(theta, request)
        if sweep.ranges is not None:
            high, negated_low = sweep.ranges[:, self.layout.column_of] / 2
            self.box = np.array([high - negated_low, high + negated_low])
            self.constants = sweep.ranges[0] == -sweep.ranges[1]
        point = Point(theta, sweep.loglike, sweep.score, sweep.matrix if known is None else known)
        if is_gram:
            self._gram = point.matrix
        elif self._estimates_scale and point.matrix is not None:
            point = point._replace(matrix=point.matrix * (self.weight_unit / self.unit(point)))
        return point

    def unit(self, point: Point) -> float:
        if self._estimates_scale:
            return max(-2 * point.value / self._size, TINY)
        return self.weight_unit

    def predictor_change(self, point: Point, step: Array) -> float:
        assert self.box is not None
        if not len(step):
            return 0.0
        scattered = 0.0
        if self._sparse is not None:
            # Only a few of the sparse columns are nonzero in any one row.
            is_sparse, per_row = self._sparse
            moves = np.abs(self.box * step).sum(axis=0)[is_sparse]
            scattered = float(min(per_row * moves.max(initial=0), moves.sum()))
            step = np.where(is_sparse, 0, step)
        if len(self._starts) == 1:
            reach = abs(float(self.box[0] @ step)) + float(self.box[1] @ np.abs(step))
        else:
            middle, spread = np.add.reduceat(self.box * [step, np.abs(step)], self._starts, axis=1)
            reach = float((np.abs(middle) + spread).max())
        reach += scattered
        if self._estimates_scale:
            return reach * math.sqrt(self.weight_unit / self.unit(point))
        return reach / self.layout.family.predictor_unit

    def without_overshoot(self, point: Point, step: Array) -> Array:
        # A rare level may start far out on the flat side of its likelihood. Newton's step s then
        # overshoots to the other side, where the right one is about log(1 + s).
        if self._sparse is None or self.constant_hessian:
            return step
        assert self.box is not None
        moves = np.abs(self.box * step).sum(axis=0)
        is_long = self._sparse[0] & (moves > OVERSHOOTING_CHANGE)
        if self.predictor_change(point, step * ~self._sparse[0]) > OVERSHOOTING_CHANGE:
            return step
        shorter = step.copy()
        long = moves[is_long]
        shorter[is_long] *= np.maximum(np.log1p(long), OVERSHOOTING_CHANGE) / long
        return shorter if point.score @ shorter > 0 else step

    def restart(self) -> None:
        """Forget how the last fit went, before another on the same rows."""

    def row_whitening(self, theta: Array) -> Array | None:
        """What a kernel needs to give each row's share of the score."""
        return None

    def exact_information(self, theta: Array) -> Array:
        """Minus the Hessian."""
        matrix = self.kernel.sweep(theta, SweepRequest("observed")).matrix
        assert matrix is not None
        return matrix

    def loglike_and_information(
        self, point: Point, theta: Array, value: float
    ) -> tuple[float, Array]:
        """What to report at `theta`, which has this `value` and is a tiny step from `point`."""
        assert point.matrix is not None
        return value, point.matrix


class Damped:
    """An objective whose curvature is raised by `damping`, so that flat directions hold still."""

    def __init__(self, inner: Objective, damping: Array) -> None:
        self._inner, self._damping = inner, damping
        self.concave, self.constant_hessian = inner.concave, inner.constant_hessian
        self.sensitivity, self.integrates = inner.sensitivity, inner.integrates

    def evaluate(self, theta: Array, matrix: Wanted) -> Point:
        point = self._inner.evaluate(theta, matrix)
        if point.matrix is None:
            return point
        return point._replace(matrix=point.matrix + np.diag(self._damping))

    def unit(self, point: Point) -> float:
        return self._inner.unit(point)

    def predictor_change(self, point: Point, step: Array) -> float:
        return self._inner.predictor_change(point, step)

    def without_overshoot(self, point: Point, step: Array) -> Array:
        return self._inner.without_overshoot(point, step)


class Restricted:
    """An objective on the points ``origin + directions @ u``."""

    def __init__(self, inner: Objective, origin: Array, directions: Array) -> None:
        self._inner, self._origin, self._directions = inner, origin, directions
        self.concave, self.constant_hessian = inner.concave, inner.constant_hessian
        self.sensitivity, self.integrates = inner.sensitivity, inner.integrates

    def expand(self, u: Array) -> Array:
        """The full parameters."""
        return np.asarray(self._origin + self._directions @ u)

    def evaluate(self, theta: Array, matrix: Wanted) -> Point:
        point, basis = self._inner.evaluate(self.expand(theta), matrix), self._directions
        reduced = None if point.matrix is None else basis.T @ point.matrix @ basis
        return Point(theta, point.value, point.score @ basis, reduced)

    def unit(self, point: Point) -> float:
        return self._inner.unit(point)

    def predictor_change(self, point: Point, step: Array) -> float:
        return self._inner.predictor_change(point, self._directions @ step)

    def without_overshoot(self, point: Point, step: Array) -> Array:
        return step
