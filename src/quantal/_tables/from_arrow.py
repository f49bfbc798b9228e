"""Typed columns from PyArrow. Plain numbers in one chunk are read where they lie."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from quantal._tables.column import Column, objects
from quantal._tables.from_numpy import read_array
from quantal._tables.joining import join_columns
from quantal._tables.levels import code_type
from quantal._tables.objects import clock_column, decimal_column, plain, records
from quantal._tables.text import read_text
from quantal._typing import Array


def _codes(indices: Any, n_levels: int) -> Array:
    if indices.null_count:
        indices = indices.cast("int64").fill_null(-1)
    return np.asarray(indices.to_numpy().astype(code_type(n_levels)))


def _labels_in(array: Any, rows: Array) -> Callable[[], list[Any]]:
    """PyArrow would join all the chunks before it took from them, and cannot take from views."""
    import pyarrow as pa

    if array.type == pa.string_view():
        return [array[row].as_py() for row in rows.tolist()].copy
    ends = np.cumsum([len(chunk) for chunk in array.chunks])
    cuts = zip(array.chunks, ends, np.split(rows, np.searchsorted(rows, ends[:-1])), strict=True)
    taken = pa.chunked_array([chunk.take(some - end + len(chunk)) for chunk, end, some in cuts])
    return taken.to_pylist  # type: ignore[no-any-return]


def _categories(chunk: Any) -> Column:
    """A dictionary may repeat a value, or hold a null."""
    labels = list(map(plain, chunk.dictionary.to_pylist()))
    levels = [label for label in dict.fromkeys(labels) if label is not None and label == label]
    codes = _codes(chunk.indices, len(labels))
    if len(levels) < len(labels):
        position = {level: i for i, level in enumerate(levels)}
        codes = np.array([*(position.get(label, -1) for label in labels), -1], codes.dtype)[codes]
    return Column(codes, levels, "ranked" if chunk.type.ordered else "listed")


def _fits_places(decimals: Any, places: int) -> bool:
    import pyarrow.compute as pc

    return bool(
        decimals.type.scale <= places
        or pc.round(decimals, places, round_mode="towards_zero").equals(decimals)
    )


def read_arrow(array: Any) -> Column:
    """From an array or a chunked array."""
    import pyarrow as pa

    array, types = pa.chunked_array([array]) if isinstance(array, pa.Array) else array, pa.types
    kind = array.type
    if types.is_dictionary(kind):
        pieces = [_categories(chunk) for chunk in array.chunks or [pa.array([], kind)]]
        return pieces[0] if len(pieces) == 1 else join_columns(pieces)
    if kind in (pa.large_string(), pa.string(), pa.string_view(), pa.binary(), pa.large_binary()):
        return read_text(array, partial(_labels_in, array))
    if types.is_integer(kind) or types.is_boolean(kind):
        if not array.null_count:
            return Column(array.to_numpy())
        filled = array.fill_null(False if types.is_boolean(kind) else 0)
        return Column(filled.to_numpy(), gaps=array.is_null().to_numpy())
    if types.is_decimal(kind):
        floats = array.cast(pa.float64()).to_numpy()
        return decimal_column(floats, partial(_fits_places, array), array.to_pylist)
    if kind == pa.time64("ns"):
        return clock_column(read_arrow(array.cast(pa.int64())))
    if types.is_struct(kind):
        fields = list(map(read_arrow, array.flatten()))
        return read_array(records(fields, array.is_null().to_numpy()))
    if getattr(kind, "extension_name", "").startswith("pandas."):
        return read_array(np.asarray(kind.to_pandas_dtype().__from_arrow__(array), dtype=object))
    if types.is_date(kind):
        return Column(array.to_numpy().astype("datetime64[s]"))
    if types.is_floating(kind) or types.is_timestamp(kind) or types.is_duration(kind):
        return replace(read_array(array.to_numpy()), zone=getattr(kind, "tz", None))
    return read_array(objects(array.to_pylist()))
