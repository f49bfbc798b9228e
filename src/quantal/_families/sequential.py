"""One of J ordered levels. A row that reaches level j goes past it with chance logistic(eta + t_j).

    L = q_0 ... q_(y-1) (1 - q_y),    with no last factor at the highest level.

Equation 0 is eta, and equation j + 1 is the threshold t_j: minus cutpoint j, plus any slopes that
differ by cutpoint. No two thresholds have a curvature in common.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._families.family import Constraint, Quantity, Starter, Twin
from quantal._families.jet import Curvature, Jet
from quantal._families.links import LOGIT
from quantal._families.ordered import Levels
from quantal._symbols import functions as f
from quantal._symbols.symbol import Symbol, symbol, total
from quantal._typing import Array


def _arrow(stages: Array) -> Curvature:
    """From each stage's own curvature."""
    lines = np.vstack([stages.sum(axis=0), stages])
    return lambda k, m: lines[k] if m in (0, k) else None


@dataclass(frozen=True)
class Sequential(Levels):
    """The continuation-ratio logit."""

    @property
    def twin(self) -> Twin:
        return Twin("sequential", n_levels=self.n_outcomes)

    @staticmethod
    def _stages(eta: Array, n_passed: Array, n_reached: Array) -> Jet:
        stages = np.arange(len(eta) - 1)[:, None]
        each = LOGIT.log_chance(0, eta[0] + eta[1:], stages < n_passed).scaled(stages < n_reached)
        slopes = dict(enumerate([each.slope[0].sum(axis=0), *each.slope[0]]))
        return Jet(each.value.sum(axis=0), slopes, _arrow(np.asarray(each.curvature(0, 0))))

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        return self._stages(eta, y, y + 1)

    @staticmethod
    def _reaching(eta: Array) -> Array:
        return np.cumprod(np.vstack([np.ones(eta.shape[1]), LOGIT.cdf(eta[0] + eta[1:])]), axis=0)

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        return _arrow(self._reaching(eta)[1:] * LOGIT.cdf(-eta[0] - eta[1:]))

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        levels = np.full(eta.shape[1], level)
        if which == "linear":
            return Quantity.real(Jet.predictor(0, eta[0]))
        if which != "cumprob":
            return Quantity.probability(self.loglike(levels, eta, None))
        if level == self.n_outcomes - 1:
            return Quantity.real(Jet(np.ones(eta.shape[1]), {}))
        beyond = self._stages(eta, levels + 1, levels + 1)
        return Quantity.probability(beyond.log_complement(), beyond)

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        if which == "linear":
            return eta[0]
        is_top = level == self.n_outcomes - 1
        passes = [LOGIT.express_log_cdf(eta[0] + threshold) for threshold in eta[1 : level + 2]]
        if which == "cumprob":
            return symbol(1) if is_top else -f.expm1(total(passes))
        stop = [] if is_top else [LOGIT.express_log_cdf(-(eta[0] + eta[level + 1]))]
        return f.exp(total([*passes[:level], *stop]))

    def means(self, eta: Array) -> Array:
        chances = self._reaching(eta)
        chances[:-1] *= LOGIT.cdf(-eta[0] - eta[1:])
        return chances.T

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        above = np.cumsum(self.totals[::-1])[-2::-1]
        return self.start_thresholds(starter, np.log(above / self.totals[:-1]))

    def ratio(self, equation: int) -> str | None:
        return "odds"

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        unit = np.eye(self.n_outcomes)
        for level in range(1, self.n_outcomes):
            yield Constraint(y >= level, unit[0] + unit[level])
            yield Constraint(y == level - 1, -unit[0] - unit[level])
