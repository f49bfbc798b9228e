"""A user's table, whose columns are read as they are asked for."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from quantal._errors import DataError, listing
from quantal._immutable import cached_property
from quantal._runtime import thread_count
from quantal._tables.column import EXACT_INTEGERS, Column, Columns, is_pandas, objects
from quantal._tables.from_numpy import is_masked
from quantal._tables.from_pandas import to_series
from quantal._tables.hints import suggest_columns, suggest_table
from quantal._tables.reading import is_records, is_table, library_of, read_column, read_vector
from quantal._typing import Array, Data

_MANY_ROWS = 1 << 18


def _is_text(column: Any) -> bool:
    kind = getattr(column, "dtype" if hasattr(column, "dtype") else "type", None)
    return "str" in str(kind).lower()


def _is_scalar(value: Data) -> bool:
    return not isinstance(value, list | tuple) and np.ndim(value) == 0


def by_column(records: Sequence[Any], name: str) -> dict[Any, list[Any]]:
    """A list of dicts as a dict of lists. A key that a row lacks is a missing value."""
    if strays := [i for i, record in enumerate(records) if not isinstance(record, Mapping)]:
        raise DataError(
            f"{name} is a list of dicts, but row {strays[0]} is a "
            f"{type(records[strays[0]]).__name__}. Give each row as a dict."
        )
    keys = dict.fromkeys(key for record in records for key in record)
    return {key: [record.get(key) for record in records] for key in keys}


def columns_named(value: Data) -> list[str] | None:
    """The columns that an argument names, if it is a name or a list of names."""
    names = [value] if isinstance(value, str) else value
    is_names = isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)
    return list(names) if is_names and names else None


def check_names(wanted: Iterable[Any], known: list[Any], table: str) -> list[Any]:
    """The distinct names, if a table has one column of each."""
    wanted = list(dict.fromkeys(wanted))
    if absent := [name for name in wanted if name not in known]:
        raise DataError(
            f"{table} has no column {listing(absent)}. {suggest_columns(absent, known)}"
        )
    if repeated := [name for name in wanted if known.count(name) > 1]:
        raise DataError(f"{table} has several columns named {listing(repeated)}; rename.")
    return wanted


def label_names(table: Data, columns: list[Any]) -> list[Any]:
    """Those that may name labels, as in ``groupby``: the columns, and the levels of any index."""
    index = getattr(table, "index", None)
    levels = getattr(index, "names", None) or [getattr(index, "name", None)]
    return [*columns, *(name for name in levels if isinstance(name, str) and name not in columns)]


def column_or_level(table: Data, name: Any, columns: list[Any]) -> Data:
    """What one of `label_names` stands for."""
    return table[name] if name in columns else table.index.to_frame()[name]


class Frame:
    """A table in memory. If it has no index of its own, its rows are numbered from `first`."""

    def __init__(self, data: Data, name: str = "data", first: int = 0) -> None:
        import pandas as pd

        data = by_column(data, name) if is_records(data) else data
        if is_pandas(data, "Series"):
            data = data.to_frame().T.infer_objects()
        elif isinstance(data, Mapping) and all(map(_is_scalar, data.values())):
            data = pd.DataFrame([dict(data)])
        elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
            try:
                data = pd.DataFrame(_with_types(data))
            except ValueError as error:
                raise DataError(f"{name} does not form a table: {error}.") from None
        self.data, self.name, self._first = data, name, first
        # While a view lives, pandas copies its column before a change, which spares a fit's rows.
        self._views: dict[Any, Data] = {}
        # Only pandas has an index that other inputs must agree with.
        self.has_index = is_pandas(data, "DataFrame")
        if isinstance(data, Columns):
            self.names = list(data.named)
        elif self.has_index:
            self.names = data.columns.tolist()
        elif is_table(data):
            self.names = list(data.schema.names if library_of(data) == "pyarrow" else data.columns)
        else:
            raise DataError(
                f"{name} must be a table in memory: a pandas, Polars or PyArrow table, a dict, or "
                f"a list of dicts; got {type(data).__name__}.{suggest_table(data)}"
            )

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def index(self) -> Any:
        """The rows' labels."""
        import pandas as pd

        if self.has_index:
            return self.data.index
        return pd.RangeIndex(self._first, self._first + len(self))

    def read(self, names: Iterable[Any]) -> Columns:
        """These columns, or levels of the index."""
        names = check_names(names, label_names(self.data, self.names), self.name)
        values = {name: column_or_level(self.data, name, self.names) for name in names}
        for name, value in values.items():
            self._views.setdefault(name, value)

        def read(name: Any) -> Column:
            value = values[name]
            return (value if isinstance(value, Column) else read_vector(value, name)).named(name)

        # Encoding text takes long, and the core does it without the interpreter's lock.
        texts = [
            name for name, value in values.items() if len(self) > _MANY_ROWS and _is_text(value)
        ]
        ready = {}
        if (n_threads := min(len(texts), thread_count()) if texts else 0) > 1:
            from concurrent.futures import ThreadPoolExecutor

            with ThreadPoolExecutor(n_threads) as pool:
                ready = dict(zip(texts, pool.map(read, texts), strict=True))
        named = {name: ready[name] if name in ready else read(name) for name in values}
        return Columns(named, len(self), self.index)

    def align(self, value: Data, name: str) -> Column:
        """A vector from outside the table, as one of its columns: by index, if both have one."""
        if self.has_index and is_pandas(value, "Series") and not value.index.equals(self.index):
            if not value.index.is_unique or not self.index.isin(value.index).any():
                raise DataError(
                    f"The index of {name!r} does not match that of {self.name}. Align them, or "
                    "use an array to pair rows by position."
                )
            value = value.reindex(self.index)
        if len(value) != len(self):
            raise DataError(
                f"{name!r} has {len(value):,} rows but {self.name} has {len(self):,}. A formula "
                "needs one value for each row."
            )
        return read_vector(value, name).named(name)

    def selected(self, subset: Data) -> Array:
        """The rows that a mask, or some index labels, choose: in that order, and that often."""
        import pandas as pd

        if library_of(subset) in ("polars", "pyarrow"):
            column = read_column(subset, "subset")
            # A null in a mask has been read as false, which is what a filter makes of it.
            subset = column.values if column.kind == "boolean" else list(column.numbers("subset"))
        try:
            chosen = pd.Series(np.arange(len(self)), self.index).loc[subset]
        except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
            raise DataError(f"subset must be a row mask or index labels of data: {error}") from None
        labels = np.asarray(subset)
        is_mask = labels.dtype.kind in "iuf" and labels.shape == (len(self),) and len(self) > 2
        if is_mask and np.isin(labels, (0, 1)).all():
            raise DataError(
                "subset holds only 0 and 1, which would be read as the labels of two rows. For a "
                "mask, pass booleans, as in subset=values == 1."
            )
        return np.atleast_1d(chosen)

    def blocks(self, size: int) -> list["Frame"]:
        """Its rows, so many at a time."""
        rows = self.data.iloc if self.has_index else self.data
        firsts = range(0, len(self), size)
        return [Frame(rows[at : at + size], self.name, self._first + at) for at in firsts]

    def take(self, rows: Array) -> "Frame":
        """A copy of some rows."""
        if self.has_index:
            return Frame(self.data.iloc[rows], self.name)
        is_polars = library_of(self.data) == "polars"
        return Frame(self.data[rows] if is_polars else self.data.take(rows), self.name)


def _with_types(data: Data) -> dict[Any, Data]:
    """The columns of a dict or a record array, where pandas would lose their type or digits."""
    import pandas as pd

    def typed(name: Any, value: Data) -> Data:
        if isinstance(value, list | tuple):
            array = pd.Series(value).array
            is_rounded = array.dtype.kind == "f" and (abs(array) > EXACT_INTEGERS).any()
            return objects(value) if is_rounded else array
        if library_of(value) not in ("polars", "pyarrow") and not is_masked(value):
            return value
        if (column := read_vector(value, name)).gaps is None:
            return to_series(column).array
        array = pd.array(column.values)
        array[column.gaps] = pd.NA
        return array

    names = data if isinstance(data, Mapping) else data.dtype.names
    return {name: typed(name, data[name]) for name in names}
