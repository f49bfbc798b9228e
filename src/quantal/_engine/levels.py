"""The normal equations of absorbed factors, D'WD z = b, for dummies D and curvatures W.

The largest factor's block is diagonal, so it is eliminated exactly, and conjugate gradients solve
for the other factors. Well-connected data needs a few passes over the codes. Otherwise the reduced
matrix is formed, and if possible factorised; that factor still serves when the weights change.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from quantal import _core
from quantal._design.codes import Codes
from quantal._design.rows import Rows
from quantal._engine.conjugate import Iterate, Operator, factor_if_cheap
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.native import NativeKernel
from quantal._engine.reference import ReferenceKernel
from quantal._engine.requests import MatrixKind, Sweep
from quantal._runtime import thread_count
from quantal._typing import Array

# The system is singular. These shares of its diagonal keep rounding error from growing unchecked
# along the null space: in the equations, and in a factorisation, which adds errors of its own.
_RIDGE, _FACTOR_RIDGE = 1e-13, 1e-10
# A squared residual below this share of the squares that were summed is rounding error.
_NOISE = 1e-26
# Forming the reduced matrix costs about as much as this many passes, and may take this much work
# for each row.
_FORMING_COST, _MAX_FORMING_WORK = 50, 400
_MAX_ENTRIES = 3e7
_BLOCK_ROWS = 1 << 19


def aligned(size: int) -> Array:
    """Uninitialised numbers that start on a cache line."""
    spare = np.empty(size + 8)
    return spare[-spare.ctypes.data // 8 % 8 :][:size]


def blank_lines(n_levels: int, width: int) -> Array:
    """A table of zeros with room for `width` numbers in each level's line."""
    lines = aligned(n_levels * -(-width // 8) * 8).reshape(n_levels, -1)
    lines.fill(0)
    return lines


def _reciprocal(values: Array) -> Array:
    return np.asarray(np.divide(1, values, out=np.zeros(len(values)), where=values > 1e-290))


class LevelSystem:
    """It has the weights of the last `sweep`."""

    def __init__(self, codes: Codes, engine: Engine) -> None:
        self.engine, self._n_own = engine, codes.sizes[0]
        self._n_others = codes.n_levels - self._n_own
        self._sorted = _core.SortedLevels(codes.lines, codes.sizes)
        self._weights = np.empty(len(codes) if self._n_others else 0)
        self._factor: Operator | None = None
        self._can_form = self._can_factor = True

    def sweep(
        self, rows: Rows, layout: Layout, theta: Array, kind: MatrixKind = "observed"
    ) -> tuple[Sweep, Array]:
        """Also gives the lines that ``qt_sweep_options`` describes."""
        assert layout.centres is not None
        totals = aligned(layout.centres.size + 1 + len(theta) + len(theta) ** 2)
        outputs = (self._weights, self._sorted.places) if self._n_others else (None, None)
        kernel = self.engine.bind(rows, layout)
        if kind == "expected" and not layout.family.twin_has_expectation:
            kernel = ReferenceKernel(rows, layout)
        assert isinstance(kernel, NativeKernel | ReferenceKernel)
        kernel.sweep_levels(theta, kind, totals, *outputs)
        lines, sums = np.split(totals, [layout.centres.size])
        score, matrix = np.split(sums[1:].copy(), [len(theta)])
        sweep = Sweep(sums.item(0), score, matrix.reshape(len(theta), len(theta)), None)
        return sweep, lines.reshape(layout.centres.shape)

    def _eliminate(
        self, inverses: Array, others: Array | None, own: Array | None, is_last: bool = False
    ) -> Array:
        """What ``qt_eliminate`` gives."""
        stride = next(lines for lines in (own, others) if lines is not None).shape[1]
        height = stride if is_last else self._n_others
        out = aligned(height * stride).reshape(height, stride)
        if self.engine.backend == "native":
            n_threads = thread_count(self.engine.n_threads)
            self._sorted.eliminate(self._weights, inverses, others, own, is_last, out, n_threads)
            return out
        partners, weights = self._sorted.partners, self._weights[:, None]
        owners = np.repeat(np.arange(self._n_own), np.diff(self._sorted.starts))
        solution = np.zeros((self._n_own, stride)) if own is None else own.copy()
        moves = 0 if others is None else others[partners].sum(axis=1)
        if others is not None:
            np.subtract.at(solution, owners, weights * moves)
        solution *= inverses[:, None]
        if own is not None and is_last:
            out[:], own[:] = own.T @ solution, solution
            return out
        out.fill(0)
        np.add.at(out, partners, (weights * (moves + solution[owners]))[:, None])
        return out

    def _reduced(self, inverses: Array) -> Any:
        """The other factors' sparse matrix; None if that would be too large or too slow."""
        from scipy.sparse import csr_matrix, diags

        starts, partners, size = self._sorted.starts, self._sorted.partners, self._n_others
        width, work, total = partners.shape[1], 0.0, csr_matrix((size, size))
        cuts = np.searchsorted(starts, np.arange(0, starts[-1], _BLOCK_ROWS))
        for first, end in pairwise(np.unique([*cuts, self._n_own])):
            rows, ends = slice(starts[first], starts[end]), starts[first : end + 1].astype(np.int64)
            cells = np.repeat(self._weights[rows], width), partners[rows].ravel()
            weighted = csr_matrix(
                (*cells, np.arange(0, len(cells[0]) + 1, width)), (len(cells[0]) // width, size)
            )
            by_level = csr_matrix(
                (*cells, (ends - ends[0]) * width), (end - first, size), copy=True
            )
            by_level.sum_duplicates()
            work += np.square(np.diff(by_level.indptr), dtype=float).sum()
            if work > _MAX_FORMING_WORK * float(starts[-1]) + 1e7 or total.nnz > _MAX_ENTRIES:
                return None
            dummies = csr_matrix(
                (np.ones(len(cells[0])), cells[1], weighted.indptr), weighted.shape
            )
            total += dummies.T @ weighted - by_level.T @ (diags(inverses[first:end]) @ by_level)
        return total.tocsr()

    def _converge(self, iterate: Iterate, inverses: Array, diagonal: Array, extra: Array) -> bool:
        """Try ever dearer ways to solve for the other factors."""
        scale, is_used = _reciprocal(diagonal + extra)[:, None], (diagonal + extra > 0)[:, None]
        extra = extra + _RIDGE * diagonal

        def by_rows(lines: Array) -> Array:
            return np.asarray(self._eliminate(inverses, lines, None) + extra[:, None] * lines)

        def precondition(lines: Array) -> Array:
            return np.asarray(self._factor(lines) * is_used if self._factor else lines * scale)

        if iterate.improve(by_rows, precondition, _FORMING_COST):
            return True
        from scipy.sparse import diags

        self._factor, matrix = None, self._reduced(inverses) if self._can_form else None
        if matrix is None:
            self._can_form = False
            return iterate.improve(by_rows, precondition, math.inf)
        matrix = (matrix + diags(extra)).tocsr()
        stiffer = (matrix + diags(_FACTOR_RIDGE * diagonal + ~is_used[:, 0])).tocsr()
        self._factor = factor_if_cheap(stiffer) if self._can_factor else None
        self._can_factor, scale = bool(self._factor), _reciprocal(stiffer.diagonal())[:, None]
        is_smaller = matrix.nnz < self._sorted.partners.size
        return iterate.improve(matrix.dot if is_smaller else by_rows, precondition, math.inf)

    def solve(
        self, lines: Array, diagonal: Array, extra: Array | None, accuracy: float, squares: Array
    ) -> tuple[Array, bool]:
        """Replace right-hand sides by solutions. Gives their products, and whether all went well.

        `extra` is added to the system's `diagonal`. Only the leading columns are solved for: those
        for which `squares` has the size of what was summed to make them.
        """
        n_own, count = self._n_own, len(squares)
        raised = diagonal if extra is None else diagonal + extra
        own, others, inverses = lines[:n_own], lines[n_own:], _reciprocal(raised[:n_own])
        if not len(others):
            return self._eliminate(inverses, None, own, True)[:count, :count], True
        floors = np.full(lines.shape[1], np.inf)
        floors[:count] = _NOISE * squares
        right = others - self._eliminate(inverses, None, own)
        iterate = Iterate(right, _reciprocal(raised[n_own:]), accuracy, floors)
        rest = diagonal[n_own:]
        is_solved = self._converge(iterate, inverses, rest, raised[n_own:] - rest)
        products = self._eliminate(inverses, iterate.solution, own, True)
        products += np.einsum("ia,ib", others, iterate.solution)
        others[:] = iterate.solution
        return products[:count, :count], is_solved and iterate.is_definite
