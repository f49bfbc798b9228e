"""Typed columns from pandas, and back again for the terms that call pandas' methods."""

from typing import Any

import numpy as np

from quantal._tables.column import Column, objects
from quantal._tables.from_arrow import read_arrow
from quantal._tables.from_numpy import read_array, with_gaps


def read_pandas(value: Any) -> Column:
    """From a series, an index or an extension array. Plain numbers are read where they lie."""
    import pandas as pd

    kind = value.dtype
    if isinstance(kind, np.dtype):
        return read_array(value.to_numpy())
    array = getattr(value, "array", value)
    if len(array) == 1 and isinstance(kind, pd.StringDtype) and isinstance(label := array[0], str):
        return Column(np.zeros(1, np.int8), [label])
    if isinstance(kind, pd.CategoricalDtype):
        order: Any = "ranked" if kind.ordered else "listed"
        return Column(np.asarray(array.codes), kind.categories.tolist(), order)
    if isinstance(kind, pd.DatetimeTZDtype):
        return Column(array.tz_convert(None).to_numpy(), zone=kind.tz)
    if isinstance(kind, pd.SparseDtype):
        return read_array(np.asarray(array))
    # pandas shows Arrow's dates and decimals as Python's, and so names their levels.
    is_shown_as_objects = str(kind).startswith(("date32", "date64", "decimal"))
    if isinstance(array, pd.arrays.ArrowExtensionArray) and not is_shown_as_objects:
        return read_arrow(array.__arrow_array__())
    if kind.kind in "biuf":
        missing = np.asarray(array.isna())
        present = array[~missing] if missing.any() else array
        return with_gaps(read_array(present.to_numpy(dtype=kind.type)), missing)
    return read_array(np.asarray(array.to_numpy(dtype=object)))


def to_series(column: Column, index: Any = None) -> Any:
    """The same series, whichever library the column came from."""
    import pandas as pd

    values: Any = column.values
    if column.levels is not None:
        levels = pd.Index(objects(column.levels), dtype=object).infer_objects()
        if column.order == "none":
            values = levels.array.take(values.astype(np.intp), allow_fill=True)
        else:
            values = pd.Categorical.from_codes(values, levels, column.order == "ranked")
    elif column.gaps is not None:
        values = column.numbers("")
    elif column.zone is not None:
        values = pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(column.zone).array
    elif values.dtype == "datetime64[D]":
        values = values.astype(object)
    elif column.kind == "object":
        values = pd.Series(values, dtype=object).infer_objects().array
    return pd.Series(values, index, name=column.name, copy=False)
