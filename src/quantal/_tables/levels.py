"""Turning values into integer codes. A missing row has the code -1."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from quantal import _core
from quantal._tables.column import Column
from quantal._typing import Array

_BLOCK_ROWS = 1 << 16
# Below this many rows, work on each is cheaper than finding out which are the same.
MANY_ROWS = 2048
_GLANCE_ROWS = 1024


def sort_levels(levels: list[Any]) -> list[Any]:
    """In order; if they cannot be compared, by type and then as text."""
    try:
        return sorted(levels)
    except (TypeError, ValueError):
        return sorted(levels, key=lambda level: (type(level).__name__, str(level)))


def code_type(n_levels: int) -> np.dtype[Any]:
    """The smallest type for the codes of so many levels."""
    return np.min_scalar_type(-max(n_levels, 1))


def look_up(table: Array, codes: Array, low: int = 0) -> Array:
    """``table[..., codes - low]``, with no wide temporary as long as the codes."""
    result = np.empty((*table.shape[:-1], len(codes)), dtype=table.dtype)
    lines = list(zip(np.atleast_2d(table), np.atleast_2d(result), strict=True))
    for start in range(0, len(codes), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        places = _places(codes[rows], low)
        for line, out in lines:
            line.take(places, out=out[rows], mode="wrap")
    return result


def _places(codes: Array, low: int) -> Array:
    places = codes.astype(np.intp, copy=bool(low))
    if low:
        places -= low
    return places


def recode(codes: Array, new_codes: Array, low: int = 0) -> Array:
    """``new_codes[codes - low]``, in the smallest type. A missing row stays missing."""
    kind = code_type(int(new_codes.max(initial=0)) + 1)
    if not low and (new_codes == np.arange(len(new_codes))).all():
        return codes.astype(kind, copy=False)
    if kind == np.int8 and not low and codes.dtype == np.int8:
        table = np.full(256, -1, np.int8)
        table[: len(new_codes[:128])] = new_codes[:128]
        return np.frombuffer(bytearray(codes.tobytes()).translate(table.tobytes()), np.int8)
    return look_up(np.concatenate([new_codes, [-1]]).astype(kind), codes, low)


def level_totals(codes: Array, n_levels: int, weights: Array | None = None, low: int = 0) -> Array:
    """The total weight of each code."""
    totals = np.zeros(n_levels)
    kind = codes.dtype.newbyteorder("=") if codes.dtype.kind == "i" else np.dtype(np.int64)
    for start in range(0, len(codes), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        part = None if weights is None else np.require(weights[rows], float, ["C", "A"])
        _core.add_by_code(np.require(codes[rows], kind, ["C", "A"]), low, part, totals)
    return totals


def whole_range(values: Array) -> tuple[int, int] | None:
    """The lowest value and the length of their range, if they are whole and it is modest.

    Such values can be counted, which is far quicker than hashing or sorting them.
    """
    kind = values.dtype.kind
    if kind not in "biuf" or not len(values):
        return None
    for start in range(0, len(values) if kind == "f" else 0, _BLOCK_ROWS):
        if not ((block := values[start : start + _BLOCK_ROWS]) == np.floor(block)).all():
            return None
    low, high = values.min().item(), values.max().item()
    if not (max(-low, high) < 2**62 and high - low <= len(values)):
        return None
    return int(low), int(high) - int(low) + 1


def hash_values(values: Array) -> tuple[Array, Array]:
    """Codes in the order of first appearance, and the distinct values. None may be missing."""
    if values.dtype.kind != "O":
        if "pandas" in sys.modules:
            codes, unique = sys.modules["pandas"].factorize(values)
        else:
            unique, codes = np.unique(values, return_inverse=True)
        return codes, np.asarray(unique)
    if "pandas" in sys.modules:
        # Given only text, pandas would compare it as C strings, which end at a NUL.
        codes, unique = sys.modules["pandas"].factorize(np.concatenate([[None], values]))
        # Some versions also tell True from 1, which Python does not.
        if set(map(type, unique)).isdisjoint((bool, np.bool_)):
            return codes[1:], np.asarray(unique)
    position: dict[Any, int] = {}
    codes = np.array([position.setdefault(value, len(position)) for value in values], dtype=int)
    return codes, np.fromiter(position, object, len(position))


def distinct(column: Column) -> tuple[Array, Column]:
    """Codes, and the values that occur: in the order of the levels, or else sorted."""
    if (missing := column.missing()) is not None:
        present, found = distinct(replace(column, index=None).take(np.flatnonzero(~missing)))
        codes = np.full(len(column), -1, dtype=code_type(len(found)))
        codes[~missing] = present
        return codes, found
    values, levels = column.values, column.levels
    if len(values) == 1:
        return np.zeros(1, np.int8), column
    span = whole_range(values) if levels is None else (0, len(levels))
    if span is not None:
        low, size = span
        codes, shift = values, low
        if size <= 128 and len(values) >= MANY_ROWS:
            # Python searches and translates bytes several times as fast as NumPy counts them.
            codes, shift = (values - low if values.dtype.kind == "f" else values).astype(np.int8), 0
            if values.dtype.kind != "f" and low:
                codes -= np.int64(low).astype(np.int8)  # both have wrapped alike
            places = np.flatnonzero(list(map(codes.tobytes().__contains__, range(size))))
        else:
            places = np.flatnonzero(level_totals(values, size, low=low))
        unique = (places + low).astype(values.dtype)
    else:
        is_time = column.kind == "time"
        codes, unique = hash_values(values.view(np.int64) if is_time else values)
        unique = unique.view(values.dtype) if is_time else unique
        shift, size, places = 0, len(unique), np.arange(len(unique))
    if column.kind == "object" or (levels is not None and column.order == "none"):
        labels = unique.tolist() if levels is None else [levels[i] for i in places.tolist()]
        position = {label: i for i, label in enumerate(labels)}
        order = np.array([position[label] for label in sort_levels(labels)], dtype=int)
    else:
        order = np.argsort(unique)
    new_codes = np.zeros(size, dtype=int)
    new_codes[places[order]] = np.arange(len(order))
    found = Column(unique[order], levels, column.order, None, column.zone, column.name)
    return recode(codes, new_codes, shift), found


def few_distinct(column: Column) -> tuple[Array, Column] | None:
    """`distinct`, if a glance shows that work on those values would be much less."""
    if column.kind == "object" or column.missing() is not None:
        return None
    if column.levels is None:
        glance = column.values[:: len(column) // _GLANCE_ROWS or 1]
        if len(np.unique(glance)) > len(glance) / 2:
            return None
    return distinct(column)


def as_list(column: Column) -> list[Any]:
    """The values as Python objects, for a column with few rows and none missing."""
    values = column.values
    if column.levels is not None:
        return [column.levels[i] for i in values.tolist()]
    if column.kind != "time" or values.dtype == "datetime64[D]":
        return list(values.tolist())
    import pandas as pd

    times = pd.Index(values)
    return list(times if column.zone is None else times.tz_localize("UTC").tz_convert(column.zone))


def factorize(column: Column) -> tuple[Array, list[Any]]:
    """`distinct`, with the values as a list of levels."""
    codes, found = distinct(column)
    return codes, as_list(found)


def as_labels(column: Column) -> Column:
    """The column as codes, with just the levels that occur, in their order."""
    codes, levels = factorize(column)
    return Column(
        codes, levels, column.order, None, None, column.name, column.index, column.argument
    )


def any_codes(column: Column) -> tuple[Array, int]:
    """Codes that tell values apart, and a bound on them, for a column with none missing."""
    values = column.values
    if column.levels is not None:
        return values, len(column.levels)
    if (span := whole_range(values)) is None:
        codes, unique = hash_values(values.view(np.int64) if column.kind == "time" else values)
        return codes, len(unique)
    is_used = level_totals(values, span[1], low=span[0]) > 0
    return recode(values, np.cumsum(is_used) - 1, span[0]), int(is_used.sum())
