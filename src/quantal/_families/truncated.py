"""Counts that cannot be zero: log L = log P(y) - log(1 - P(0))."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from quantal._families.count import Count, highest
from quantal._families.family import Starter, Twin
from quantal._families.jet import Jet
from quantal._symbols.symbol import Symbol, symbol
from quantal._typing import Array


@dataclass(frozen=True)
class Truncated(Count):
    """The zero-truncated Poisson and negative binomial."""

    quantities: ClassVar[tuple[str, ...]] = ("mean", "linear", "prob", "mean-main", "prob-base")
    lowest = 1

    @property
    def twin(self) -> Twin:
        return Twin("truncated", count_kind=self.distribution)

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        return self.counts.log_truncated(y, eta).where(y > 0, Jet(np.full(len(y), -np.inf), {}))

    def log_mean(self, eta: Array) -> Jet:
        return self.counts.log_truncated_mean(eta)

    def express_log_probability(self, count: int, eta: list[Symbol]) -> Symbol:
        return self.counts.express_truncated(count, eta) if count else symbol(-np.inf)

    def express_log_mean(self, eta: list[Symbol]) -> Symbol:
        return self.counts.express_truncated(None, eta)

    def means(self, eta: Array) -> Array:
        return self.counts.truncated_mean(eta)

    def variance(self, eta: Array) -> Array:
        return self.counts.truncated_variance(eta)

    def saturated(self, y: Array, eta: Array, trials: Array | None) -> Array:
        return highest(self.counts.log_truncated, self.first, y, eta)

    def start_positive(self, starter: Starter) -> Iterator[list[Array]]:
        """Starts for the count part, from the positive counts."""
        positive = 1.0 * (starter.y > 0)
        slopes = self.start_mean(starter, positive)
        if not self.counts.has_alpha:
            yield [slopes]
            return
        slopes = starter.improve(Truncated("geometric"), self.first, slopes, starter.y, positive, 3)
        yield [slopes, *self.start_alpha(starter, slopes, positive)]
        # With few counts, a small and a large alpha can each be a maximum.
        if positive.sum() < 500:
            for alpha in 0.01, 5.0:
                yield [slopes, self.start_dispersion(starter, float(np.log(alpha)))]

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        return self.start_positive(starter)
