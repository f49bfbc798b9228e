"""Typed columns from arrays and lists."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._errors import DataError
from quantal._tables.column import Column, as_numbers, is_missing
from quantal._tables.levels import code_type, hash_values
from quantal._typing import Array, Data


def as_array(value: Data, argument: str) -> Array:
    """Any number of dimensions. Masked cells become NaN."""
    if type(value).__name__ == "MaskedArray":
        is_number = value.dtype.kind in "biuf"
        plain = np.asarray(value, dtype=float if is_number else object)
        return np.where(value.mask, np.nan, plain)
    try:
        array = np.asarray(value)
    except ValueError:
        raise DataError(f"{argument} has rows of different lengths; make it a rectangle.") from None
    # NumPy turns strings among NaNs into strings alone, and rounds large integers among them.
    is_list = isinstance(value, list | tuple)
    is_rounded = is_list and array.dtype.kind == "f" and (np.abs(array) > 2**53).any()
    if is_rounded or (array.dtype.kind == "U" and not isinstance(value, np.ndarray)):
        return np.asarray(value, dtype=object)
    return array


def with_gaps(present: Column, missing: Array) -> Column:
    """A whole column, from its values in the rows that are not missing."""
    if not missing.any():
        return present
    has_mark = present.levels is not None or present.values.dtype.kind not in "biu"
    mark = -1 if present.levels is not None else None if has_mark else 0
    values = np.full(len(missing), mark, dtype=present.values.dtype)
    values[~missing] = present.values
    return replace(present, values=values, gaps=None if has_mark else missing)


def _text(values: Array) -> Column:
    codes, unique = hash_values(values)
    return Column(codes.astype(code_type(len(unique))), unique.tolist())


def _typed(values: Array) -> Column | None:
    """Python objects, none of them missing, as the type that they all have; None if none."""
    if isinstance(values[0], str | bytes):
        return _text(values)
    types = set(map(type, values))

    def all_are(*kinds: Any) -> bool:
        return all(issubclass(found, kinds) for found in types)

    if any(issubclass(found, str | bytes) for found in types):
        return _text(values)
    if all_are(bool, np.bool_):
        return Column(values.astype(bool))
    if all_are(int, np.integer):
        return Column(values.astype(np.uint64 if max(values) >= 2**63 else np.int64))
    if all_are(float, np.floating):
        return Column(values.astype(float))
    if types == {datetime.date}:
        return Column(values.astype("datetime64[D]"))
    if all_are(datetime.datetime) and len({value.tzinfo for value in values}) == 1:
        import pandas as pd

        times = pd.DatetimeIndex(values)
        return Column((times.tz_convert(None) if times.tz else times).to_numpy(), zone=times.tz)
    return None


def read_array(values: Array) -> Column:
    """From a vector."""
    kind = values.dtype.kind
    if kind in "biuf":
        return Column(as_numbers(values, ""))
    if kind in "UST":
        return read_array(values.astype(object))
    if kind != "O":
        return Column(values.astype(values.dtype.newbyteorder("="), copy=False))
    missing = is_missing(values)
    if missing.all():
        return Column(np.full(len(values), np.nan))
    try:
        typed = _typed(values[~missing] if missing.any() else values)
    except (TypeError, OverflowError):
        typed = None
    return Column(values) if typed is None else with_gaps(typed, missing)
