"""Each row's levels of the absorbed factors."""

from itertools import accumulate

import numpy as np

from quantal._immutable import immutable
from quantal._tables.levels import level_totals, look_up
from quantal._typing import Array

_BLOCK_ROWS = 1 << 15


def is_nested(line: Array, size: int, labels: Array) -> bool:
    """Whether all the rows of each level have one label."""
    own, is_seen = np.zeros(size, labels.dtype), np.zeros(size, dtype=bool)
    for start in range(0, len(line), _BLOCK_ROWS):
        places, given = (
            line[start : start + _BLOCK_ROWS].astype(np.intp),
            labels[start : start + _BLOCK_ROWS],
        )
        if len(new := np.flatnonzero(~is_seen.take(places))):
            own[places[new]], is_seen[places[new]] = given[new], True
        if not np.array_equal(own.take(places), given):
            return False
    return True


@immutable
class Codes:
    """A line of codes for each factor, the largest first.

    A *table* has an entry for every level, one factor after another.
    """

    lines: tuple[Array, ...]
    sizes: tuple[int, ...]
    copies: Array | None = None  # in a resample, a table of how many levels each one stands for

    def __len__(self) -> int:
        return len(self.lines[0])

    @property
    def n_levels(self) -> int:
        """Of all the factors, with any that no row has."""
        return sum(self.sizes)

    @property
    def firsts(self) -> list[int]:
        """Where each factor starts in a table."""
        return [0, *accumulate(self.sizes[:-1])]

    def take(self, rows: slice | Array) -> "Codes":
        """Choose rows."""
        return Codes(tuple(line[rows] for line in self.lines), self.sizes, self.copies)

    def split(self, table: Array) -> list[Array]:
        """Each factor's part of a table."""
        return np.split(table, self.firsts[1:])

    def entries(self, table: Array) -> list[Array]:
        """For each factor, each row's entry."""
        parts = zip(self.split(table), self.lines, strict=True)
        return [look_up(part, line) if part.ndim == 1 else part[line] for part, line in parts]

    def by_row(self, table: Array) -> Array:
        """The total of each row's entries."""
        return np.asarray(sum(self.entries(table)))

    def by_level(self, values: Array | None = None) -> Array:
        """The table of the rows' totals; by default, of their numbers."""
        pairs = zip(self.lines, self.sizes, strict=True)
        return np.concatenate([level_totals(line, size, values) for line, size in pairs])

    def places(self) -> Array:
        """Where each row's levels stand in a table."""
        places = np.empty((len(self), len(self.lines)), np.int32)
        for line, first, column in zip(self.lines, self.firsts, places.T, strict=True):
            np.add(line, first, out=column, dtype=np.int32)
        return places
