"""The group that each row belongs to, in a model with random effects."""

from typing import NamedTuple

import numpy as np

from quantal import _core
from quantal._design.codes import Codes
from quantal._immutable import cached_property, immutable
from quantal._typing import Array


class Arrangement(NamedTuple):
    """An order that brings together the rows of each group that has any."""

    order: Array | None  # None if they are together already
    starts: Array  # and then the end
    codes: Array

    def first_of(self, values: Array) -> Array:
        """The value in each group's first row."""
        firsts = self.starts[:-1]
        return np.asarray(values[firsts if self.order is None else self.order[firsts]])


@immutable
class Members:
    """A code for each row, of `size` possible ones."""

    codes: Array
    size: int
    # In a resample: how many groups each code stands for. The rows' sampling weights carry that,
    # whether or not the data itself `is_sampled` with weights.
    copies: Array | None = None
    is_sampled: bool = False
    # In a mixed model, a line for each grouping. The codes are then of the one that holds the rest.
    levels: Codes | None = None

    def take(self, rows: slice | Array) -> "Members":
        """Choose rows."""
        levels = None if self.levels is None else self.levels.take(rows)
        return Members(self.codes[rows], self.size, self.copies, self.is_sampled, levels)

    @cached_property
    def arrangement(self) -> Arrangement:
        """It is found once, for all the sweeps."""
        found, order = _core.SortedLevels((self.codes,), (self.size,)), None
        if (self.codes[1:] < self.codes[:-1]).any():
            order = np.empty(len(self.codes), np.int64)
            order[found.places] = np.arange(len(order), dtype=np.int32)
        used = np.flatnonzero(np.diff(found.starts))
        starts = np.concatenate([found.starts[used], [len(self.codes)]], dtype=np.int64)
        return Arrangement(order, starts, used)
