"""Turning labels into integer codes."""

import sys
from typing import Any

import numpy as np

from quantal._design.inputs import Labels
from quantal._design.matrix import Matrix
from quantal._typing import Array

_BLOCK_ROWS = 1 << 16


def _sorted(levels: list[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=lambda level: (type(level).__name__, str(level)))


def recode(codes: Array, new_codes: Array, low: int = 0) -> Array:
    """``new_codes[codes - low]`` in the smallest type, with no wide temporary as long as it."""
    table = new_codes.astype(np.min_scalar_type(-int(new_codes.max(initial=0)) - 1))
    if not low and np.array_equal(table, np.arange(len(table))):
        return codes.astype(table.dtype)
    result = np.empty(len(codes), dtype=table.dtype)
    for start in range(0, len(codes), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        np.take(table, codes[rows].astype(np.intp) - low, out=result[rows])
    return result


def level_totals(codes: Array, n_levels: int, weights: Array | None = None, low: int = 0) -> Array:
    """The total weight of each code."""
    totals = np.zeros(n_levels)
    step = max(_BLOCK_ROWS, n_levels)
    for start in range(0, len(codes), step):
        rows = slice(start, start + step)
        part = None if weights is None else weights[rows]
        totals += np.bincount(codes[rows].astype(np.intp) - low, part, n_levels)
    return totals


def factorize(labels: Labels) -> tuple[Array, list[Any]]:
    """Codes, and the levels that occur: in the order of the categories, or else sorted.

    No label may be missing.
    """
    values = labels.values
    if values.dtype.kind in "biuf" and len(values):
        scan = Matrix.of(values).scan()
        low, high = scan.low[0], scan.high[0]
        # Counting is far quicker than sorting, for whole numbers in a modest range.
        if (
            scan.finite[0]
            and scan.whole[0]
            and max(-low, high) < 2**52
            and high - low <= len(values)
        ):
            present = level_totals(values, int(high - low) + 1, low=int(low)) > 0
            found = (np.flatnonzero(present) + int(low)).astype(values.dtype).tolist()
            levels = found if labels.categories is None else [labels.categories[i] for i in found]
            return recode(values, np.cumsum(present) - 1, int(low)), levels
    if values.dtype.kind != "O":
        unique, codes = np.unique(values, return_inverse=True)
        found = unique.tolist()
        return codes, found if labels.categories is None else [labels.categories[i] for i in found]
    if "pandas" in sys.modules:
        codes, unique = sys.modules["pandas"].factorize(values)
        position = {level: i for i, level in enumerate(unique.tolist())}
    else:
        position = {}
        codes = np.array([position.setdefault(value, len(position)) for value in values], dtype=int)
    levels = _sorted(list(position))
    return recode(codes, np.argsort([position[level] for level in levels])), levels
