"""A count is a structural zero with probability w = F(first equation), and otherwise follows P.

L = w + (1 - w) P(0)  if y = 0,      L = (1 - w) P(y)  otherwise
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._errors import BoundaryWarning, listing
from quantal._families.count import Count
from quantal._families.family import Diagnosis, Divergence, Quantity, Starter, Twin
from quantal._families.jet import Jet
from quantal._families.links import LOGIT, Link
from quantal._symbols import functions as f
from quantal._symbols.symbol import Symbol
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
# With fewer zeros than this the likelihood often has several maxima, and more starts are cheap.
_FEW_ZEROS = 300
# With fewer than this, the highest may have a steep zero part, which gentle tilts do not lead to.
_VERY_FEW_ZEROS = 100
# With more than this, the first start is enough.
_MANY_ZEROS = 1000
_MAX_TILTS = 4


def _tilts(
    starter: Starter, origin: Array, constant: Array
) -> Iterator[tuple[Array, Array | None]]:
    """Ways for the zero part to lean on one column, in either direction.

    The coefficients `origin` bring that part nearest to 0, and `constant` raises it by 1. Each way
    has those that add the standardised column; and a step that singles out some zeros, if one can.
    """
    counted = (starter.y > 0) & (starter.weights > 0)
    if not counted.any() or not len(origin):
        return
    units = np.eye(len(origin))[:_MAX_TILTS]
    columns = np.array([starter.evaluate(0, unit) for unit in units])
    varies = columns.min(axis=1) < columns.max(axis=1)
    units, columns = units[varies], columns[varies]
    means = columns.sum(axis=1, keepdims=True) / len(counted)
    z = columns - means
    spreads = np.sqrt((z * z).sum(axis=1, keepdims=True) / len(counted))
    # Each standardised column, followed by its negation; and the coefficients that give it.
    signs = np.array([[1.0], [-1.0]])
    z = ((z / spreads)[:, None] * signs).reshape(-1, len(counted))
    along = ((units - origin - means * constant) / spreads)[:, None] * signs
    along, edges = along.reshape(-1, len(origin)), z.compress(counted, axis=1).max(axis=1)
    gaps = np.where(z > edges[:, None], z, np.inf).min(axis=1) - edges
    for slopes, edge, gap in zip(along, edges.tolist(), gaps.tolist(), strict=True):
        step = origin + 8 / gap * (slopes - (edge + gap / 2) * constant) if gap < np.inf else None
        yield slopes, step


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

    @property
    def sensitivity(self) -> float:
        return max(super().sensitivity, self.link.sensitivity)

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

    def _express_sources(self, count: int, eta: list[Symbol]) -> tuple[Symbol, Symbol]:
        counted = self.counts.express_log_probability(count, eta)
        return self.link.express_log_cdf(eta[0]), self.link.express_log_cdf(-eta[0]) + counted

    def express_log_probability(self, count: int, eta: list[Symbol]) -> Symbol:
        structural, sampled = self._express_sources(count, eta)
        if count:
            return sampled
        return f.maximum(structural, sampled) + f.log1p(f.exp(-abs(structural - sampled)))

    def express_log_mean(self, eta: list[Symbol]) -> Symbol:
        return self.link.express_log_cdf(-eta[0]) + eta[1]

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        if which == "prob-main":
            return self.link.express_cdf(-eta[0])
        if which == "prob-structural":
            structural, sampled = self._express_sources(0, eta)
            return f.expit(structural - sampled)
        return super().express(which, eta, level)

    def variance(self, eta: Array) -> Array:
        within = self.counts.variance(eta) + self.link.cdf(eta[0]) * np.exp(2 * eta[1])
        return np.asarray(self.link.cdf(-eta[0]) * within)

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        is_zero, origin = 1.0 * (starter.y == 0), starter.regress(0, 0.0)
        constant, lean = (starter.regress(0, target) - origin for target in (1.0, is_zero))
        zero_share = float((is_zero * starter.weights).sum() / starter.weights.sum())

        def blaming(share: float) -> list[Array]:
            """A start in which this share of the zeros is structural."""
            mean = min(max(share * zero_share, 1e-6), 0.99)
            low, high = self.link.quantile(np.array([mean / 2, (max(mean, share) + mean) / 2]))
            at_risk = 1 - share * is_zero
            slopes = self.start_mean(starter, at_risk)
            if self.counts.has_alpha:
                slopes = starter.improve(Count("geometric"), 1, slopes, starter.y, at_risk, 2)
            zeros = origin + low * constant + (high - low) * lean
            return [zeros, slopes, *self.start_alpha(starter, slopes, at_risk)]

        yield (even := blaming(0.5))
        if (n_zeros := np.count_nonzero(is_zero)) > _MANY_ZEROS:
            return
        # Other maxima blame nearly all of the zeros on one part or the other.
        yield blaming(0.99)
        yield (sampled := blaming(0.03))
        if n_zeros >= _FEW_ZEROS:
            return
        level = origin - constant
        for slopes, step in _tilts(starter, origin, constant):
            for zeros in (level + 2 * slopes, step):
                if zeros is not None:
                    yield [zeros, *even[1:]]
                    yield [zeros, *sampled[1:]]
            if n_zeros < _VERY_FEW_ZEROS:
                yield [origin + 4 * slopes, *even[1:]]
                yield [origin + 4 * (slopes - constant), *sampled[1:]]

    def explain(self, divergence: Divergence) -> Diagnosis:
        highest = np.array([divergence.values[0][1]])
        if divergence.columns[0] and self.link.cdf(highest)[0] < 1e-7:
            return Diagnosis(BoundaryWarning, _NO_EXCESS_ZEROS, {0: -np.inf})
        fall, rise = -divergence.changes[0][0], divergence.changes[0][1]
        if divergence.columns[0] and not divergence.proof and rise < 1e-3 * fall:
            return Diagnosis(
                BoundaryWarning, _NO_EXCESS_IN_PART.format(listing(divergence.columns[0]))
            )
        return super().explain(divergence)

    def is_certain(self, y: Array, freed: Array, bound: Array) -> Array:
        # Either part alone can make a zero certain.
        return np.asarray(freed & (y == 0))

    def ratio(self, equation: int) -> str | None:
        return super().ratio(equation) if equation else self.link.ratio
