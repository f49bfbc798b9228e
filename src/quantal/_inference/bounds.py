"""Intervals that stay within a quantity's range."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantal._inference.distributions import interval
from quantal._typing import Array


class Bounds(NamedTuple):
    """The range of some quantities. Each field is one value for all, or a vector.

    An interval is Wald's, cut at the ends of the range. If the quantity `is_linked`, it is made on
    a scale that has no ends: the log of the distance from `low`, or the log odds.
    """

    low: Array | float = -math.inf
    high: Array | float = math.inf
    is_linked: Array | bool = False
    # A spread of 0 is the edge of the model, where Wald's test does not hold.
    is_spread: Array | bool = False

    @classmethod
    def joined(cls, each: Sequence["Bounds"]) -> "Bounds":
        """Vectors, from the bounds of single quantities."""
        return cls(*map(np.array, zip(*each, strict=True))) if each else cls()

    def of_difference(self) -> "Bounds":
        """Those of one such quantity less another."""
        return Bounds(self.low - self.high, self.high - self.low)

    def cut(self, limits: Array) -> Array:
        """Limits, along a last axis, without what lies beyond the range."""
        return np.clip(limits, np.expand_dims(self.low, -1), np.expand_dims(self.high, -1))

    def link(self, value: Array) -> tuple[Array, Array]:
        """A value on the scale that has no ends, and the slope there; NaN where there is none."""
        with np.errstate(all="ignore"):
            above, below = value - self.low, self.high - value
            has_link = self.is_linked & np.isfinite(above) & (above > 0) & (below > 0)
            linked = np.log(above) - np.where(np.isinf(below), 0, np.log(below))
            return np.where(has_link, linked, np.nan), 1 / above + 1 / below

    def interval(
        self, value: Array, std_error: Array, alpha: float, df: Array | float | None
    ) -> Array:
        """Limits, along a new last axis."""
        limits = interval(value, std_error, alpha, df)
        if self is UNBOUNDED:
            return limits
        low, high = np.expand_dims(self.low, -1), np.expand_dims(self.high, -1)
        with np.errstate(all="ignore"):
            linked, slope = self.link(value)
            ends = interval(linked, slope * std_error, alpha, df)
            back = low + np.where(np.isinf(high), np.exp(ends), (high - low) / (1 + np.exp(-ends)))
        # An estimate that is itself out of range, as where ordered curves cross, is left to show.
        is_outside = np.expand_dims((value < self.low) | (value > self.high), -1)
        return np.where(is_outside, limits, np.where(np.isnan(ends), self.cut(limits), back))


UNBOUNDED = Bounds()
PROBABILITY = Bounds(0.0, 1.0, True)
CORRELATION = Bounds(-1.0, 1.0, True)
RATIO = Bounds(0.0, is_linked=True)
SPREAD = Bounds(0.0, is_linked=True, is_spread=True)
NOT_NEGATIVE = Bounds(0.0)
