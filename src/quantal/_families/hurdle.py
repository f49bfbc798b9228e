"""A count is positive with probability q = logistic(first equation), and is then truncated at 0.

L = 1 - q  if y = 0,      L = q P(y) / (1 - P(0))  otherwise
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._families.family import Quantity, Starter, Twin
from quantal._families.jet import Jet
from quantal._families.links import LOGIT
from quantal._families.truncated import Truncated
from quantal._symbols.symbol import Symbol
from quantal._typing import Array


@dataclass(frozen=True)
class Hurdle(Truncated):
    """The hurdle Poisson and negative binomial."""

    quantities = ("mean", "linear", "prob", "prob-zero", "prob-main", "mean-main", "mean-nonzero")
    first = 1

    @property
    def twin(self) -> Twin:
        return Twin("hurdle", count_kind=self.distribution)

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        counts = self.counts.log_truncated(y, eta).scaled(y > 0)
        return LOGIT.log_chance(0, eta[0], y > 0).plus(counts)

    def log_mean(self, eta: Array) -> Jet:
        return LOGIT.log_chance(0, eta[0], True).plus(super().log_mean(eta))

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which in ("prob-main", "prob-zero"):
            return LOGIT.chance(0, eta[0], which == "prob-main")
        return super().quantity(which, eta, level)

    def express_log_probability(self, count: int, eta: list[Symbol]) -> Symbol:
        if not count:
            return LOGIT.express_log_cdf(-eta[0])
        return LOGIT.express_log_cdf(eta[0]) + super().express_log_probability(count, eta)

    def express_log_mean(self, eta: list[Symbol]) -> Symbol:
        return LOGIT.express_log_cdf(eta[0]) + super().express_log_mean(eta)

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        is_main = which == "prob-main"
        return LOGIT.express_cdf(eta[0]) if is_main else super().express(which, eta, level)

    def means(self, eta: Array) -> Array:
        return np.asarray(LOGIT.cdf(eta[0]) * super().means(eta))

    def variance(self, eta: Array) -> Array:
        positive, mean = LOGIT.cdf(eta[0]), np.exp(super().log_mean(eta).value)
        return np.asarray(positive * (super().variance(eta) + LOGIT.cdf(-eta[0]) * mean**2))

    def informative_rows(self, design: int, y: Array) -> Array | None:
        return y > 0 if design == 1 else None

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        return ([starter.zeros(0), *start] for start in self.start_positive(starter))
