"""Reading a numeric argument, such as a design or the weights."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.sparse import SparseBlock
from quantal._errors import DataError
from quantal._immutable import immutable
from quantal._limits import check_cells, check_columns
from quantal._tables.column import READ_IN_PLACE, Column, Columns, as_numbers, is_pandas
from quantal._tables.frame import Frame
from quantal._tables.from_numpy import as_array
from quantal._tables.reading import (
    is_records,
    is_table,
    library_of,
    read_column,
    read_vector,
    split_table,
)
from quantal._typing import Array, Data

_BLOCK_ROWS = 1 << 16


@immutable
class Table:
    """A numeric argument."""

    argument: str
    matrix: Matrix
    names: tuple[str, ...] | None = None
    index: Any = None

    @classmethod
    def of(cls, columns: Sequence[tuple[Any, Column]], n_rows: int, argument: str) -> "Table":
        """From typed columns, with their names."""
        check_columns(len(columns))
        blocks = []
        for name, column in columns:
            what = f"{argument} column {str(name)!r}"
            if column.order != "none":
                raise DataError(f"{what} is categorical. Use from_formula, or make dummies of it.")
            blocks.append(column.numbers(what)[:, None])
        return cls(argument, Matrix(blocks, n_rows), tuple(str(name) for name, _ in columns))

    @classmethod
    def like(cls, frame: Frame, argument: str) -> "Table":
        """No columns, but the rows of a frame, for other arguments to be checked against."""
        return cls(argument, Matrix([], len(frame)), None, frame.index if frame.has_index else None)

    def __len__(self) -> int:
        return self.matrix.n_rows

    def describe(self, column: int) -> str:
        """Name a column for a message."""
        if self.names:
            return f"{self.argument} column {self.names[column]!r}"
        return self.argument if self.matrix.width == 1 else f"{self.argument} column {column}"

    def take(self, rows: slice | Array) -> "Table":
        """Choose rows."""
        index = None if self.index is None else self.index[rows]
        return replace(self, matrix=self.matrix.take(rows), index=index)

    def missing(self) -> Array | None:
        """Which rows hold a NaN; None if none does."""
        if all(finite := self.matrix.scan().finite):
            return None
        found = np.zeros(len(self), dtype=bool)
        suspects = self.matrix.select([j for j, ok in enumerate(finite) if not ok])
        for start in range(0, len(self), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            found[rows] = np.isnan(suspects.take(rows).dense()).any(axis=1)
        return found if found.any() else None

    def vector(self) -> Array:
        """The only column, in its own type."""
        if not isinstance(block := self.matrix.blocks[0], np.ndarray):
            return self.matrix.column(0)
        column = block[:, 0]
        return column if self.matrix.rows is None else column[self.matrix.rows]


def read_table(value: Data, argument: str) -> Table:
    """Read a matrix, or a vector as a matrix of one column."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        check_columns(value.shape[1])
    if type(value) is np.ndarray and 0 < value.ndim < 3 and value.dtype in READ_IN_PLACE:
        return Table(argument, Matrix.of(value))
    if isinstance(value, Table):
        return replace(value, argument=argument)
    if isinstance(value, Columns):
        return Table.of(list(value.named.items()), len(value), argument)
    if is_records(value):
        return replace(read_table(Frame(value, argument).data, argument), index=None)
    index = value.index if is_pandas(value, "Series", "DataFrame") else None
    if is_table(value):
        check_columns(value.shape[1])
        named = [(name, read_vector(column, argument)) for name, column in split_table(value)]
        return replace(Table.of(named, len(value), argument), index=index)
    if index is not None or isinstance(value, Column) or library_of(value) in ("polars", "pyarrow"):
        column = read_column(value, argument)
        table = Table.of([(column.name or "x1", column)], len(column), argument)
        return replace(table, index=index)
    if library_of(value) == "pandas" and value.ndim == 1:
        return Table(argument, Matrix.of(read_vector(value, argument).numbers(argument)))
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(value):
        if value.ndim != 2:
            return Table(argument, Matrix.of(as_numbers(value.toarray(), argument)))
        check_columns(value.shape[1])
        block = SparseBlock.of_matrix(value)
        block = replace(block, values=as_numbers(np.asarray(block.values), argument))
        return Table(argument, Matrix([block], len(block)))
    array = as_array(value, argument)
    if array.ndim not in (1, 2):
        got = repr(value)[:60] if array.ndim == 0 else f"shape {array.shape}"
        raise DataError(f"{argument} must have one row per observation; got {got}.")
    if array.ndim == 2 and array.dtype not in READ_IN_PLACE:
        check_cells(*array.shape)
    if array.ndim == 1 or array.dtype.kind in "biuf":
        return Table(argument, Matrix.of(as_numbers(array, argument)))
    columns = [as_numbers(column, f"{argument} column {j}") for j, column in enumerate(array.T)]
    return Table(argument, Matrix([column[:, None] for column in columns], len(array)))
