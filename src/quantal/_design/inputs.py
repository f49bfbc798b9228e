"""Reading one argument: numbers as a `Table`, and outcomes or groups as `Labels`."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.frames import foreign_to_pandas, is_foreign, is_missing, is_pandas
from quantal._design.matrix import Matrix
from quantal._design.sparse import SparseBlock
from quantal._errors import DataError
from quantal._immutable import immutable
from quantal._limits import check_parameters
from quantal._typing import Array, Data

_BLOCK_ROWS = 1 << 16
_READ_IN_PLACE = frozenset(map(np.dtype, "?bhilqBHILQfd"))


@immutable
class Table:
    """A numeric argument."""

    argument: str
    matrix: Matrix
    names: tuple[str, ...] | None = None
    index: Any = None

    def __len__(self) -> int:
        return self.matrix.n_rows

    def describe(self, column: int) -> str:
        """Name a column for a message."""
        if self.names:
            return f"{self.argument} column {self.names[column]!r}"
        return self.argument if self.matrix.width == 1 else f"{self.argument} column {column}"

    def take(self, rows: Array) -> "Table":
        """Choose rows by number."""
        index = None if self.index is None else self.index[rows]
        return replace(self, matrix=self.matrix.take(rows), index=index)

    def missing(self) -> Array:
        """Which rows hold a NaN."""
        found = np.zeros(len(self), dtype=bool)
        suspects = self.matrix.select(
            [j for j, ok in enumerate(self.matrix.scan().finite) if not ok]
        )
        for start in range(0, len(self) if suspects.width else 0, _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            found[rows] = np.isnan(suspects.take(rows).dense()).any(axis=1)
        return found

    def vector(self) -> Array:
        """The only column, in its own type."""
        if self.matrix.has_sparse:
            return self.matrix.column(0)
        column = self.matrix.dense_blocks[0][:, 0]
        return column if self.matrix.rows is None else column[self.matrix.rows]


@immutable
class Labels:
    """One value of any type per row. With `categories`, the values are positions in it, or -1."""

    argument: str
    values: Array
    name: str | None = None
    index: Any = None
    categories: tuple[Any, ...] | None = None
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def describe(self) -> str:
        """Name the argument for a message."""
        return f"{self.argument} ({self.name!r})" if self.name else self.argument

    def take(self, rows: Array) -> "Labels":
        """Choose rows by number."""
        index = None if self.index is None else self.index[rows]
        return replace(self, values=self.values[rows], index=index)

    def missing(self) -> Array:
        """Which rows have no value."""
        return is_missing(self.values) if self.categories is None else self.values < 0

    def plain(self) -> Array:
        """The values themselves, with categories looked up."""
        if self.categories is None:
            return self.values
        return np.array([*self.categories, None], dtype=object)[self.values]


def _as_array(value: Data, argument: str) -> Array:
    if is_pandas(value, "Series", "Index") and not isinstance(value.dtype, np.dtype):
        if value.dtype.kind in "biuf":
            # Integers stay integers where they can, so that large labels stay distinct.
            exact = {"dtype": float, "na_value": np.nan} if value.hasnans else {}
            return np.asarray(value.to_numpy(**(exact or {"dtype": value.dtype.type})))
        return np.asarray(value.to_numpy(dtype=object))
    if type(value).__name__ == "MaskedArray":
        is_number = value.dtype.kind in "biuf"
        plain = np.asarray(value, dtype=float if is_number else object)
        return np.where(value.mask, np.nan, plain)
    try:
        array = np.asarray(value)
        # NumPy turns a list of strings and NaNs into strings alone.
        mixed = array.dtype.kind == "U" and not isinstance(value, np.ndarray)
        return np.asarray(value, dtype=object) if mixed else array
    except ValueError:
        raise DataError(f"{argument} has rows of different lengths; make it a rectangle.") from None


def parses_as_number(text: str | bytes) -> bool:
    """Whether Python reads this text as a number."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def as_numbers(values: Array, what: str) -> Array:
    """`values` in a type that the core reads in place; they are copied only if need be."""
    if values.dtype in _READ_IN_PLACE:
        return values
    kind = values.dtype.kind
    if kind in "biuf":
        native = values.dtype.newbyteorder("=")
        return values.astype(native if native in _READ_IN_PLACE else float)
    if kind in "OUST":
        cells = values.astype(object)
        if texts := [cell for cell in cells.flat if isinstance(cell, str | bytes)]:
            example = next((text for text in texts if not parses_as_number(text)), texts[0])
            raise DataError(
                f"{what} holds text, such as {example!r}. Convert it to numbers (for example with "
                "pandas.to_numeric), or use from_formula if it is categorical."
            )
        try:
            return np.where(is_missing(cells), np.nan, cells).astype(float)
        except (TypeError, ValueError, OverflowError) as error:
            raise DataError(f"{what} does not hold real numbers: {error}.") from None
    raise DataError(f"{what} has type {values.dtype}; convert it to real numbers.")


