"""The compiled engine."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from quantal import _core
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.layout import Basis, Layout, Predictor
from quantal._engine.reference import ReferenceKernel
from quantal._engine.requests import EffectRequest, EffectSums, MatrixKind, Sweep, SweepRequest
from quantal._immutable import cached_property
from quantal._typing import Array


def design_fields(design: Matrix, basis: Basis | None) -> tuple[Any, ...]:
    """A design as the binding takes it: its dense columns, and then each sparse block."""
    transform = None if basis is None else basis.transform
    if not design.has_sparse:
        return design.blocks, design.rows, transform
    if transform is not None:
        transform = np.ascontiguousarray(transform[np.ix_(~design.is_sparse, ~design.is_sparse)])
    sparse, width = [], 0
    for block in design.sparse_blocks:
        column_of = np.where(block.column_of < 0, -1, block.column_of + width).astype(np.int32)
        sparse.append((block.starts, block.indices, block.values, column_of, block.most_per_row))
        width += block.width
    return design.dense_blocks, design.rows, transform, *sparse


def keeps_sparse(design: Matrix, basis: Basis, predictors: Sequence[Predictor]) -> bool:
    """Whether the core can work on a design's sparse columns as they are stored."""
    is_sparse = basis.select(design).is_sparse
    if basis.transform is not None:
        moved = basis.transform != np.eye(len(is_sparse))
        if moved[is_sparse].any() or moved[:, is_sparse].any():
            return False
    counts = [(int(is_sparse[p.columns].sum()), p.n_sets) for p in predictors]
    return all(count == 0 or (count == is_sparse.sum() and not n_sets) for count, n_sets in counts)


class _Order(NamedTuple):
    """In the core, each equation's dense coefficients come before its sparse ones."""

    forward: Array
    back: Array


