"""A design matrix made of the user's own memory."""

import struct
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from quantal import _core
from quantal._design.sparse import SparseBlock
from quantal._formulas.curves import Curves
from quantal._runtime import thread_count
from quantal._typing import Array

Block = Array | SparseBlock | Curves


def repeated(value: float, n_rows: int) -> Array:
    """What ``np.broadcast_to`` gives, in a tenth of its time."""
    return np.ndarray(n_rows, buffer=struct.pack("d", value), strides=(0,))


class Scan(NamedTuple):
    """What one pass finds out about each column."""

    finite: list[bool]
    whole: list[bool]
    low: list[float]
    high: list[float]


class Matrix:
    """Arrays of any real type and layout, sparse blocks and curves; and a choice of rows."""

    __slots__ = ("_scan", "blocks", "dense_blocks", "has_sparse", "n_rows", "rows", "width")

    def __init__(self, blocks: Sequence[Block], n_rows: int, rows: Array | None = None) -> None:
        self.blocks = tuple(blocks)
        self.rows = rows
        self._scan: Scan | None = None
        self.n_rows = n_rows
        self.dense_blocks: list[Array | Curves] = []
        self.width, self.has_sparse = 0, False
        for block in blocks:
            self.width += block.shape[1]
            if isinstance(block, SparseBlock):
                self.has_sparse = True
            else:
                self.dense_blocks.append(block)

    @classmethod
    def of(cls, values: Array) -> "Matrix":
        """Wrap a vector or a two-dimensional array."""
        return cls([values if values.ndim == 2 else values[:, None]], len(values))

    @classmethod
    def ones(cls, n_rows: int) -> "Matrix":
        """A column of ones, which takes no memory."""
        return cls([repeated(1.0, n_rows)[:, None]], n_rows)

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
    def sparse_blocks(self) -> list[SparseBlock]:
        """The blocks that are not among `dense_blocks`."""
        return [block for block in self.blocks if isinstance(block, SparseBlock)]

    @property
    def is_sparse(self) -> Array:
        """Which columns are in sparse blocks."""
        flags = np.array([isinstance(block, SparseBlock) for block in self.blocks], dtype=bool)
        return np.repeat(flags, [block.shape[1] for block in self.blocks])

    @property
    def is_dummy(self) -> Array:
        """Which columns can hold nothing but 0 and 1."""
        flags = [
            b.values is None if isinstance(b, SparseBlock) else b.dtype == bool for b in self.blocks
        ]
        return np.repeat(np.array(flags, dtype=bool), [block.shape[1] for block in self.blocks])

    @property
    def is_ones(self) -> bool:
        """Whether it is the one column that `ones` makes."""
        if self.width != 1 or not self.dense_blocks or not self.n_rows:
            return False
        block = self.dense_blocks[0]
        return isinstance(block, np.ndarray) and bool(block.strides[0] == 0 and block[0, 0] == 1)

    @property
    def stored_width(self) -> int:
        """The most numbers that a row holds."""
        return sum(
            b.most_per_row if isinstance(b, SparseBlock) else b.shape[1] for b in self.blocks
        )

    @property
    def _height(self) -> int:
        return len(self.blocks[0]) if self.blocks else self.n_rows

    def take(self, rows: slice | Array) -> "Matrix":
        """Choose rows, by slice or by number, without copying any."""
        if self.rows is not None:
            chosen = np.ascontiguousarray(self.rows[rows])
            return Matrix(self.blocks, len(chosen), chosen)
        if isinstance(rows, slice) and rows.step:
            rows = np.arange(*rows.indices(self.n_rows))
        if isinstance(rows, slice):
            return Matrix([block[rows] for block in self.blocks], len(range(self.n_rows)[rows]))
        return Matrix(self.blocks, len(rows), np.ascontiguousarray(rows, dtype=np.int64))

    def gathered(self) -> "Matrix":
        """The same, with its chosen rows copied into blocks of their own."""
        if (rows := self.rows) is None:
            return self

        def gather(block: Block) -> Block:
            if not isinstance(block, np.ndarray):
                return block.take(rows)
            # A repeated row, such as an intercept's, still takes no memory.
            if block.strides[0] == 0 and len(block):
                return np.broadcast_to(block[:1], (len(rows), block.shape[1]))
            return np.asarray(block[rows])

        return Matrix(list(map(gather, self.blocks)), self.n_rows)

    def without_sparse(self) -> "Matrix":
        """The same, with its sparse blocks written out: dummies as bytes."""
        blocks = [b.expanded() if isinstance(b, SparseBlock) else b for b in self.blocks]
        return Matrix(blocks, self.n_rows, self.rows) if self.has_sparse else self

    def without_curves(self) -> "Matrix":
        """The same, with its splines written out, for code that reads no tiles."""
        blocks = [b.dense() if isinstance(b, Curves) else b for b in self.blocks]
        return Matrix(blocks, self.n_rows, self.rows)

    def padded(self, width: int) -> "Matrix":
        """With columns of zeros after its own, which take no memory."""
        zeros = np.broadcast_to(0.0, (self._height, width - self.width))
        return Matrix([*self.blocks, zeros], self.n_rows, self.rows if self.blocks else None)

    def overwritten(self, positions: Sequence[int], new: "Matrix") -> "Matrix":
        """Put the columns of another matrix in the place of some. Neither has chosen rows."""
        order = list(range(self.width))
        for j, position in enumerate(positions):
            order[position] = self.width + j
        return Matrix([*self.blocks, *new.blocks], self.n_rows).select(order)

    def select(self, columns: Sequence[int]) -> "Matrix":
        """Choose columns, in any order, without copying any."""
        ends = list(accumulate(block.shape[1] for block in self.blocks))
        runs: list[tuple[int, list[int]]] = []
        for column in (column % self.width for column in columns):
            b = bisect_right(ends, column)
            j = column - ends[b] + self.blocks[b].shape[1]
            is_array = isinstance(self.blocks[b], np.ndarray)
            if (
                runs
                and runs[-1][0] == b
                and (j == runs[-1][1][-1] + 1 if is_array else j > runs[-1][1][-1])
            ):
                runs[-1][1].append(j)
            else:
                runs.append((b, [j]))
        blocks = [
            block[:, run[0] : run[-1] + 1]
            if isinstance(block := self.blocks[b], np.ndarray)
            else block.select(run)
            for b, run in runs
        ]
        return Matrix(blocks, self.n_rows, self.rows)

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
        rows = slice(None) if self.rows is None else self.rows
        blocks = [b[rows] if isinstance(b, np.ndarray) else b.dense(self.rows) for b in self.blocks]
        if len(blocks) == 1:
            return blocks[0].astype(float, copy=False)
        return np.concatenate([np.empty((self.n_rows, 0)), *blocks], axis=1, dtype=float)

    def compressed(self) -> Any:
        """The matrix as one of SciPy's, stored by row."""
        from scipy.sparse import csr_array, hstack

        rows = np.arange(self.n_rows) if self.rows is None else self.rows

        def of_block(block: Block) -> Any:
            if not isinstance(block, SparseBlock):
                return csr_array(Matrix([block], self.n_rows, self.rows).dense())
            owners, columns, values = block.entries(rows)
            return csr_array((values, (owners, columns)), (len(rows), block.width))

        return hstack(list(map(of_block, self.blocks)), "csr")

    def scan(self) -> Scan:
        """Check each column, once. The ranges mean nothing unless it is finite."""
        if self._scan is None:
            problem = _core.Problem(self.n_rows, [(self.dense_blocks, self.rows, None)])
            found = Scan(*problem.scan(thread_count()))
            self._scan = self._with_sparse_columns(found) if self.has_sparse else found
        return self._scan

    def _with_sparse_columns(self, dense: Scan) -> Scan:
        sparse = np.hstack([block.scan(self.rows) for block in self.sparse_blocks])
        order = np.argsort(np.argsort(self.is_sparse, kind="stable"))
        flags, fractions, high, negated_low = sparse
        others: list[Array] = [flags == 0, fractions == 0, -negated_low, high]
        parts = zip(dense, others, strict=True)
        return Scan(*(np.concatenate([np.array(a, b.dtype), b])[order].tolist() for a, b in parts))
