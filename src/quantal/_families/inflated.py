"""A count is a structural zero with probability w = F(first equation), and otherwise follows P.

L = w + (1 - w) P(0)  if y = 0,      L = (1 - w) P(y)  otherwise
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._errors import BoundaryWarning, listing
from quantal._families.binomial import Binomial
from quantal._families.count import Count
from quantal._families.family import Quantity, Runaway, Starter, Twin, Verdict
from quantal._families.jet import Jet
from quantal._families.links import LOGIT, Link
from quantal._typing import Array

_NO_EXCESS_ZEROS = (
    "The data have no excess zeros: the probability of a structural zero goes to 0 in every row, "
    "so the inflate_ coefficients have no finite estimate. The count part and its standard errors "
    "are those of the model without inflation, which is the one to use."
)
_NO_EXCESS_IN_PART = (
    "Some rows have no excess zeros: their probability of a structural zero goes to 0, so there is "
    "no finite estimate for {}. The count part and its standard errors stand. Simplify the "
    "zero part."
)
_EM_STEPS = 3
# With fewer zeros than this the likelihood often has several maxima, and more starts are cheap.
_FEW_ZEROS = 300
# With more than this, the first start is enough.
_MANY_ZEROS = 1000
_MAX_TILTS = 4


@dataclass(frozen=True)
class Inflated(Count):
    """The zero-inflated Poisson and negative binomial."""

    link: Link = LOGIT
    quantities = (
        *("mean", "linear", "prob", "prob-zero", "prob-main"),
        *("mean-main", "mean-nonzero", "prob-structural"),
    )
    first = 1

    @property
    def twin(self) -> Twin:
        return Twin("inflated", self.link.name, self.distribution)

    @property
    def concave(self) -> bool:
        return False

    def _sources(self, y: Array | int, eta: Array) -> tuple[Jet, Jet]:
        """The log-probabilities of a structural zero, and of being at risk and counting y."""
        at_risk = self.link.log_chance(0, eta[0], False)
        return self.link.log_chance(0, eta[0], True), at_risk.plus(
            self.counts.log_probability(y, eta)
        )

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        structural, sampled = self._sources(y, eta)
        # log(a + b) = log a - log(a / (a + b)), with a the larger, so that nothing cancels.
        leads = (y == 0) & (structural.value > sampled.value)
        lead = structural.minus(sampled).scaled(np.where(leads, 1, -1 * (y == 0)))
        return structural.where(leads, sampled).minus(LOGIT.log_cdf(lead).scaled(y == 0))

    def log_mean(self, eta: Array) -> Jet:
        return self.link.log_chance(0, eta[0], False).plus(self.counts.log_mean(eta))

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which == "prob-main":
            return self.link.chance(0, eta[0], False)
        if which == "prob-structural":
            structural, sampled = self._sources(0, eta)
            zero = self.loglike(np.zeros(eta.shape[1]), eta, None)
            return Quantity.probability(structural.minus(zero), sampled.minus(zero))
        return super().quantity(which, eta, level)

    def variance(self, eta: Array) -> Array:
        within = self.counts.variance(eta) + self.link.cdf(eta[0]) * np.exp(2 * eta[1])
        return np.asarray(self.link.cdf(-eta[0]) * within)

    def _expectation_maximization(self, starter: Starter, structural: Array) -> list[Array]:
        """A few steps of the EM algorithm, from each row's probability of a structural zero."""
        y, ones = starter.y, np.ones(len(starter.y))
        working = Count("poisson" if self.distribution == "poisson" else "geometric")
        start = [starter.zeros(0), self.start_mean(starter, 1 - structural)]
        for step in range(_EM_STEPS):
            if step:
                eta = np.array([starter.evaluate(k, c) for k, c in enumerate(start)])
                # Bayes' rule in log odds; only values are needed, so no jet is built.
                prior = self.link.log_odds(eta[0])
                log_odds = prior - self.counts.log_zero(eta)
                structural = np.where(y == 0, np.fmin(LOGIT.cdf(log_odds), 1), 0)
            zeros = starter.improve(Binomial(self.link), 0, start[0], structural, ones, 2)
            slopes = starter.improve(working, 1, start[1], y, 1 - structural, 2)
            start = [zeros, slopes, *self.start_alpha(starter, slopes, 1 - structural)]
        return start

    def _tilted_zero_parts(self, starter: Starter) -> Iterator[Array]:
        """Zero parts that lean on one column: gently, and as a step that singles out some zeros."""
        counted = (starter.y > 0) & (starter.weights > 0)
        # Regression is linear in its target, so two of them serve for every line in a column.
        origin = starter.regress(0, 0.0)
        constant = starter.regress(0, 1.0) - origin
        for unit in np.eye(len(origin))[:_MAX_TILTS]:
            column = starter.evaluate(0, unit)
            if not counted.any() or np.ptp(column) == 0:
                continue
            standard = (column - column.mean()) / column.std()
            along = starter.regress(0, standard) - origin
            for z, slopes in ((standard, along), (-standard, -along)):
                yield origin + 2 * slopes - constant
                if (beyond := z[z > (edge := z[counted].max())]).size:
                    gap = beyond.min() - edge
                    yield origin + 8 / gap * (slopes - (edge + gap / 2) * constant)

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        is_zero = starter.y == 0
        yield (even := self._expectation_maximization(starter, 0.5 * is_zero))
        if np.count_nonzero(is_zero) > _MANY_ZEROS:
            return
        # Other maxima blame nearly all of the zeros on one part or the other.
        yield self._expectation_maximization(starter, 0.99 * is_zero)
        yield (sampled := self._expectation_maximization(starter, 0.03 * is_zero))
        if np.count_nonzero(is_zero) < _FEW_ZEROS:
            for zeros in self._tilted_zero_parts(starter):
                yield [zeros, *even[1:]]
                yield [zeros, *sampled[1:]]

    def explain(self, runaway: Runaway) -> Verdict:
        highest = np.array([runaway.values[0][1]])
        if runaway.columns[0] and self.link.cdf(highest)[0] < 1e-7:
            return Verdict(BoundaryWarning, _NO_EXCESS_ZEROS, {0: -np.inf})
        fall, rise = -runaway.changes[0][0], runaway.changes[0][1]
        if runaway.columns[0] and not runaway.proof and rise < 1e-3 * fall:
            return Verdict(BoundaryWarning, _NO_EXCESS_IN_PART.format(listing(runaway.columns[0])))
        return super().explain(runaway)

    def is_certain(self, y: Array, freed: Array, bound: Array) -> Array:
        # Either part alone can make a zero certain.
        return np.asarray(freed & (y == 0))

    def ratio(self, equation: int) -> str | None:
        return "rate" if equation else self.link.ratio
