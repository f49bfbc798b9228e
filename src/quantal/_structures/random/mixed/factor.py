"""The Cholesky factor of the effects' information, and the inverse on its pattern."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from quantal._engine.cholesky import Cholesky
from quantal._immutable import cached_property
from quantal._structures.random.mixed.pattern import Pattern
from quantal._typing import Array

# The twin works on about so many pairs of entries at a time.
_BATCH_CELLS = 1 << 20


class SparseColumns(Protocol):
    """The functions of ``csrc/mixed/factor.c``, which leave the tail to dense routines."""

    def factorize(self, values: Array, n_threads: int) -> bool:
        """In place; False if the matrix is not positive definite."""

    def solve(self, values: Array, transposed: bool, x: Array) -> None:
        """In place."""

    def invert(self, values: Array, inverse: Array, n_threads: int) -> None:
        """Given the inverse's tail."""


class ReferenceColumns:
    """Their twin in NumPy. Columns that have one height in the elimination tree go together."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._starts, self._rows = (
            pattern,
            pattern.core.starts(),
            pattern.core.rows(),
        )
        columns = np.repeat(np.arange(pattern.n_sparse), np.diff(self._starts))
        self._keys = columns * pattern.order + self._rows

    def locate(self, a: Array, b: Array) -> Array:
        """Where the entries of these pairs of effects are among the values."""
        p, row, column = self._pattern, np.maximum(a, b).astype(int), np.minimum(a, b).astype(int)
        found = p.n_entries + (row - p.n_sparse) * p.side + column - p.n_sparse
        is_sparse = column < p.n_sparse
        found[is_sparse] = np.searchsorted(self._keys, (column * p.order + row)[is_sparse])
        return np.asarray(found)

    @cached_property
    def _groups(self) -> list[Array]:
        counts, heights = np.diff(self._starts), np.zeros(self._pattern.order, int)
        for j in np.flatnonzero(counts > 1):
            parent = self._rows[self._starts[j] + 1]
            heights[parent] = max(heights[parent], heights[j] + 1)
        keys = heights[: len(counts)] * (counts.max() + 1) + counts
        order = np.argsort(keys, kind="stable")
        return [
            part
            for same in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
            for part in np.array_split(
                same, min(1 + len(same) * counts[same[0]] ** 2 // _BATCH_CELLS, len(same))
            )
        ]

    def _batches(self, step: int = 1) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Some columns; the places of their diagonals and of the entries below; and those rows."""
        for columns in self._groups[::step]:
            firsts = self._starts[columns]
            below = firsts[:, None] + np.arange(1, self._starts[columns[0] + 1] - firsts[0])
            yield columns, firsts, below, self._rows[below]

    def factorize(self, values: Array, n_threads: int) -> bool:
        for _, firsts, below, rows in self._batches():
            if not (np.isfinite(values[firsts]) & (values[firsts] > 0)).all():
                return False
            values[firsts] **= 0.5
            values[below] /= values[firsts, None]
            i, k = np.tril_indices(below.shape[1])
            products = values[below[:, i]] * values[below[:, k]]
            np.subtract.at(values, self.locate(rows[:, i], rows[:, k]), products)
        return True

    def solve(self, values: Array, transposed: bool, x: Array) -> None:
        for columns, firsts, below, rows in self._batches(-1 if transposed else 1):
            if transposed:
                x[columns] -= (values[below] * x[rows]).sum(axis=1)
            x[columns] /= values[firsts]
            if not transposed:
                np.subtract.at(x, rows, values[below] * x[columns, None])

    def invert(self, values: Array, inverse: Array, n_threads: int) -> None:
        for _, firsts, below, rows in self._batches(-1):
            known = inverse[self.locate(rows[:, :, None], rows[:, None, :])]
            inverse[below] = -np.einsum("jik,jk->ji", known, values[below]) / values[firsts, None]
            rest = 1 / values[firsts] - (values[below] * inverse[below]).sum(axis=1)
            inverse[firsts] = rest / values[firsts]


class Factor:
    """It takes over the `values` of a matrix."""

    def __init__(
        self, pattern: Pattern, columns: SparseColumns, values: Array, n_threads: int
    ) -> None:
        self._pattern, self._columns, self._n_threads = pattern, columns, n_threads
        self.values, self._tail = values, None
        self.exists = columns.factorize(values, n_threads)
        if self.exists and pattern.side:
            self._tail = Cholesky.in_order(pattern.tail(values))
            self.exists = self._tail is not None

    def solve(self, right: Array) -> Array:
        """The inverse times a vector."""
        x, n_sparse = right.copy(), self._pattern.n_sparse
        self._columns.solve(self.values, False, x)
        if self._tail is not None:
            x[n_sparse:] = self._tail.solve(x[n_sparse:])
        self._columns.solve(self.values, True, x)
        return x

    def diagonal(self) -> Array:
        """That of the factor."""
        found = self.values[self._pattern.diagonal]
        if self._tail is not None:
            found[self._pattern.n_sparse :] = self._tail.lower.diagonal()
        return np.asarray(found)

    def inverse(self) -> Array:
        """The values of the inverse, on the same pattern."""
        found = np.empty(len(self.values))
        if self._tail is not None:
            self._pattern.tail(found)[:] = self._tail.inverse
        self._columns.invert(self.values, found, self._n_threads)
        return found
