"""Recognising pandas, Polars and PyArrow objects, without importing those libraries."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from quantal._errors import DataError, listing
from quantal._typing import Array, Data


def is_pandas(value: Data, *kinds: str) -> bool:
    """Whether `value` is an instance of one of these pandas classes."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def is_foreign(value: Data) -> bool:
    """Whether `value` comes from Polars or PyArrow."""
    return type(value).__module__.partition(".")[0] in ("polars", "pyarrow")


def is_missing(values: Array) -> Array:
    """Which of these values are NaN, None, NaT or ``pd.NA``."""
    if values.dtype.kind == "O" and "pandas" in sys.modules:
        return np.asarray(sys.modules["pandas"].isna(values))
    missing: Array = values != values
    return missing | np.equal(values, np.array(None)) if values.dtype.kind == "O" else missing


def missing_in(column: Any) -> Array:
    """Which values of a pandas series are missing; quick, and of no size, if none can be."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        # A minimum is NaN if any value is.
        if column.dtype.kind != "f" or not np.isnan(values.min(initial=0)):
            return np.broadcast_to(False, len(values))
    return np.asarray(column.isna())


def any_of(flags: Iterable[Array], n_rows: int) -> Array:
    """The rows in which any of these flags is set."""
    found = np.zeros(n_rows, dtype=bool)
    for flag in flags:
        if flag.strides != (0,) or flag[:1].any():
            found |= flag
    return found


def _foreign_column(column: Any) -> Any:
    """A Narwhals series as something that pandas can hold, with the order of its levels."""
    import narwhals as nw
    import pandas as pd

    native = column.to_native()
    if column.dtype == nw.Enum:
        levels = list(column.dtype.categories)
        return pd.Categorical(column.cast(nw.String).to_numpy(), levels, ordered=True)
    if column.dtype == nw.Categorical:
        is_arrow = column.implementation.is_pyarrow()
        return native.to_pandas().array if is_arrow else column.cast(nw.String).to_numpy()
    is_decimal = column.dtype == nw.Decimal
    return (column.cast(nw.Float64) if is_decimal else column).to_numpy()


def foreign_to_pandas(value: Data, columns: Iterable[str] | None = None) -> Any:
    """Convert a Polars or PyArrow column or table, sharing the memory of plain numbers."""
    import narwhals as nw
    import pandas as pd

    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(value, arrow.Array):
        value = arrow.chunked_array([value])
    elif arrow and isinstance(value, arrow.RecordBatch):
        value = arrow.Table.from_batches([value])
    wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.Series):
        return pd.Series(_foreign_column(wrapped), name=wrapped.name or None, copy=False)
    if not isinstance(wrapped, nw.DataFrame):
        raise DataError(f"A {type(value).__name__} cannot be read here; pass a table in memory.")
    names = wrapped.columns if columns is None else columns
    converted = {name: _foreign_column(wrapped[name]) for name in names}
    return pd.DataFrame(converted, index=pd.RangeIndex(len(wrapped)), copy=False)


class Frame:
    """Named columns from any supported kind of table, converted to pandas on demand."""

    def __init__(self, data: Data, name: str = "data") -> None:
        import pandas as pd

        if is_pandas(data, "Series"):
            data = data.to_frame().T.infer_objects()
        elif isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values()):
            data = pd.DataFrame([dict(data)])
        elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
            try:
                data = pd.DataFrame(data)
            except ValueError as error:
                raise DataError(f"{name} does not form a table: {error}.") from None
        self.data, self.name = data, name
        # Only pandas has an index that other inputs must agree with.
        self.has_index = is_pandas(data, "DataFrame")
        if self.has_index:
            self.names = list(data.columns)
        elif is_foreign(data) and hasattr(data, "schema") and hasattr(data, "__len__"):
            self.names = list(getattr(data, "column_names", None) or data.columns)
        else:
            raise DataError(
                f"{name} must be in memory: a pandas, Polars or PyArrow table, or a dict; got "
                f"{type(data).__name__}."
            )
        self.index = data.index if self.has_index else pd.RangeIndex(len(data))

    def select(self, names: Iterable[Any]) -> Any:
        """These columns, as a pandas frame."""
        names = list(dict.fromkeys(names))
        if absent := [name for name in names if name not in self.names]:
            raise DataError(
                f"{self.name} has no column {listing(absent)}. It has {listing(self.names, 12)}."
            )
        if repeated := [name for name in names if self.names.count(name) > 1]:
            raise DataError(f"{self.name} has several columns named {listing(repeated)}; rename.")
        return self.data[names] if self.has_index else foreign_to_pandas(self.data, names)

    def column(self, name: Any) -> Any:
        """One column, as a pandas series."""
        return self.select([name])[name]
