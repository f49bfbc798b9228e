"""Sweeps in which all of a design's factors share one code, so that a row scatters once.

Rows with the same levels form a *cell*. The core treats the cells as one absorbed factor, and
totals a line for each. The dummies' part of the score and Hessian follows from those lines.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.codes import Codes
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.layout import Basis, Layout
from quantal._engine.native import NativeKernel
from quantal._engine.requests import Sweep, SweepRequest
from quantal._immutable import cached_property
from quantal._tables.levels import code_type, level_totals, recode
from quantal._typing import Array

_MIN_ROWS = 50_000
# Combinations of levels that could occur, and that do: the lines must stay in the cache.
_MAX_COMBINATIONS, _MAX_CELLS = 1 << 20, 1 << 15
_MIN_ROWS_PER_CELL = 30


class _Cells(NamedTuple):
    codes: Codes
    # For each factor and cell: the column of its dummy; -1 if it has none.
    columns: Array


def may_have_cells(rows: Rows, layout: Layout) -> bool:
    """Whether there is one equation with several factors, and at most a dispersion besides."""
    if len(rows) < _MIN_ROWS or rows.codes is not None or layout.family.n_outcomes > 1:
        return False
    first, *others = layout.predictors
    blocks = layout.bases[0].select(rows.designs[0]).sparse_blocks
    return (
        len(blocks) > 1
        and (first.design, first.width) == (0, len(layout.bases[0].kept))
        and all(block.starts is None and block.values is None for block in blocks)
        and math.prod(len(block.column_of) + 1 for block in blocks) <= _MAX_COMBINATIONS
        and all(p.design and p.width == 1 for p in others)
        and all(design.is_ones for design in rows.designs[1:])
    )


def _find_cells(design: Matrix) -> _Cells | None:
    """None if there are too many to gain from."""
    blocks = design.sparse_blocks
    # A code of -1 has a place too, and no dummy.
    sizes = [len(block.column_of) + 1 for block in blocks]
    joint = np.zeros(design.n_rows, code_type(math.prod(sizes) + 1))
    for block, size in zip(blocks, sizes, strict=True):
        joint *= size
        joint += block.indices if design.rows is None else block.indices[design.rows]
        joint += 1
    is_used = level_totals(joint, math.prod(sizes)) > 0
    used = np.flatnonzero(is_used)
    if len(used) > min(_MAX_CELLS, design.n_rows // _MIN_ROWS_PER_CELL):
        return None
    places, first, columns = np.flatnonzero(design.is_sparse), 0, []
    for block, levels in zip(blocks, np.unravel_index(used, sizes), strict=True):
        own = np.r_[-1, block.column_of][levels]
        columns.append(np.where(own < 0, -1, places[first + own]))
        first += block.width
    return _Cells(Codes((recode(joint, np.cumsum(is_used) - 1),), (len(used),)), np.array(columns))


class CellKernel(NativeKernel):
    """A `NativeKernel` whose repeated sweeps for the Hessian go by cells."""

    @cached_property
    def _cells(self) -> _Cells | None:
        return _find_cells(self._designs[0])

    @cached_property
    def _dense(self) -> tuple[Rows, Layout, Array]:
        """The model without its dummies, and where its parameters stand among all."""
        assert self._cells is not None
        layout, design = self._layout, self._designs[0]
        kept, transform = np.flatnonzero(~design.is_sparse), layout.bases[0].transform
        basis = Basis(
            tuple(range(len(kept))),
            None if transform is None else np.ascontiguousarray(transform[np.ix_(kept, kept)]),
        )
        first, *others = layout.predictors
        predictors = [p._replace(start=len(kept) + k) for k, p in enumerate(others)]
        designs = Matrix(design.dense_blocks, design.n_rows, design.rows), *self._rows.designs[1:]
        return (
            replace(self._rows, designs=designs, codes=self._cells.codes),
            Layout(
                layout.family,
                (first._replace(width=len(kept)), *predictors),
                (basis, *layout.bases[1:]),
            ),
            np.r_[kept, design.width : layout.n_params],
        )

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        if request.matrix != "observed" or request.whitening is not None or self._cells is None:
            return super().sweep(theta, request)
        (rows, layout, dense), columns = self._dense, self._cells.columns
        n, k = len(theta), len(dense)
        effects = np.append(theta, 0)[columns].sum(axis=0)
        kernel = NativeKernel(rows, replace(layout, effects=effects), self.n_threads)
        part, lines = kernel.sweep_cells(theta[dense], request.ranges)

        # The last row and column take what belongs to no dummy.
        score, matrix = np.zeros(n + 1), np.zeros((n + 1, n + 1))
        lines, columns = np.ascontiguousarray(lines.T), columns % (n + 1)
        for f, own in enumerate(columns):
            *cross, slope, weight = (np.bincount(own, line, n + 1) for line in lines[: k + 2])
            used = np.flatnonzero(np.bincount(own, minlength=n + 1))
            score += slope
            matrix[used, used] = weight[used]
            for at, line in zip(dense, cross, strict=True):
                matrix[at, used] = matrix[used, at] = line[used]
            for other in columns[:f]:
                for pairs in (own * (n + 1) + other, other * (n + 1) + own):
                    np.add.at(matrix.reshape(-1), pairs, lines[k + 1])
        score[dense], matrix[np.ix_(dense, dense)] = part.score, part.matrix
        ranges = None if part.ranges is None else self._all_ranges(part.ranges)
        return Sweep(part.loglike, score[:n], matrix[:n, :n].copy(), ranges)
