"""Finding labels among those of a fit, and crossing several columns of labels into one."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from quantal._tables.column import Column, Dictionary, is_pandas
from quantal._tables.levels import as_list, code_type, distinct
from quantal._tables.objects import shortened
from quantal._typing import Array


def _key(label: Any) -> Any:
    """The same for a value, whichever library it came from. A date is its midnight."""
    if (kind := type(label)) is datetime.date:
        return datetime.datetime.combine(label, datetime.time())
    if isinstance(label, datetime.datetime) and label.tzinfo is not None:
        # In the hour that a clock repeats, a time equals none in any other zone.
        return label.astimezone(datetime.UTC)
    return shortened(label) if kind is Decimal else label


class Lookup:
    """The positions of some distinct levels."""

    def __init__(self, levels: Iterable[Any]) -> None:
        self._positions = {_key(level): i for i, level in enumerate(levels)}

    def _position(self, label: Any) -> int:
        found = self._positions.get(_key(label), -1)
        if found < 0 and is_pandas(label, "Timestamp", "Timedelta"):
            # Up to version 3, a saved file may hold times as counts of nanoseconds.
            return self._positions.get(int(label.as_unit("ns").value), -1)
        return found

    def find(self, labels: Iterable[Any]) -> list[int]:
        """Each label's position, or -1."""
        return list(map(self._position, labels))


def encode(column: Column) -> tuple[Array, Column]:
    """Codes and levels. Text keeps its dictionary, since sorting millions of names is slow."""
    column = replace(column, index=None)
    if column.levels is None or not 0 < (size := len(column.levels)) <= len(column):
        return distinct(column)
    return column.values.astype(code_type(size)), replace(column, values=np.arange(size))


def cross(columns: Sequence[Column]) -> tuple[Array, tuple[Column, ...]]:
    """Codes for the combinations that occur, and each column's label in those."""
    codes, first = encode(columns[0])
    labels = [first]
    for inner, levels in map(encode, columns[1:]):
        pairs, gaps = codes.astype(np.int64) * len(levels) + inner, (codes < 0) | (inner < 0)
        codes, found = distinct(Column(pairs, gaps=gaps if gaps.any() else None))
        outer, inner = np.divmod(found.values, max(len(levels), 1))
        labels = [*(column.take(outer) for column in labels), levels.take(inner)]
    return codes, tuple(labels)


class Combinations(Dictionary):
    """The levels of crossed columns, which become tuples only if they are looked at."""


def crossed(columns: Sequence[Column]) -> Column:
    """One column, whose labels are tuples if it is made of several."""
    if len(columns) == 1:
        return columns[0]
    codes, labels = cross(columns)
    levels = Combinations(len(labels[0]), partial(_tuples, labels))
    return Column(codes, levels, name="^".join(str(column.name) for column in columns))


def _tuples(columns: Sequence[Column]) -> list[Any]:
    return list(zip(*map(as_list, columns), strict=True))
