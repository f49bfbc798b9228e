"""One of J categories, with an equation for each but the base, whose own is 0.

log L = eta_y - log(sum over j of exp(eta_j))
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quantal._families.family import Constraint, Family, Quantity, Role, Starter, Twin
from quantal._families.jet import Jet
from quantal._symbols import functions as f
from quantal._symbols.symbol import Symbol, apply, symbol, total
from quantal._typing import Array


@dataclass(frozen=True)
class Categories(Family):
    """A family whose outcome is a code from 0 to J - 1. `totals` holds each level's weight."""

    totals: tuple[float, ...]

    @property
    def n_outcomes(self) -> int:
        return len(self.totals)

    def with_totals(self, totals: tuple[float, ...]) -> Family:
        return replace(self, totals=totals)

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        below = np.cumsum(self.means(eta), axis=1)[:, :-1]
        return np.asarray((below <= rng.random((len(below), 1))).sum(axis=1), float)

    def null_loglike(self) -> float | None:
        totals = np.array(self.totals)
        return float(totals @ np.log(totals / totals.sum()))


@dataclass(frozen=True)
class Multinomial(Categories):
    """The multinomial logit."""

    base: int = 0
    kind = "nominal"
    quantities = ("mean", "linear", "prob")

    @property
    def roles(self) -> tuple[Role, ...]:
        means: list[Role] = ["mean"] * (self.n_outcomes - 1)
        return tuple(means)

    @property
    def twin(self) -> Twin:
        return Twin("multinomial", n_levels=self.n_outcomes, base=self.base)

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        every, rows = np.insert(eta, self.base, 0, axis=0), np.arange(len(y))
        leader = every.argmax(axis=0)
        every -= every[leader, rows]
        # The leader's term is 1. Summing the others apart keeps 1 - p accurate when p is near 1.
        terms = np.exp(every)
        terms[leader, rows] = 0
        others = terms.sum(axis=0)
        p = terms / (1 + others)
        rest = 1 - p
        p[leader, rows], rest[leader, rows] = 1 / (1 + others), others / (1 + others)
        levels = [level for level in range(self.n_outcomes) if level != self.base]
        return Jet(
            every[y.astype(np.intp), rows] - np.log1p(others),
            {k: np.where(y == level, rest[level], -p[level]) for k, level in enumerate(levels)},
            lambda k, m: p[levels[k]] * (rest[levels[k]] if k == m else -p[levels[m]]),
        )

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which != "linear":
            return Quantity.probability(self.loglike(np.full(eta.shape[1], level), eta, None))
        if level == self.base:
            return Quantity.real(Jet(np.zeros(eta.shape[1]), {}))
        k = level - (level > self.base)
        return Quantity.real(Jet.predictor(k, eta[k]))

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        every = [*eta[: self.base], symbol(0), *eta[self.base :]]
        if which == "linear":
            return every[level]
        top = f.largest([symbol(0), *eta])
        return f.exp(every[level] - top - apply("log", total(f.exp(e - top) for e in every)))

    def n_levels(self, which: str) -> int | None:
        return self.n_outcomes

    def means(self, eta: Array) -> Array:
        every = np.insert(eta, self.base, 0, axis=0)
        terms = np.exp(every - every.max(axis=0))
        return np.asarray((terms / terms.sum(axis=0)).T)

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        log_odds = np.delete(np.log(self.totals) - np.log(self.totals[self.base]), self.base)
        yield [starter.regress(k, float(target)) for k, target in enumerate(log_odds)]

    def ratio(self, equation: int) -> str | None:
        return "relative risk"

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        utilities = np.insert(np.eye(self.n_outcomes - 1), self.base, 0, axis=0)
        for level, own in enumerate(utilities):
            rows = y == level
            yield from (Constraint(rows, own - other) for other in np.delete(utilities, level, 0))
