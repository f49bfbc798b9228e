"""A design matrix made of the user's own memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantal import _core
from quantal._runtime import thread_count
from quantal._typing import Array

_ONE = np.ones(1)
_ONE.flags.writeable = False


class Scan(NamedTuple):
    """What one pass finds out about each column."""

    finite: Array
    whole: Array
    low: Array
    high: Array


class Matrix:
    """Two-dimensional blocks of any real type and layout, side by side, and a choice of rows."""

    __slots__ = ("blocks", "n_rows", "rows", "width")

    def __init__(self, blocks: Sequence[Array], n_rows: int, rows: Array | None = None) -> None:
        self.blocks = tuple(blocks)
        self.rows = rows
        self.n_rows = n_rows
        self.width: int = sum(block.shape[1] for block in blocks)

    @classmethod
    def of(cls, values: Array) -> "Matrix":
        """Wrap a vector or a two-dimensional array."""
        return cls([values if values.ndim == 2 else values[:, None]], len(values))

    @classmethod
    def ones(cls, n_rows: int) -> "Matrix":
        """A column of ones, which takes no memory."""
        return cls([np.ndarray((n_rows, 1), buffer=_ONE, strides=(0, 0))], n_rows)

    @classmethod
    def side_by_side(
        cls, matrices: Sequence["Matrix"], places: Sequence[tuple[int, int]]
    ) -> "Matrix":
        """Some columns of matrices with the same rows, each given as (matrix, column)."""
        sources = {source for source, _ in places} or {0}
        if len(sources) == 1:
            return matrices[sources.pop()].select([column for _, column in places])
        parts = [matrices[source].select([column]) for source, column in places]
        if all(part.rows is None for part in parts):
            return cls([part.blocks[0] for part in parts], parts[0].n_rows)
        return cls([part.dense() for part in parts], parts[0].n_rows)

    @property
    def _height(self) -> int:
        return len(self.blocks[0]) if self.blocks else self.n_rows

    def take(self, rows: slice | Array) -> "Matrix":
        """Choose rows, by slice or by number, without copying any."""
        if self.rows is not None:
            chosen = np.ascontiguousarray(self.rows[rows])
            return Matrix(self.blocks, len(chosen), chosen)
        if isinstance(rows, slice):
            return Matrix([block[rows] for block in self.blocks], len(range(self.n_rows)[rows]))
        return Matrix(self.blocks, len(rows), np.ascontiguousarray(rows, dtype=np.int64))

    def select(self, columns: Sequence[int]) -> "Matrix":
        """Choose columns, in any order, without copying any."""
        places = [(b, j) for b, block in enumerate(self.blocks) for j in range(block.shape[1])]
        runs: list[list[int]] = []
        for b, j in (places[column] for column in columns):
            if runs and runs[-1][0] == b and runs[-1][2] == j:
                runs[-1][2] += 1
            else:
                runs.append([b, j, j + 1])
        return Matrix([self.blocks[b][:, i:j] for b, i, j in runs], self.n_rows, self.rows)

    def insert(self, position: int, values: float | Array) -> "Matrix":
        """Add a column: a constant, or a value for each chosen row."""
        if np.ndim(values) and self.rows is not None and self.blocks:
            placed = np.empty(self._height)
            placed[self.rows] = values
            values = placed
        column = np.broadcast_to(values, self._height)[:, None]
        blocks = [*self.blocks, column]
        order = [*range(position), self.width, *range(position, self.width)]
        return Matrix(blocks, self.n_rows, self.rows if self.blocks else None).select(order)

    def replace(self, position: int, values: float | Array) -> "Matrix":
        """Put other values in the place of a column."""
        wider = self.insert(position, values)
        return wider.select([j for j in range(wider.width) if j != position + 1])

    def column(self, position: int) -> Array:
        """One column, as float64."""
        return self.select([position]).dense()[:, 0]

    def dense(self) -> Array:
        """The matrix as a float64 array, which is a view where that is possible."""
        blocks = [block if self.rows is None else block[self.rows] for block in self.blocks]
        if len(blocks) == 1:
            return blocks[0].astype(float, copy=False)
        return np.concatenate([np.empty((self.n_rows, 0)), *blocks], axis=1, dtype=float)

    def scan(self) -> Scan:
        """Check each column in one pass. The ranges mean nothing unless it is finite."""
        problem = _core.Problem(self.n_rows, [(self.blocks, self.rows, None)])
        flags, fractions, high, negated_low = problem.scan(thread_count())
        return Scan(flags == 0, fractions == 0, -negated_low, high)
