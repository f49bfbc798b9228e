"""Choosing the reader for a column, and making new values conform to a column's type."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quantal._errors import DataError, listing
from quantal._tables.column import READ_IN_PLACE, Column, is_pandas
from quantal._tables.from_arrow import read_arrow
from quantal._tables.from_numpy import as_array, is_masked, read_array, with_gaps
from quantal._tables.from_pandas import read_pandas, to_series
from quantal._tables.from_polars import read_polars
from quantal._tables.levels import as_labels, factorize, recode
from quantal._tables.matching import Lookup
from quantal._typing import Data


def library_of(value: Data) -> str:
    """The package that a value's type comes from."""
    package = _package(value)
    is_known = package in ("pandas", "polars", "pyarrow", "numpy", "builtins")
    return package if is_known or not is_pandas(value, "Series", "DataFrame") else "pandas"


def _package(value: Data) -> str:
    return type(value).__module__.partition(".")[0]


def is_table(value: Data) -> bool:
    """Whether `value` is a pandas, Polars or PyArrow table in memory."""
    is_foreign = _package(value) in ("polars", "pyarrow") and hasattr(value, "__len__")
    return (is_foreign and hasattr(value, "schema")) or is_pandas(value, "DataFrame")


def is_records(value: Data) -> bool:
    """Whether `value` is a list of dicts, one for each row."""
    return isinstance(value, list | tuple) and bool(value) and isinstance(value[0], Mapping)


def split_table(table: Data) -> list[tuple[Data, Data]]:
    """Each column of a table, not yet read, with its name."""
    if (library := library_of(table)) == "pyarrow":
        return list(zip(table.schema.names, table.columns, strict=True))
    return list(table.items()) if library == "pandas" else [(s.name, s) for s in table]


def read_vector(value: Data, argument: str) -> Column:
    """One library's column, or an array or list, with no name or index."""
    library = library_of(value)
    if library == "pandas":
        return read_pandas(value)
    if library in ("polars", "pyarrow"):
        if not hasattr(value, "__len__"):
            raise DataError(f"A {type(value).__name__} cannot be read here; pass data in memory.")
        return read_polars(value) if library == "polars" else read_arrow(value)
    if is_masked(value) and value.ndim and value.size == len(value) and not value.dtype.names:
        missing = np.ma.getmaskarray(value).ravel()
        return with_gaps(read_array(np.asarray(value).ravel()[~missing]), missing)
    array = as_array(value, argument)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        got = repr(value)[:60] if array.ndim == 0 else f"shape {array.shape}"
        raise DataError(f"{argument} must have one value per observation; got {got}.")
    return read_array(array)


def read_column(value: Data, argument: str) -> Column:
    """An argument with one value for each row, of any type."""
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype in READ_IN_PLACE:
        return Column(value, argument=argument)
    if isinstance(value, Column):
        return value.named(value.name, value.index, argument)
    index = value.index if is_pandas(value, "Series", "DataFrame") else None
    name = getattr(value, "name", None) if library_of(value) == "polars" else None
    if is_table(value):
        if len(columns := split_table(value)) != 1:
            shape = len(value), len(columns)
            raise DataError(f"{argument} must have one value per observation; got shape {shape}.")
        name, value = columns[0]
    elif index is not None:
        name = value.name
    name = None if name is None else str(name) or None
    return read_vector(value, argument).named(name, index, argument)


def _with_levels(column: Column, model: Column) -> Column:
    codes, found = factorize(column)
    levels = list(model.levels or ())
    places = np.array(Lookup(levels).find(found), dtype=int)
    if (unseen := [found[i] for i in np.flatnonzero(places < 0)]) and model.order == "ranked":
        if column.order == "ranked":
            return column
        raise DataError(
            f"Column {model.name!r} has the level {listing(unseen)}, which has no place in the "
            f"fit's order: {listing(levels)}. Recode or drop those rows."
        )
    places[places < 0] = len(levels) + np.arange(len(unseen))
    return Column(recode(codes, places), levels + unseen, model.order, name=model.name)


def _as_times(column: Column, model: Column) -> Column:
    import pandas as pd

    if column.kind == "label":
        try:
            column = read_pandas(pd.to_datetime(to_series(column), format="ISO8601"))
        except (TypeError, ValueError):
            raise DataError(
                f"Column {model.name!r} held times in the fit, and now holds text, such as "
                f"{listing(as_labels(column).levels or (), 1)}. Convert it with pandas.to_datetime."
            ) from None
        if column.zone is None and model.zone is not None:
            column = read_pandas(to_series(column).dt.tz_localize(model.zone))
    if column.values.dtype == "datetime64[D]":
        return replace(column, values=column.values.astype(model.values.dtype), name=model.name)
    # An instant is read on the fit's clock.
    return replace(column, name=model.name, zone=column.zone and (model.zone or column.zone))


def conform(column: Column, model: Column) -> Column:
    """New values in the type of the fit's column, as far as they can take it.

    A term must not compare as text what it compared by rank, or see 1.0 where it saw 1.
    """
    values, wanted = column.values, model.values.dtype.kind
    if model.levels is not None:
        is_alike = column.levels is model.levels or model.order == "none"
        return column if is_alike else _with_levels(column, model)
    if wanted == "M" and (column.kind == "label" or values.dtype.kind == "M"):
        return _as_times(column, model)
    is_whole = wanted in "biu" and column.kind == "number" and column.gaps is None
    if is_whole and values.dtype.kind != wanted:
        with np.errstate(invalid="ignore"):
            whole = values.astype(bool if wanted == "b" else np.int64)
        return replace(column, values=whole) if (whole == values).all() else column
    return column
