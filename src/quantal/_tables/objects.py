"""Values that no NumPy type holds exactly, as the Python objects that stand for them."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from quantal._tables.column import Column, objects
from quantal._tables.levels import factorize
from quantal._typing import Array

# Decimals of up to so many digits have distinct floats.
FLOAT_DIGITS = 15
_MARKS_OF_MISSING = ("MaskedConstant", "StataMissingValue")
_COMPOUND = (tuple, list, Mapping, np.ndarray, set)


def is_raw(kind: type) -> bool:
    """Whether `plain` may change a value of this type."""
    return kind.__name__ in _MARKS_OF_MISSING or issubclass(kind, _COMPOUND)


def plain(value: Any) -> Any:
    """None for another library's mark of a missing value, and a tuple for any compound."""
    if type(value).__name__ in _MARKS_OF_MISSING:
        return None
    if not isinstance(value, _COMPOUND):
        return value
    if isinstance(value, set):
        return frozenset(value)
    items = value.values() if isinstance(value, Mapping) else value
    # NaN is not equal to itself, and neither would its tuple be.
    return tuple(None if isinstance(i, float) and i != i else plain(i) for i in items)


def shortened(value: Decimal) -> Decimal | float:
    """Its float, if no other decimal as short has the same."""
    is_short = value.adjusted() < FLOAT_DIGITS and Decimal(f"{value:.{FLOAT_DIGITS}g}") == value
    return float(value) if is_short else value


def decimal_column(
    floats: Array, fits_places: Callable[[int], bool], exact: Callable[[], list[Any]]
) -> Column:
    """Floats where they tell the decimals apart, which a long identifier's do not.

    `fits_places` says whether every value has at most so many decimal places.
    """
    largest = np.fmax.reduce(np.abs(floats), initial=1)
    places = FLOAT_DIGITS - len(str(int(largest)))
    if places >= 0 and fits_places(places):
        return Column(floats)
    return Column(objects([None if value is None else shortened(value) for value in exact()]))


def _time_of_day(nanoseconds: int) -> Any:
    import pandas as pd

    # Python's own times stop at microseconds.
    since = pd.Timedelta(nanoseconds)
    return since if since.nanoseconds else (datetime.datetime.min + since.to_pytimedelta()).time()


def clock_column(nanoseconds: Column) -> Column:
    """Times of day, from their distance from midnight."""
    codes, found = factorize(nanoseconds)
    return Column(codes, list(map(_time_of_day, found)))


def records(fields: Sequence[Column], is_null: Array) -> Array:
    """A tuple for each row of a struct, or None."""
    lines = (objects([*levels, None])[codes] for codes, levels in map(factorize, fields))
    rows = objects(list(zip(*lines, strict=True)) if fields else [()] * len(is_null))
    rows[is_null] = None
    return rows
