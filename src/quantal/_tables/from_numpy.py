"""Typed columns from arrays and lists."""

import datetime
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._errors import DataError
from quantal._tables.column import EXACT_INTEGERS, Column, as_numbers, is_missing, objects
from quantal._tables.levels import code_type, hash_values
from quantal._tables.objects import is_raw, plain
from quantal._typing import Array, Data


def is_masked(value: Data) -> bool:
    """Whether `value` is a masked array, without importing their module."""
    masked = sys.modules.get("numpy.ma")
    return masked is not None and isinstance(value, masked.MaskedArray)


def as_array(value: Data, argument: str) -> Array:
    """Any number of dimensions. Masked cells become NaN."""
    if is_masked(value):
        cells = np.asarray(value, dtype=float if value.dtype.kind in "biuf" else object)
        return np.where(value.mask, np.nan, cells)
    try:
        array = np.asarray(value)
    except ValueError:
        raise DataError(f"{argument} has rows of different lengths; make it a rectangle.") from None
    # NumPy turns strings among NaNs into strings alone, and rounds large integers among them.
    is_list = isinstance(value, list | tuple)
    is_rounded = is_list and array.dtype.kind == "f" and (np.abs(array) > EXACT_INTEGERS).any()
    if is_rounded or (array.dtype.kind in "US" and not isinstance(value, np.ndarray)):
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
    if has_mark:
        return replace(present, values=values)
    gaps = missing.copy()
    gaps[~missing] = False if present.gaps is None else present.gaps
    return replace(present, values=values, gaps=gaps)


def _labels(values: Array) -> Column:
    codes, unique = hash_values(values)
    return Column(codes.astype(code_type(len(unique))), unique.tolist())


def _text(values: Array) -> Column | None:
    """None unless they are all text, which their few distinct values show."""
    if not isinstance(values[0], str | bytes):
        return None
    try:
        column = _labels(values)
    except TypeError:
        return None
    return column if set(map(type, column.levels or ())) <= {str, bytes} else None


def _typed(values: Array, types: set[type]) -> Column:
    """Python objects, none of them missing, as the type that they all have, if any."""

    def all_are(*kinds: Any) -> bool:
        return all(issubclass(found, kinds) for found in types)

    if all_are(bool, np.bool_):
        return Column(values.astype(bool))
    if all_are(np.datetime64) or all_are(np.timedelta64):
        return Column(np.array(values.tolist()))
    if all_are(int, np.integer):
        kind = np.iinfo(np.uint64 if max(values) >= 2**63 else np.int64)
        fits = kind.min <= min(values) and max(values) <= kind.max
        return Column(values.astype(kind.dtype) if fits else values)
    if all_are(float, np.floating):
        return Column(values.astype(float))
    if types == {datetime.date}:
        return Column(values.astype("datetime64[D]"))
    is_one_zone = all_are(datetime.datetime) and len({value.tzinfo for value in values}) == 1
    if is_one_zone or all_are(datetime.timedelta):
        import pandas as pd

        # Those beyond pandas' range stay as they are.
        with suppress(OverflowError, ValueError):
            times = (pd.DatetimeIndex if is_one_zone else pd.TimedeltaIndex)(values)
            zone = getattr(times, "tz", None)
            return Column((times.tz_convert(None) if zone else times).to_numpy(), zone=zone)
    # Other numbers and times may serve as quantities. Anything else can only name a row's level.
    is_quantity = all(
        hasattr(found, "__float__") or issubclass(found, datetime.date | datetime.timedelta)
        for found in types
    )
    if is_quantity and not any(issubclass(found, str | bytes) for found in types):
        return Column(values)
    return _labels(objects([v.item() if isinstance(v, np.str_ | np.number) else v for v in values]))


def _read_objects(values: Array) -> Column:
    missing = is_missing(values)
    if missing.all():
        return Column(np.full(len(values), np.nan))
    present = values[~missing] if missing.any() else values
    if (column := _text(present)) is not None:
        return with_gaps(column, missing)
    if any(map(is_raw, types := set(map(type, present)))):
        present = objects(list(map(plain, present)))
        if type(None) in (types := set(map(type, present))):
            return with_gaps(_read_objects(present), missing)
    try:
        return with_gaps(_typed(present, types), missing)
    except TypeError as error:
        raise DataError(
            f"A column holds objects that are neither numbers nor labels ({error}). Convert them "
            "to text or numbers."
        ) from None


def read_array(values: Array) -> Column:
    """From a vector."""
    kind = values.dtype.kind
    if kind in "biuf":
        return Column(as_numbers(values, ""))
    if kind in "OUSTV":
        return _read_objects(values.astype(object, copy=False))
    return Column(values.astype(values.dtype.newbyteorder("="), copy=False))
