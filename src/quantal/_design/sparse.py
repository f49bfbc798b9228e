"""Design columns that are mostly zero: the dummies of a categorical term, or a sparse matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quantal._limits import check_cells
from quantal._tables.levels import level_totals
from quantal._typing import Array

_BLOCK_ROWS = 1 << 16


@dataclass(frozen=True)
class SparseBlock:
    """Stored entries, as ``qt_sparse_block`` in ``csrc/quantal.h`` describes them.

    An entry with index i lies in column ``column_of[i]``, or in none if that is -1. So choosing
    columns copies no entries, and a categorical term's indices are simply its codes.
    """

    indices: Array
    column_of: Array
    width: int
    values: Array | None = None
    starts: Array | None = None
    most_per_row: int = 1

    @classmethod
    def of_codes(cls, codes: Array, n_levels: int, picks: Sequence[int]) -> "SparseBlock":
        """A dummy for each of the picked levels."""
        return cls(codes, np.arange(n_levels, dtype=np.int32), n_levels).select(picks)

    @classmethod
    def of_matrix(cls, matrix: Any) -> "SparseBlock":
        """From SciPy. The arrays of a CSR matrix in canonical form are shared."""
        csr, width = matrix.tocsr(), matrix.shape[1]
        if not csr.has_canonical_format:
            # A cell that is stored in parts would hide its value from every check of the column.
            csr = csr.copy()
            csr.sum_duplicates()
        most = int(np.diff(csr.indptr).max(initial=0))
        return cls(csr.indices, np.arange(width, dtype=np.int32), width, csr.data, csr.indptr, most)

    def __len__(self) -> int:
        return len(self.indices) if self.starts is None else len(self.starts) - 1

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self), self.width

    def __getitem__(self, rows: slice) -> "SparseBlock":
        if self.starts is not None:
            start, stop, _ = rows.indices(len(self))
            return replace(self, starts=self.starts[start : max(start, stop) + 1])
        values = None if self.values is None else self.values[rows]
        return replace(self, indices=self.indices[rows], values=values)

    def take(self, rows: Array) -> "SparseBlock":
        """A copy of some rows."""
        if self.starts is None:
            values = None if self.values is None else self.values[rows]
            return replace(self, indices=self.indices[rows], values=values)
        owners, columns, values = self.entries(rows)
        starts = np.searchsorted(owners, np.arange(len(rows) + 1))
        column_of = np.arange(self.width, dtype=np.int32)
        return SparseBlock(columns, column_of, self.width, values, starts, self.most_per_row)

    def select(self, columns: Sequence[int]) -> "SparseBlock":
        """Choose distinct columns, in any order."""
        position = np.full(self.width + 1, -1, dtype=np.int32)
        position[list(columns)] = np.arange(len(columns))
        return replace(self, column_of=position[self.column_of], width=len(columns))

    def entries(self, rows: Array) -> tuple[Array, Array, Array]:
        """The entries of some rows: each one's place among those rows, its column and its value."""
        owners, stored = np.arange(len(rows)), rows
        if self.starts is not None:
            counts = self.starts[rows + 1] - self.starts[rows]
            owners = np.repeat(owners, counts)
            stored = (
                np.arange(len(owners)) + (self.starts[rows] - np.cumsum(counts) + counts)[owners]
            )
        columns = self.column_of[self.indices[stored]]
        used = columns >= 0
        values = np.ones(len(stored)) if self.values is None else self.values[stored].astype(float)
        return owners[used], columns[used], values[used]

    def dense(self, rows: Array | None) -> Array:
        """Some rows, or all, as an array."""
        rows = np.arange(len(self)) if rows is None else rows
        owners, columns, values = self.entries(rows)
        cells = np.bincount(owners * self.width + columns, values, len(rows) * self.width)
        return cells.reshape(len(rows), self.width).astype(float, copy=False)

    def expanded(self) -> Array:
        """All the rows, column by column; as booleans if it holds only dummies."""
        is_dummy = self.values is None or self.values.dtype == bool
        check_cells(len(self) // (8 if is_dummy else 1), self.width)
        result = np.zeros(self.shape, bool if is_dummy else float, order="F")
        for start in range(0, len(self), _BLOCK_ROWS):
            owners, columns, values = self.entries(
                np.arange(start, min(start + _BLOCK_ROWS, len(self)))
            )
            result[start + owners, columns] = values
        return result

    def scan(self, rows: Array | None) -> Array:
        """The four rows of ``qt_scan``."""
        n_rows = len(self) if rows is None else len(rows)
        result, counts = np.zeros((4, self.width)), np.zeros(self.width)
        result[2:] = -np.inf
        if self.starts is None and self.values is None:
            codes = self.indices if rows is None else self.indices[rows]
            totals = level_totals(codes, len(self.column_of) + 1, low=-1)[1:]
            ones = np.bincount(self.column_of + 1, totals, self.width + 1)[1:]
            return np.array([0 * ones, 0 * ones, ones > 0, -1.0 * (ones == n_rows)])
        step = max(_BLOCK_ROWS * 8 // max(self.most_per_row, 8), 1)
        for start in range(0, n_rows, step):
            chosen = np.arange(start, min(start + step, n_rows))
            _, columns, values = self.entries(chosen if rows is None else rows[chosen])
            counts += np.bincount(columns, minlength=self.width)
            with np.errstate(invalid="ignore"):
                result[0] += np.bincount(columns, 0 * values, self.width)
                result[1] += np.bincount(columns, values != np.floor(values), self.width)
                np.maximum.at(result[2], columns, values)
                np.maximum.at(result[3], columns, -values)
        result[2:, counts < n_rows] = np.maximum(result[2:, counts < n_rows], 0)
        return result


def multiply(first: Array | SparseBlock, second: Array | SparseBlock) -> Array | SparseBlock:
    """Every product of a column of each, with those of the first varying fastest."""
    n_rows, width = len(first), first.shape[1] * second.shape[1]
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        kind = bool if first.dtype == second.dtype == bool else float
        products = np.multiply(second.T[:, None, :], first.T[None, :, :], dtype=kind)
        return np.asarray(products.reshape(width, n_rows).T)
    if isinstance(first, SparseBlock) and isinstance(second, SparseBlock):
        pairs = len(first.column_of) * len(second.column_of)
        is_codes = all(b.starts is None and b.values is None for b in (first, second))
        if is_codes and pairs < 1 << 15:
            # Each pair of levels is a level of the product.
            codes = second.indices.astype(np.int16) * len(first.column_of) + first.indices
            a, b = first.column_of[None, :], second.column_of[:, None]
            column_of = np.where((a < 0) | (b < 0), -1, b * first.width + a)
            return SparseBlock(codes, column_of.ravel().astype(np.int32), width)

    def per_row(block: Array | SparseBlock) -> tuple[Array, Array]:
        """The same number of entries for each row: their columns, or -1, and their values."""
        if isinstance(block, SparseBlock) and len(block.indices) == block.most_per_row * n_rows:
            columns = block.column_of[block.indices].reshape(n_rows, block.most_per_row)
            return columns, np.ones((1, 1), bool) if block.values is None else block.values.reshape(
                columns.shape
            )
        values = block if isinstance(block, np.ndarray) else block.dense(None)
        return np.arange(values.shape[1], dtype=np.int32)[None], values

    (a, a_values), (b, b_values) = per_row(first), per_row(second)
    a, b, count = a[:, None, :], b[:, :, None], a.shape[1] * b.shape[1]
    # Index `width` is for a product with a level that has no dummy.
    indices = np.where((a < 0) | (b < 0), width, b * first.shape[1] + a)
    indices = np.broadcast_to(indices, (n_rows, *indices.shape[1:]))
    kind = bool if a_values.dtype == b_values.dtype == bool else float
    values = np.broadcast_to(
        np.multiply(a_values[:, None, :], b_values[:, :, None], dtype=kind), indices.shape
    )
    starts = None if count == 1 else np.arange(n_rows + 1) * count
    column_of = np.r_[np.arange(width), -1].astype(np.int32)
    return SparseBlock(indices.ravel(), column_of, width, values.ravel(), starts, count)
