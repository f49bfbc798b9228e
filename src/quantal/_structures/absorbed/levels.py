"""The normal equations of absorbed factors, D'WD z = b, for dummies D and curvatures W.

The largest factor's block is diagonal, so it is eliminated exactly, and conjugate gradients solve
for the other factors. Well-connected data needs a few passes over the codes. Otherwise the reduced
matrix is formed, and if possible factorised; that factor still serves when the weights change.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np

from quantal import _core
from quantal._design.codes import Codes
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.native import NativeKernel
from quantal._engine.reference import ReferenceKernel
from quantal._engine.requests import MatrixKind, Sweep
from quantal._floats import LEAST_DIVISOR
from quantal._runtime import thread_count
from quantal._structures.absorbed.conjugate import Iterate, Operator, factor_if_cheap
from quantal._typing import Array

# The system is singular. These shares of its diagonal keep rounding error from growing unchecked
# along the null space: in the equations, and in a factorisation, which adds errors of its own.
_RIDGE, _FACTOR_RIDGE = 1e-13, 1e-10
# A squared residual below this share of the squares that were summed is rounding error.
_NOISE = 1e-26
# A solve that needs more passes than the first of these looks into forming the reduced matrix, for
# this many multiplications a row for each of those passes. If that is too few, it tries the next.
_PATIENCES, _WORK_PER_PASS = (12, 80), 5
# That matrix may always take the first many, which are over in a moment; and hold the second.
_FREE_WORK, _MAX_ENTRIES = 1e7, 3e7


def aligned(size: int) -> Array:
    """Uninitialised numbers that start on a cache line."""
    spare = np.empty(size + 8)
    return spare[-spare.ctypes.data // 8 % 8 :][:size]


def blank_lines(n_levels: int, width: int) -> Array:
    """A table of zeros with room for `width` numbers in each level's line."""
    lines = aligned(n_levels * -(-width // 8) * 8).reshape(n_levels, -1)
    lines.fill(0)
    return lines


def beside(demeaning: Array, effects: Array) -> Array:
    """The effects, in the spare last place of each line, so that a row finds both at once."""
    demeaning[:, -1] = effects
    return demeaning[:, -1]


def _reciprocal(values: Array) -> Array:
    return np.asarray(np.divide(1, values, out=np.zeros(len(values)), where=values > LEAST_DIVISOR))


class LevelSystem:
    """It has the weights of the last `sweep`."""

    def __init__(self, codes: Codes, engine: Engine) -> None:
        self.engine, self._n_own = engine, codes.sizes[0]
        self._n_others = codes.n_levels - self._n_own
        self._sorted = _core.SortedLevels(codes.lines, codes.sizes)
        self._weights = np.empty(len(codes) if self._n_others else 0)
        self._totals = np.empty(0)
        self._factor: Operator | None = None
        self._patiences, self._can_factor = list(_PATIENCES), True

    def sweep(
        self, rows: Rows, layout: Layout, theta: Array, kind: MatrixKind, shape: tuple[int, ...]
    ) -> tuple[Sweep, Array]:
        """Also gives the lines that ``qt_sweep_options`` describes, until the next sweep."""
        if len(self._totals) != (size := math.prod(shape) + 1 + len(theta) + len(theta) ** 2):
            self._totals = aligned(size)
        totals = self._totals
        outputs = (self._weights, self._sorted.places) if self._n_others else (None, None)
        if layout.family.constant_hessian and rows.weights() is None:
            self._weights[:], outputs = 1, (None, None)
        kernel = self.engine.bind(rows, layout)
        if kind == "expected" and not layout.family.twin_has_expectation:
            kernel = ReferenceKernel(rows, layout)
        assert isinstance(kernel, NativeKernel | ReferenceKernel)
        kernel.sweep_levels(theta, kind, shape[1], totals, *outputs)
        lines, sums = np.split(totals, [math.prod(shape)])
        score, matrix = np.split(sums[1:].copy(), [len(theta)])
        sweep = Sweep(sums.item(0), score, matrix.reshape(len(theta), len(theta)), None)
        return sweep, lines.reshape(shape)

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

    def _reduced(self, inverses: Array, diagonal: Array) -> Any:
        """The other factors' sparse matrix; None if that would be too large or too slow."""
        from scipy.sparse import coo_matrix, csr_matrix, diags

        partners, shape = self._sorted.partners, (self._n_others,) * 2
        work = _WORK_PER_PASS * self._patiences[0] * len(partners) + _FREE_WORK
        room = int(min(work, _MAX_ENTRIES, self._n_others**2))
        if (found := self._sorted.reduce(self._weights, inverses, work, room)) is None:
            return None
        total = csr_matrix(found, shape) + diags(diagonal)
        for pair in combinations(partners.T, 2):
            crossed = coo_matrix((self._weights, pair), shape).tocsr()
            total += crossed + crossed.T
        return total.tocsr()

    def _converge(self, iterate: Iterate, inverses: Array, diagonal: Array, extra: Array) -> bool:
        """Try ever dearer ways to solve for the other factors."""
        scale, is_used = _reciprocal(diagonal + extra)[:, None], (diagonal + extra > 0)[:, None]
        extra = extra + _RIDGE * diagonal

        def by_rows(lines: Array) -> Array:
            return np.asarray(self._eliminate(inverses, lines, None) + extra[:, None] * lines)

        def precondition(lines: Array) -> Array:
            return np.asarray(self._factor(lines) * is_used if self._factor else lines * scale)

        matrix = None
        while matrix is None:
            if not self._patiences:
                return iterate.improve(by_rows, precondition, math.inf)
            if iterate.improve(by_rows, precondition, self._patiences[0]):
                return True
            if (matrix := self._reduced(inverses, diagonal)) is None:
                del self._patiences[0]
        from scipy.sparse import diags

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
