"""A surrogate for a working set that is too large for a matrix of its columns' products.

With R R' the curvature of a row's equations, the information is Z'Z, where Z has the entries of the
columns times R. Intercepts are eliminated, which centres the columns and keeps them sparse.
"""

from itertools import product
from typing import Any

import numpy as np

from quantal import _core
from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.engine import Engine
from quantal._floats import TINY
from quantal._limits import check_memory
from quantal._solver.columns import ColumnRoles
from quantal._solver.task import Task
from quantal._structures.penalized.coordinates import Coordinates, ElasticPenalty
from quantal._typing import Array

# Descent stops once a cycle of passes adds less than this share to its gain.
_LAST_SHARE = 0.01
# Shares of a curvature: below the first a pivot is rounding error, and the second is added to each.
_NO_PIVOT, _DAMPING = 1e-12, 1e-13


def _roots(task: Task, engine: Engine, theta: Array) -> Array:
    """Each row's R, as [equation, column of R, row]. It is lower triangular.

    Unless the likelihood is concave, only the sizes of the curvature's diagonal are used.
    """
    rows, family, count = task.rows.excerpt, task.layout.family, len(task.layout.equations)
    check_memory(16 * count**2 * len(rows), "The rows' curvatures", "Use fewer levels or rows.")
    trials = None if rows.trials is None else rows.trials.astype(float)
    eta, weights = engine.bind(rows, task.layout).equations(theta), rows.weights_or_ones()
    jet, roots = family.loglike(rows.outcome(), eta, trials), np.zeros((count, count, len(rows)))
    for k, m in product(range(count), repeat=2):
        if m == k or (m < k and family.concave):
            line = jet.curvature(k, m)
            whole = np.where(weights, weights * (0 if line is None else line), 0)
            rest = whole - np.einsum("li,li->i", roots[k, :m], roots[m, :m])
            if m == k:
                roots[k, k] = np.sqrt(np.abs(rest) * (np.abs(rest) > _NO_PIVOT * np.abs(whole)))
            else:
                np.divide(rest, roots[m, m], out=roots[k, m], where=roots[m, m] > 0)
    return roots


class StoredColumns:
    """All the designs' columns, compressed, and the equation of each coordinate."""

    def __init__(
        self, task: Task, engine: Engine, roles: ColumnRoles, coordinates: Coordinates
    ) -> None:
        from scipy.sparse import hstack

        assert isinstance(task.rows, Rows)
        self.task, self.engine, self.roles, self.coordinates = task, engine, roles, coordinates
        parts = [design.compressed().tocsc() for design in task.rows.designs]
        self.matrix: Any = parts[0] if len(parts) == 1 else hstack(parts, "csc")
        if self.matrix.nnz < 2**31:
            self.matrix.indices = self.matrix.indices.astype(np.int32, copy=False)
            self.matrix.indptr = self.matrix.indptr.astype(np.int32, copy=False)
        equations = task.layout.equations
        self.equation_of = np.full(len(coordinates), len(equations))
        for k, equation in enumerate(equations):
            self.equation_of[equation.params] = k


class SparseSurrogate:
    """As `Surrogate`, but its maximum is only approached."""

    def __init__(
        self, columns: StoredColumns, members: Array, z: Array, penalty: ElasticPenalty
    ) -> None:
        coordinates, roles = columns.coordinates, columns.roles
        roots = _roots(columns.task, columns.engine, coordinates.natural(z))
        if coordinates.is_symmetric:
            roots = np.concatenate([roots, -roots.sum(axis=0, keepdims=True)])
        is_free = (
            roles.is_intercept[coordinates.column_of] & (penalty.lasso + penalty.ridge == 0)
        )[members]
        self.members, self._free, self._slopes = members, members[is_free], members[~is_free]
        constants = roles.scales.mean[coordinates.column_of[self._free]]
        free = roots[columns.equation_of[self._free]] * constants[:, None, None]
        products = np.einsum("ali,bli->ab", free, free)
        self._root = factorize(products + np.diag(_DAMPING * products.diagonal() + TINY)).whitening

        self._z = _weighted(columns, self._slopes, roots)
        self._free_z = np.einsum("ali,ab->bli", free, self._root).reshape(
            len(free), self._z.shape[0]
        )
        self._low_rank = np.ascontiguousarray(self._z.T @ self._free_z.T)
        self._starts, self._rows = (
            self._z.indptr.astype(np.int64),
            self._z.indices.astype(np.int32, copy=False),
        )
        squares = np.add.reduceat(np.r_[self._z.data**2, 0], self._starts[:-1]) * (
            np.diff(self._starts) > 0
        )
        self._diagonal = np.maximum(squares - np.einsum("jk,jk->j", *[self._low_rank] * 2), 0)
        self._damping = _DAMPING * squares + TINY
        self.diagonal = np.empty(len(members))
        self.diagonal[is_free], self.diagonal[~is_free] = products.diagonal(), squares
        # The last step, and where it was from.
        self._step, self._origin = np.zeros(len(self._slopes)), z

    def best(self, z: Array, score: Array, penalty: ElasticPenalty) -> Array | None:
        own, ridge = z[self._slopes], penalty.ridge[self._slopes]
        free = np.einsum("a,ab->b", score[self._free], self._root)
        slope = score[self._slopes] - ridge * own - np.einsum("jk,k->j", self._low_rank, free)
        self._step, self._origin = self._step * (z is self._origin), z
        _core.descend(
            self._z.shape[0], self._starts, self._rows, self._z.data, self._low_rank,
            self._diagonal, ridge + self._damping, slope, penalty.lasso[self._slopes], own,
            _LAST_SHARE, self._step,
        )  # fmt: skip
        result = z.copy()
        result[self._slopes] += self._step
        result[self._free] += self._root @ (free - np.einsum("jk,j->k", self._low_rank, self._step))
        return result if np.isfinite(result).all() else None

    def score_fall(self, step: Array) -> Array:
        along = np.linalg.solve(self._root, step[self._free])
        fitted = self._z @ step[self._slopes] + np.einsum("b,bi->i", along, self._free_z)
        result = np.zeros(len(step))
        result[self._slopes] = self._z.T @ fitted
        result[self._free] = np.linalg.solve(
            self._root.T, np.einsum("bi,i->b", self._free_z, fitted)
        )
        return result


def _weighted(columns: StoredColumns, slopes: Array, roots: Array) -> Any:
    """Z, with a block of rows for each column of R. The `slopes` are in order of equation."""
    from scipy.sparse import csc_array, hstack

    n_rows, equations, blocks = roots.shape[2], columns.equation_of[slopes], []
    height = roots.shape[1] * n_rows
    for k in np.unique(equations).tolist():
        own = columns.matrix[:, columns.coordinates.column_of[slopes[equations == k]]]
        used = np.flatnonzero(roots[k].any(axis=1))
        values = (roots[k, used].take(own.indices, axis=1) * own.data).T.ravel()
        rows = (own.indices[:, None] + (used * n_rows).astype(np.int32)).ravel()
        starts = own.indptr.astype(np.int64) * len(used)
        starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        blocks.append(csc_array((values, rows, starts), (height, own.shape[1])))
    return blocks[0] if len(blocks) == 1 else hstack([csc_array((height, 0)), *blocks], "csc")