def _read_frame(frame: Any, argument: str, index: Any) -> Table:
    check_parameters(frame.shape[1])
    names = tuple(map(str, frame.columns))
    blocks = []
    for name, (_, column) in zip(names, frame.items(), strict=True):
        what = f"{argument} column {name!r}"
        if is_pandas(column.dtype, "CategoricalDtype"):
            raise DataError(f"{what} is categorical. Use from_formula, or make dummies of it.")
        blocks.append(as_numbers(_as_array(column, what), what)[:, None])
    return Table(argument, Matrix(blocks, len(frame)), names, index)


def read_table(value: Data, argument: str) -> Table:
    """Read a matrix, or a vector as a matrix of one column."""
    if type(value) is np.ndarray and 0 < value.ndim < 3 and value.dtype in _READ_IN_PLACE:
        return Table(argument, Matrix.of(value))
    if isinstance(value, Table):
        return replace(value, argument=argument)
    index = value.index if is_pandas(value, "Series", "DataFrame") else None
    if is_foreign(value):
        value = foreign_to_pandas(value)
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(value):
        if value.ndim != 2:
            return Table(argument, Matrix.of(as_numbers(value.toarray(), argument)))
        check_parameters(value.shape[1])
        block = SparseBlock.of_matrix(value)
        block = replace(block, values=as_numbers(np.asarray(block.values), argument))
        return Table(argument, Matrix([block], len(block)))
    if is_pandas(value, "Series"):
        value = value.to_frame("x1" if value.name is None else value.name)
    if is_pandas(value, "DataFrame"):
        return _read_frame(value, argument, index)
    array = _as_array(value, argument)
    if array.ndim not in (1, 2):
        got = repr(value)[:60] if array.ndim == 0 else f"shape {array.shape}"
        raise DataError(f"{argument} must have one row per observation; got {got}.")
    if array.ndim == 1 or array.dtype.kind in "biuf":
        return Table(argument, Matrix.of(as_numbers(array, argument)))
    columns = [as_numbers(column, f"{argument} column {j}") for j, column in enumerate(array.T)]
    return Table(argument, Matrix([column[:, None] for column in columns], len(array)))


def read_labels(value: Data, argument: str) -> Labels:
    """Read one value per row, of any type."""
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype in _READ_IN_PLACE:
        return Labels(argument, value)
    if isinstance(value, Labels):
        return replace(value, argument=argument)
    index = value.index if is_pandas(value, "Series", "DataFrame") else None
    if is_foreign(value):
        value = foreign_to_pandas(value)
    if is_pandas(value, "DataFrame") and value.shape[1] == 1:
        value = value.iloc[:, 0]
    name = str(value.name) if is_pandas(value, "Series") and value.name is not None else None
    if is_pandas(getattr(value, "dtype", None), "CategoricalDtype"):
        coded: Any = getattr(value, "array", value)
        levels = tuple(coded.categories.tolist())
        return Labels(argument, np.asarray(coded.codes), name, index, levels, bool(coded.ordered))
    array = _as_array(value, argument)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        got = repr(value)[:60] if array.ndim == 0 else f"shape {array.shape}"
        raise DataError(f"{argument} must have one value per observation; got {got}.")
    if array.dtype.kind in "biuf":
        array = as_numbers(array, argument)
    return Labels(argument, array, name, index)
