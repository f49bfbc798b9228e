"""One of J ordered levels, with P(y > j) = F(eta + t_j) for a symmetric F.

    L = F(eta + t_(y-1)) - F(eta + t_y)

The first term is 1 at the lowest level, and the second is 0 at the highest. Equation 0 is eta, and
equation j + 1 is the threshold t_j: minus cutpoint j, plus any slopes that differ by cutpoint.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quantal._families.family import Constraint, Quantity, Role, Starter, Tails, Twin
from quantal._families.jet import Curvature, Jet, add_terms, times
from quantal._families.links import LOGIT, Link
from quantal._families.multinomial import Categories
from quantal._symbols.symbol import Symbol, any_of, cases, symbol
from quantal._typing import Array

_CROSSING = (
    "Some fitted probabilities are negative in {rows} rows, where the cumulative curves cross. "
    "Free fewer terms, merge sparse levels, or use MNLogit."
)


def _argument(eta: Array, threshold: Array) -> Jet:
    """Eta + t_j, for the threshold j of each row."""
    ones, rows = np.ones(len(threshold)), np.arange(len(threshold))
    slopes = {int(j) + 1: 1.0 * (threshold == j) for j in np.unique(threshold)}
    return Jet(eta[0] + eta[threshold + 1, rows], {0: ones, **slopes})


@dataclass(frozen=True)
class Levels(Categories):
    """Ordered categories: an equation that all share, and a threshold between each two."""

    kind = "ordered"
    quantities = ("mean", "linear", "prob", "cumprob")

    @property
    def roles(self) -> tuple[Role, ...]:
        thresholds: list[Role] = ["threshold"] * (self.n_outcomes - 1)
        return ("mean", *thresholds)

    @property
    def twin_has_expectation(self) -> bool:
        return False

    def n_levels(self, which: str) -> int | None:
        return 0 if which == "linear" else self.n_outcomes

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        chances, sides = self.means(eta), np.sign(np.arange(self.n_outcomes) - y[:, None])
        return Tails(*((chances * (sides == side)).sum(axis=1) for side in (-1, 0, 1)))

    def start_thresholds(self, starter: Starter, values: Array) -> Iterator[list[Array]]:
        """The one start: no slopes, and thresholds that have these values on average."""
        # The first column of a threshold's equation is the constant.
        unit = starter.regress(1, 1.0)[0] * np.eye(len(starter.zeros(1)))[0]
        yield [starter.zeros(0), *(value * unit for value in values - np.mean(starter.offset(0)))]


@dataclass(frozen=True)
class Ordered(Levels):
    """Cumulative logit and probit models, with or without slopes that differ by cutpoint."""

    link: Link = LOGIT
    may_cross: bool = False

    @property
    def twin(self) -> Twin:
        return Twin("ordered", self.link.name, n_levels=self.n_outcomes)

    def _ends(self, y: Array, eta: Array) -> tuple[Jet, Jet, Array]:
        """Log F at the end of each row's interval that is nearer the centre, and at the other.

        F(u) - F(l) = F(-l) - F(-u), and the form in the lower tail has no cancellation. The third
        result marks the rows whose interval has only the near end.
        """
        level, top = y.astype(np.intp), self.n_outcomes - 1
        upper = _argument(eta, np.maximum(level - 1, 0))
        lower = _argument(eta, np.minimum(level, top - 1))
        flipped = (level == 0) | ((level < top) & (upper.value + lower.value > 0))
        near, far = lower.scaled(-1).where(flipped, upper), upper.scaled(-1).where(flipped, lower)
        return self.link.log_cdf(near), self.link.log_cdf(far), (level == 0) | (level == top)

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        near, far, is_open = self._ends(y, eta)
        return near.plus(far.minus(near).log_complement().scaled(~is_open))

    def _probability(self, eta: Array, level: int) -> Jet:
        near, far, is_open = self._ends(np.full(eta.shape[1], level), eta)
        return near.exp().minus(far.exp().scaled(~is_open))

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        logs = [self.loglike(np.full(eta.shape[1], j), eta, None) for j in range(self.n_outcomes)]
        chances = [np.nan_to_num(np.exp(log.value)) for log in logs]
        return lambda k, m: add_terms(
            *(
                times(chance, log.slope[k] * log.slope[m])
                for chance, log in zip(chances, logs, strict=True)
                if k in log.slope and m in log.slope
            )
        )

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which == "linear":
            return Quantity.real(Jet.predictor(0, eta[0]))
        if which == "cumprob":
            if level == self.n_outcomes - 1:
                return Quantity.real(Jet(np.ones(eta.shape[1]), {}))
            argument = _argument(eta, np.full(eta.shape[1], level)).scaled(-1)
            return Quantity(argument, self.link.cdf, self.link.log_cdf(argument), True)
        log = self.loglike(np.full(eta.shape[1], level), eta, None)
        return Quantity.probability(log)._replace(plain=self._probability(eta, level))

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        cdf, is_top = self.link.express_cdf, level == self.n_outcomes - 1
        if which == "linear":
            return eta[0]
        if which == "cumprob" or level == 0:
            return symbol(1) if is_top else cdf(-(eta[0] + eta[level + 1]))
        if is_top:
            return cdf(eta[0] + eta[level])
        upper, lower = eta[0] + eta[level], eta[0] + eta[level + 1]
        side = cases(upper + lower > 0, -1, 1)
        return side * (cdf(side * upper) - cdf(side * lower))

    def express_objection(self, eta: list[Symbol]) -> Symbol:
        return any_of(a < b for a, b in pairwise(eta[1:]))

    def means(self, eta: Array) -> Array:
        ends = np.pad(
            eta[0] + eta[1:], ((1, 1), (0, 0)), constant_values=((np.inf, -np.inf), (0, 0))
        )
        above, below = self.link.cdf(ends), self.link.cdf(-ends)
        return np.where(ends[:-1] + ends[1:] > 0, below[1:] - below[:-1], above[:-1] - above[1:]).T

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        above = np.cumsum(self.totals[::-1])[-2::-1] / sum(self.totals)
        return self.start_thresholds(starter, self.link.quantile(above))

    @property
    def sensitivity(self) -> float:
        # The curvature of a narrow level follows the gap between its cutpoints, which is about
        # its share of the rows.
        return sum(self.totals) / min(self.totals[1:-1], default=np.inf) / 10 + 2

    @property
    def may_object(self) -> bool:
        return self.may_cross

    def objection(self, eta: Array) -> tuple[int, str]:
        return int((np.diff(eta[1:], axis=0) > 0).any(axis=0).sum()), _CROSSING

    def ratio(self, equation: int) -> str | None:
        return self.link.ratio

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        unit = np.eye(self.n_outcomes)
        for level in range(1, self.n_outcomes):
            yield Constraint(y == level, unit[0] + unit[level])
            yield Constraint(y == level - 1, -unit[0] - unit[level])
