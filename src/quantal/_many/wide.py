"""A user's matrix with a column for each fit, read a panel of columns at a time."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from quantal import _core
from quantal._design.matrix import Matrix
from quantal._errors import DataError
from quantal._runtime import thread_count
from quantal._sources.source import kind_of
from quantal._tables.column import READ_IN_PLACE, Column, as_numbers, is_pandas
from quantal._tables.frame import Frame
from quantal._tables.from_numpy import as_array, is_masked
from quantal._tables.reading import is_records, is_table, library_of, read_vector, split_table
from quantal._typing import Array, Data

T = TypeVar("T")

# The most memory that a panel takes, if its columns cannot be read where they lie.
_PANEL_BYTES = 1 << 24
# Whatever their size, a panel has so many columns for each thread.
_FEWEST_EACH = 2


class Panel(NamedTuple):
    """Some columns: an array, or else each on its own."""

    argument: str
    labels: Sequence[Any]
    values: Array | list[Column]

    def column(self, position: int) -> Column:
        """One of them, named for messages."""
        values = self.values
        found = values[position] if isinstance(values, list) else Column(values[:, position])
        return found.named(str(self.labels[position]), None, self.argument)

    def numbers(self, position: int) -> Array:
        """The same as floats, with NaN where it is missing."""
        column = self.column(position)
        if column.order != "none":
            raise DataError(f"{column.describe()} is categorical; code it as numbers.")
        return column.numbers(column.describe()).astype(float)

    def problem(self, rows: Array | None) -> _core.Problem | None:
        """Some rows, as the core reads them; None unless they are all numbers."""
        if not isinstance(values := self.values, list):
            matrix = Matrix.of(values)
        elif all(column.kind in ("number", "boolean") for column in values):
            matrix = Matrix([column.numbers("")[:, None] for column in values], len(values[0]))
        else:
            return None
        matrix = matrix if rows is None else matrix.take(rows)
        return _core.Problem(matrix.n_rows, [(matrix.blocks, matrix.rows, None)])


def _is_sparse(value: Data) -> bool:
    return bool((sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(value))


def _first_entries(matrix: Any, column: int) -> Array:
    """In each row of a CSR matrix, the first stored entry from a column on: all by bisection."""
    low, high = matrix.indptr[:-1].astype(np.int64), matrix.indptr[1:].astype(np.int64)
    while (is_open := low < high).any():
        middle = (low + high) >> 1
        is_before = is_open & (matrix.indices.take(middle, mode="clip") < column)
        low, high = np.where(is_before, middle + 1, low), np.where(is_before, high, middle)
    return np.asarray(low)


def _expand(matrix: Any, start: int, stop: int) -> Array:
    """SciPy would read all of a CSR matrix for each panel."""
    if matrix.format == "csc":
        return np.asarray(matrix[:, start:stop].toarray(order="F"))
    firsts = _first_entries(matrix, start)
    counts = _first_entries(matrix, stop) - firsts
    ends = np.r_[0, np.cumsum(counts)]
    stored = np.arange(ends[-1]) + np.repeat(firsts - ends[:-1], counts)
    parts = matrix.data[stored], matrix.indices[stored] - start, ends
    return np.asarray(type(matrix)(parts, (len(counts), stop - start)).toarray())


def _cut_table(table: Data, start: int, stop: int) -> Array | list[Column]:
    if (library := library_of(table)) == "pyarrow":
        part = table.select(range(start, stop))
    else:
        part = table.iloc[:, start:stop] if library == "pandas" else table[:, start:stop]
    kinds = set(part.dtypes) if library == "pandas" else set()
    if len(kinds) == 1 and isinstance(kind := kinds.pop(), np.dtype) and kind in READ_IN_PLACE:
        return np.asarray(part.to_numpy())
    return [read_vector(column, str(name)) for name, column in split_table(part)]


def _as_matrix(value: Data, argument: str) -> Data:
    """Something with two axes, whose columns can be cut."""
    if kind_of(value) and not hasattr(value, "chunks"):
        raise DataError(
            f"{argument} is a lazy table, which is split by rows, and each fit needs all its rows. "
            "Collect it, or pass a Dask array."
        )
    if _is_sparse(value):
        value = value if value.ndim == 2 else value.reshape(-1, 1)
        if value.format == "csr":
            return value if value.has_sorted_indices else value.sorted_indices()
        return value.tocsc()
    if isinstance(value, dict) or is_records(value):
        return Frame(value, argument).data
    if hasattr(value, "to_frame") and not is_table(value):
        return value.to_frame()
    if is_table(value):
        return value
    value = value if hasattr(value, "shape") else as_array(value, argument)
    if len(value.shape) not in (1, 2):
        raise DataError(
            f"{argument} needs a row for each observation and a column for each fit; got shape "
            f"{value.shape}."
        )
    return value if len(value.shape) == 2 else value[:, None]


class Wide:
    """An array, a memory map, a sparse matrix, a frame, or a Dask array. None is copied whole."""

    def __init__(self, value: Data, argument: str, labels: Any = None) -> None:
        import pandas as pd

        self._value = value = _as_matrix(value, argument)
        self.argument, self.is_lazy = argument, kind_of(value) is not None
        if self.is_lazy and np.isnan(value.shape).any():
            self._value = value = value.copy().compute_chunk_sizes()
        self.n_rows, width = value.shape
        if not width:
            raise DataError(f"{argument} has no columns, so there is nothing to fit.")
        self.index = value.index if is_pandas(value, "DataFrame") else None
        if is_table(value):
            labels = value.columns if self.index is not None else pd.Index(Frame(value).names)
        self.labels = pd.RangeIndex(width) if labels is None else labels

    def __len__(self) -> int:
        return len(self.labels)

    def panel(self, start: int, stop: int) -> Panel:
        """Some columns."""
        values: Any
        if is_table(self._value):
            values = _cut_table(self._value, start, stop)
        elif _is_sparse(self._value):
            values = as_numbers(_expand(self._value, start, stop), self.argument)
        else:
            values = self._value[:, start:stop]
            if self.is_lazy:
                own = Wide(values.compute(), self.argument, self.labels[start:stop])
                return own.panel(0, stop - start)
            values = values if is_masked(values) else np.asarray(values)
            if is_masked(values) or values.dtype.kind not in "biuf":
                values = [read_vector(column, self.argument) for column in values.T]
            else:
                values = as_numbers(values, self.argument)
        return Panel(self.argument, self.labels[start:stop], values)

    def panels(self, width: int, n_threads: int | None = 1) -> Iterator[tuple[slice, Panel]]:
        """All the columns, about `width` at a time, each panel with its place."""
        kind = getattr(self._value, "dtype", None)
        is_native = isinstance(kind, np.dtype) and kind in READ_IN_PLACE
        if not (is_native and isinstance(self._value, np.ndarray)) or is_masked(self._value):
            size = kind.itemsize if is_native and kind is not None else 8
            width = min(width, _PANEL_BYTES // (size * max(self.n_rows, 1)))
        width = max(width, _FEWEST_EACH * thread_count(n_threads))
        for start in range(0, len(self), width):
            place = slice(start, min(start + width, len(self)))
            yield place, self.panel(start, place.stop)

    def each_block(self, function: Callable[["Wide"], T], progress: bool | None) -> list[T]:
        """A function's value on each block of a Dask array's columns, which may be far away."""
        from quantal._sources.scheduling import compute, delay

        array = self._value.rechunk({0: -1})
        ends = np.cumsum([0, *array.chunks[1]]).tolist()
        blocks = zip(array.to_delayed().ravel(), ends, ends[1:], strict=False)
        columns = zip(*(block for block in blocks if block[1] < block[2]), strict=True)
        return compute(delay(partial(_of_block, function, self.argument), list(columns)), progress)


def _of_block(
    function: Callable[[Wide], T], argument: str, block: Data, start: int, stop: int
) -> T:
    return function(Wide(block, argument, range(start, stop)))
