"""y successes in m trials, each with probability p = F(eta).

    log L = log C(m, y) + y log p + (m - y) log(1 - p)

Without trials, m is 1, y may be a fraction, and there is no binomial coefficient.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._families.family import (
    Constraint,
    Family,
    Quantity,
    Starter,
    Tails,
    Twin,
)
from quantal._families.jet import Curvature, Jet, times
from quantal._families.links import LOGIT, Link
from quantal._symbols.symbol import Symbol
from quantal._typing import Array


def _log_choose(m: Array, y: Array) -> Array:
    from scipy.special import gammaln

    return np.asarray(gammaln(m + 1) - gammaln(y + 1) - gammaln(m - y + 1))


@dataclass(frozen=True)
class Binomial(Family):
    """Logit, probit and complementary log-log models."""

    link: Link = LOGIT
    kind = "binary"
    quantities = ("mean", "linear", "prob")

    @property
    def fixes_variance(self) -> bool:
        return True

    @property
    def is_glm(self) -> bool:
        return True

    @property
    def has_canonical_link(self) -> bool:
        return self.link == LOGIT

    @property
    def twin(self) -> Twin:
        return Twin("binomial", self.link.name)

    @property
    def sensitivity(self) -> float:
        return self.link.sensitivity

    def _sides(self, eta: Array) -> tuple[Jet, Jet]:
        return self.link.log_chance(0, eta[0], True), self.link.log_chance(0, eta[0], False)

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        happens = y == 1
        if trials is None and (happens | (y == 0)).all():
            return self.link.log_chance(0, eta[0], happens)
        success, failure = self._sides(eta)
        jet = success.scaled(y).plus(failure.scaled((1 if trials is None else trials) - y))
        return jet if trials is None else jet._replace(value=jet.value + _log_choose(trials, y))

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        success, failure = self._sides(eta)
        information = -times(success.slope[0], failure.slope[0]) * (1 if trials is None else trials)
        return lambda k, m: information

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which == "linear":
            return Quantity.real(Jet.predictor(0, eta[0]))
        return self.link.chance(0, eta[0], True)

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        return eta[0] if which == "linear" else self.link.express_cdf(eta[0])

    def means(self, eta: Array) -> Array:
        return self.link.cdf(eta[0])

    def variance(self, eta: Array) -> Array:
        success, failure = self._sides(eta)
        return np.asarray(np.exp(success.value + failure.value))

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        m = 1 if trials is None else trials.astype(np.int64)
        return np.asarray(rng.binomial(m, self.means(eta)), float)

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        from scipy.special import betainc

        m, (p, q) = 1 if trials is None else trials, (np.exp(s.value) for s in self._sides(eta))
        below = np.where(y > 0, betainc(m - y + 1, y, q), 0)
        above = np.where(y < m, betainc(y + 1, m - y, p), 0)
        return Tails(below, np.exp(self.loglike(y, eta, trials).value), above)

    def for_pearson_scale(self) -> Family | None:
        return None if self.jeffreys_penalty else self

    def saturated(self, y: Array, eta: Array, trials: Array | None) -> Array:
        m = np.ones(1) if trials is None else trials
        entropy = times(y, np.log(y / m)) + times(m - y, np.log1p(-y / m))
        return entropy if trials is None else entropy + _log_choose(m, y)

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        yield [starter.regress(0, 0.0)]

    def link_of(self, means: Array) -> Array:
        return self.link.quantile(means)

    @property
    def remedy(self) -> str:
        firth = "FirthLogit or " if self.link.name == "logit" else ""
        return super().remedy.replace("use ", f"use {firth}")

    def ratio(self, equation: int) -> str | None:
        return self.link.ratio

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        never, always = y == 0, y == (1 if trials is None else trials)
        yield Constraint(never, -np.ones(1))
        yield Constraint(always, np.ones(1))
        yield Constraint(~never & ~always, np.ones(1), fixed=True)
