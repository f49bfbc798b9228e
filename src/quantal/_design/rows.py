"""The rows that a model is fitted to, as the engines read them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from quantal._design.codes import Codes
from quantal._design.matrix import Matrix
from quantal._design.members import Members
from quantal._immutable import immutable
from quantal._typing import Array

T = TypeVar("T")

_VECTORS = ("y", "exposure", "trials", "freq_weights", "prob_weights")
# Rows are sampled in runs, so that a column-ordered array gives a whole cache line to each.
_RUN = 16
GOLDEN_FRACTION = 0.6180339887498949


@immutable
class Rows:
    """Designs and per-row vectors of equal length. Vectors may have any real type."""

    designs: tuple[Matrix, ...]
    y: Array | None = None
    offsets: tuple[Array, ...] = ()
    exposure: Array | None = None
    trials: Array | None = None
    freq_weights: Array | None = None
    prob_weights: Array | None = None
    codes: Codes | None = None  # of any absorbed factors
    members: Members | None = None  # with random effects

    def __len__(self) -> int:
        return self.designs[0].n_rows

    def take(self, rows: slice | Array) -> "Rows":
        """Choose rows, by slice or by number. The designs are not copied."""
        vectors = {name: getattr(self, name) for name in _VECTORS}
        return Rows(
            tuple(design.take(rows) for design in self.designs),
            offsets=tuple(offset[rows] for offset in self.offsets),
            codes=None if self.codes is None else self.codes.take(rows),
            members=None if self.members is None else self.members.take(rows),
            **{name: vector[rows] for name, vector in vectors.items() if vector is not None},
        )

    @property
    def random_levels(self) -> Codes:
        """Those of a mixed model's groupings."""
        assert self.members is not None
        assert self.members.levels is not None
        return self.members.levels

    @property
    def given_designs(self) -> tuple[Matrix, ...]:
        """The designs, and any others that they were made from."""
        return self.designs

    def gathered(self) -> "Rows":
        """The same, with the chosen rows of each design copied."""
        return replace(self, designs=tuple(design.gathered() for design in self.designs))

    @property
    def excerpt(self) -> "Rows":
        """All of them. With `map` and `collect`, this lets them pass for `StreamedRows`."""
        return self

    def map(self, function: Callable[["Rows"], "Rows"]) -> "Rows":
        """What a function makes of them."""
        return function(self)

    def collect(self, function: Callable[["Rows"], T]) -> Iterator[T]:
        """The function's value on the only partition."""
        yield function(self)

    def blocks(self, size: int) -> Iterator[tuple[slice, "Rows"]]:
        """Consecutive pieces of at most `size` rows, each with its place."""
        for start in range(0, len(self), size):
            place = slice(start, min(start + size, len(self)))
            yield place, self if size >= len(self) else self.take(place)

    def sample(self, size: int) -> "Rows":
        """About `size` rows spread over all the data, in step with no period that it may have."""
        runs = np.arange(size // _RUN)
        stratum = len(self) / len(runs)
        starts = runs * stratum + (runs * GOLDEN_FRACTION % 1) * (stratum - _RUN)
        return self.take((starts.astype(np.int64)[:, None] + np.arange(_RUN)).ravel())

    def outcome(self) -> Array:
        """The outcome as float64."""
        assert self.y is not None
        return self.y.astype(float, copy=False)

    def weights(self) -> Array | None:
        """The product of both kinds of weight, or None if there are none."""
        freq, prob = self.freq_weights, self.prob_weights
        if freq is None or prob is None:
            only = prob if freq is None else freq
            return None if only is None else only.astype(float, copy=False)
        return np.asarray(freq * (1.0 * prob))

    def repeats(self) -> Array | None:
        """How many observations each row stands for, or None if each is one."""
        if self.trials is None or self.freq_weights is None:
            return self.freq_weights if self.trials is None else self.trials
        return np.asarray(self.freq_weights * (1.0 * self.trials))

    def weights_or_ones(self) -> Array:
        """The same, with ones if there are none."""
        weights = self.weights()
        return np.ones(len(self)) if weights is None else weights

    def total(self, values: Array) -> Array:
        """The weighted sum of per-row values, along the first axis."""
        weights = self.weights()
        if weights is None:
            return np.asarray(values.sum(axis=0))
        used = weights != 0
        return np.asarray(np.einsum("i,i...", weights[used], values[used]))

    def reweighted(self, factors: Array) -> "Rows":
        """The same rows, each counted `factors` times as often."""
        old = self.freq_weights
        return replace(self, freq_weights=factors if old is None else old * (1.0 * factors))

    def without_design(self, design: int) -> "Rows":
        """The same rows, less one of their designs."""
        return replace(self, designs=self.designs[:design] + self.designs[design + 1 :])