class NativeKernel:
    """Implements `Kernel` by calling the C core."""

    def __init__(self, rows: Rows, layout: Layout, n_threads: int) -> None:
        self._rows, self._layout, self.n_threads = rows, layout, n_threads
        self._designs = list(map(Basis.select, layout.bases, rows.designs))
        self._order = None
        self._has_sparse = any(map(attrgetter("has_sparse"), self._designs))
        if self._has_sparse:
            flags = (self._designs[e.design].is_sparse[e.columns] for e in layout.equations)
            parts = (
                e.start + np.argsort(f, kind="stable")
                for e, f in zip(layout.equations, flags, strict=True)
            )
            forward = np.concatenate(list(parts))
            if (np.diff(forward) < 0).any():
                self._order = _Order(forward, np.argsort(forward))

    def inward(self, theta: Array) -> Array:
        """Parameters in the core's order."""
        return theta if self._order is None else theta[self._order.forward]

    def outward(self, values: Array) -> Array:
        """The inverse, along the last axis."""
        return values if self._order is None else values[..., self._order.back]

    def _whitening(self, whitening: Array | None) -> Array | None:
        if whitening is None or not self._has_sparse:
            return whitening
        root = self.inward(whitening)
        return np.asarray(root @ root.T)

    def _predictor_fields(self, p: Predictor) -> tuple[Any, ...]:
        rows, design = self._rows, self._designs[p.design]
        offset = rows.offsets[p.offset] if rows.offsets and p.offset is not None else None
        extras = offset, rows.exposure if p.exposed else None
        if not design.has_sparse:
            return *p[:6], *extras
        first, width = (
            int((~design.is_sparse[part]).sum()) for part in (slice(p.first), p.columns)
        )
        return p.design, first, width, p.start, p.n_sets, p.shift, *extras, width < p.width

    def _bind(self, predictors: Sequence[Predictor], left: Matrix | None = None) -> _core.Problem:
        rows, layout = self._rows, self._layout
        designs = list(map(design_fields, self._designs, layout.bases))
        if left is not None:
            designs.append(design_fields(left, None))
        absorbed = (
            None
            if (c := rows.codes) is None
            else (c.lines, c.sizes, layout.effects, layout.demeaning)
        )
        return _core.Problem(
            len(rows), designs, layout.family.twin, list(map(self._predictor_fields, predictors)),
            layout.n_params, rows.y, rows.trials, rows.freq_weights, rows.prob_weights, absorbed,
        )  # fmt: skip

    @cached_property
    def problem(self) -> _core.Problem:
        """The rows and the layout, as the core reads them."""
        return self._bind(self._layout.predictors)

    def _all_ranges(self, dense: Array) -> Array:
        """Bounds for the sparse columns too."""
        is_sparse = np.concatenate([design.is_sparse for design in self._designs])
        ranges = np.empty((2, len(is_sparse)))
        ranges[:, ~is_sparse] = dense
        ranges[:, is_sparse] = np.hstack(
            [
                np.tile([[1.0], [0.0]], block.width)
                if block.values is None
                else block.scan(design.rows)[2:]
                for design in self._designs
                for block in design.sparse_blocks
            ]
        )
        return ranges

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        kind, whitening, power, expected_leverage, wants_ranges, *precision = request
        if (
            kind == "expected" or expected_leverage
        ) and not self._layout.family.twin_has_expectation:
            return ReferenceKernel(self._rows, self._layout).sweep(theta, request)
        totals = self.problem.sweep(
            self.inward(theta), self.n_threads, kind, self._whitening(whitening), power,
            expected_leverage, wants_ranges, None, *precision,
        )  # fmt: skip
        n = len(theta)
        end = 1 + n + (n * n if kind else 0)
        score = totals[1 : 1 + n]
        matrix = totals[1 + n : end].reshape(n, n) if kind else None
        ranges = totals[end:].reshape(2, -1) if wants_ranges else None
        if self._order is not None:
            score = self.outward(score)
            matrix = None if matrix is None else matrix[self._order.back].take(self._order.back, 1)
        if self._has_sparse and ranges is not None:
            ranges = self._all_ranges(ranges)
        return Sweep(totals.item(0), score, matrix, ranges)

    def sweep_levels(
        self,
        theta: Array,
        kind: MatrixKind,
        stride: int,
        totals: Array,
        curvatures: Array | None,
        places: Array | None,
    ) -> None:
        """Fill the arrays as ``qt_sweep`` does, by level."""
        outputs = stride, totals, curvatures, places
        self.problem.sweep(theta, self.n_threads, kind, None, 0, False, False, outputs)

    def sweep_cells(self, theta: Array, ranges: bool) -> tuple[Sweep, Array]:
        """A sweep for the Hessian, and the line of each level."""
        assert self._rows.codes is not None
        n, n_ranges = len(theta), 2 * ranges * sum(design.width for design in self._designs)
        stride = (n + 9) // 8 * 8
        size = stride * self._rows.codes.n_levels
        totals = np.empty(size + 1 + n + n * n + n_ranges)
        outputs = stride, totals, None, None
        self.problem.sweep(theta, self.n_threads, "observed", None, 0, False, ranges, outputs)
        lines, loglike, score, matrix, ends = np.split(totals, np.cumsum([size, 1, n, n * n]))
        found = ends.reshape(2, -1) if ranges else None
        return Sweep(loglike.item(), score, matrix.reshape(n, n), found), lines.reshape(-1, stride)

    @property
    def is_dense(self) -> bool:
        """Whether no design has sparse columns."""
        return not self._has_sparse

    def equations(self, theta: Array) -> Array:
        values = np.empty((len(self._layout.equations), len(self._rows)))
        layout = self._layout
        is_same = layout.equations == layout.predictors
        problem = self.problem if is_same else self._bind(layout.equations)
        problem.rows(self.inward(theta), self.n_threads, values)
        return values

    def row_loglikes(self, theta: Array) -> Array:
        values = np.empty(len(self._rows))
        self.problem.rows(self.inward(theta), self.n_threads, loglike=values)
        return values

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        scores, spread = np.zeros((len(self._rows), len(theta))), self._whitening(whitening)
        self.problem.rows(self.inward(theta), self.n_threads, scores=scores, whitening=spread)
        return self.outward(scores)

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        scores = np.empty((n_groups, len(theta)))
        self.problem.rows(self.inward(theta), self.n_threads, scores=scores, groups=codes)
        return self.outward(scores)

    def cluster_moments(
        self, theta: Array, starts: Array, whitening: Array, shifts: Array, scale: float
    ) -> tuple[Array, Array]:
        """The matrices of ``qt_clusters``, written out, and its scores."""
        n, count = len(theta), len(starts) - 1
        packed = np.zeros((count, 1 + 3 * len(shifts), n * (n + 1) // 2))
        scores, whitening = np.zeros((count, 1 + len(shifts), n)), np.ascontiguousarray(whitening)
        self.problem.cluster_moments(
            theta, self.n_threads, starts, whitening, shifts, scale, packed, scores
        )
        low, high = np.sort(np.indices((n, n)), axis=0)
        return packed.take(high * (high + 1) // 2 + low, axis=2), scores

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        layout = self._layout
        n_outcomes, n_equations = layout.family.n_outcomes, len(layout.equations)
        totals = self._bind(layout.predictors, left).effects(
            self.inward(theta), self.n_threads, request.logarithm, n_outcomes,
            request.n_directions, layout.equation_of, request.pushes, request.scenarios,
        )  # fmt: skip
        end = 1 + n_equations * left.width
        slopes = totals[:, 1:end].reshape(len(totals), n_equations, left.width)
        shape = len(totals), 1 + request.n_directions, len(theta)
        gradients = self.outward(totals[:, end:].reshape(shape))
        return EffectSums(totals[:, 0], slopes, gradients[:, 0], gradients[:, 1:])
