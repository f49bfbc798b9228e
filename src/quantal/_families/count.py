"""Poisson and negative binomial counts: log L = log P(y), as `distributions` gives it.

For Poisson that is y eta - exp(eta) - log y!, and y need not be whole. `Count` also holds what the
truncated, inflated and hurdle families share.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from quantal._errors import BoundaryWarning
from quantal._families.dispersed import Dispersed, climb
from quantal._families.distributions import Distribution, log_factorial
from quantal._families.family import (
    Constraint,
    Diagnosis,
    Divergence,
    Family,
    Quantity,
    Role,
    Starter,
    Tails,
    Twin,
)
from quantal._families.jet import Curvature, Jet, add_terms, times
from quantal._symbols import functions as f
from quantal._symbols.symbol import Symbol
from quantal._typing import Array

_NO_OVERDISPERSION = (
    "alpha is 0: the counts show no overdispersion. The other estimates and their standard errors "
    "are those of the Poisson version of the model, which is the one to use."
)
_ENDLESS_DISPERSION = (
    "alpha grows without bound, so no finite estimate exists: the positive counts have so many "
    "ones and so long a tail that the limit of the truncated negative binomial, the logarithmic "
    "series, fits best. Use the geometric or Poisson version of the model."
)


def highest(log_probability: Callable[[Array, Array], Jet], k: int, y: Array, eta: Array) -> Array:
    """The most that each positive count's log-probability can be, by choice of equation k.

    0 for a count of 0.
    """
    counts, position = np.where(y > 0, y, 1), np.arange(len(y))
    if (eta[k + 1 :] == eta[k + 1 :, :1]).all():
        counts, position = np.unique(counts, return_inverse=True)
    best = np.array(eta[:, : len(counts)])
    best[k] = np.log(counts)
    climb(lambda rows, at: log_probability(counts[rows], at), k, best)
    return np.where(y > 0, log_probability(counts, best).value[position], 0)


def _dot(a: Array, b: Array) -> np.float64:
    # Not by BLAS, whose threads would go on spinning through the sweeps that follow.
    return np.float64(np.einsum("i,i", a, b))


@dataclass(frozen=True)
class Count(Dispersed):
    """A count from one distribution: ``"poisson"``, ``"nb2"``, ``"nb1"`` or ``"geometric"``."""

    distribution: str = "poisson"
    # With ``"geometric"``, this makes a plain count an NB2 whose alpha is known.
    log_alpha: float = field(default=0.0, kw_only=True)
    kind = "count"
    takes_exposure = True
    quantities: ClassVar[tuple[str, ...]] = ("mean", "linear", "prob", "prob-zero")
    # The equation of the log mean. The zero part, if there is one, comes before it.
    first: ClassVar[int] = 0
    # The lowest count that the count part can give.
    lowest: ClassVar[int] = 0

    @property
    def counts(self) -> Distribution:
        """The distribution that the family is built on."""
        return Distribution(self.distribution, self.first, self.log_alpha)

    @property
    def roles(self) -> tuple[Role, ...]:
        parts: tuple[Role, ...] = ("zero", "mean") if self.first else ("mean",)
        return (*parts, self.dispersion_role) if self.counts.has_alpha else parts

    @property
    def twin(self) -> Twin:
        return Twin("count", count_kind=self.distribution, log_alpha=self.log_alpha)

    @property
    def twin_has_expectation(self) -> bool:
        return self.twin.name == "count" and not self.counts.has_alpha

    @property
    def is_glm(self) -> bool:
        return self.twin.name == "count" and self.distribution != "nb1"

    @property
    def has_canonical_link(self) -> bool:
        return self.is_glm and self.distribution == "poisson"

    @property
    def concave(self) -> bool:
        return not self.counts.has_alpha

    @property
    def fixes_variance(self) -> bool:
        return self.distribution == "poisson"

    @property
    def has_one_start(self) -> bool:
        return self.concave or self.twin.name == "count"

    @property
    def sensitivity(self) -> float:
        if not self.counts.has_alpha:
            return 1.0
        # Only in a plain NB2 is alpha independent of the mean.
        is_plain = (self.twin.name, self.distribution) == ("count", "nb2")
        return super().sensitivity * (1 if is_plain else 2)

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        return self.counts.log_probability(y, eta)

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        # In every count family, log L for y > 0 is the distribution's log P(y) plus a term that
        # is free of y. So only the distribution needs an infinite sum.
        ones = np.ones(eta.shape[1])
        zero, one = self.loglike(0 * ones, eta, None), self.loglike(ones, eta, None)
        extra = one.minus(self.counts.log_probability(1, eta))
        plain, plain_zero = self.counts.information(eta), self.counts.log_probability(0, eta)
        scale = np.exp(extra.value)
        rest = zero.scaled(np.exp(zero.value)).plus(extra.scaled(-np.expm1(zero.value)))
        rest = rest.minus(plain_zero.scaled(scale * np.exp(plain_zero.value)))

        def curvature(k: int, m: int) -> Array | None:
            whole = plain(k, m)
            return add_terms(None if whole is None else times(scale, whole), rest.curvature(k, m))

        return curvature

    def log_mean(self, eta: Array) -> Jet:
        """Return log E[y]."""
        return self.counts.log_mean(eta)

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which == "dispersion":
            return self.dispersion(eta)
        if which in ("prob", "prob-zero"):
            return Quantity.probability(self.loglike(np.full(eta.shape[1], level * 1.0), eta, None))
        if which == "prob-base":
            return Quantity.probability(self.counts.log_probability(level, eta))
        if which == "linear":
            return Quantity.real(self.counts.log_mean(eta))
        if which == "mean-nonzero":
            return Quantity.positive(self.counts.log_truncated_mean(eta))
        return Quantity.positive(
            self.log_mean(eta) if which == "mean" else self.counts.log_mean(eta)
        )

    def express_log_probability(self, count: int, eta: list[Symbol]) -> Symbol:
        """As a symbol: log P(y = count)."""
        return self.counts.express_log_probability(count, eta)

    def express_log_mean(self, eta: list[Symbol]) -> Symbol:
        """As a symbol: log E[y]."""
        return eta[self.first]

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        if which == "dispersion":
            return self.express_dispersion(eta)
        if which in ("prob", "prob-zero"):
            return f.exp(self.express_log_probability(level, eta))
        if which == "prob-base":
            return f.exp(self.counts.express_log_probability(level, eta))
        if which == "mean-nonzero":
            return f.exp(self.counts.express_truncated(None, eta))
        if which == "linear":
            return eta[self.first]
        return f.exp(self.express_log_mean(eta) if which == "mean" else eta[self.first])

    def range_of(self, which: str) -> tuple[float, float]:
        if not which.startswith("mean"):
            return super().range_of(which)
        is_positive = which == "mean-nonzero" or (which == "mean" and self.lowest > self.first)
        return float(is_positive), np.inf

    def n_levels(self, which: str) -> int | None:
        return None if which in ("prob", "prob-base") else 0

    def variance(self, eta: Array) -> Array:
        return self.counts.variance(eta)

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        if not (self.first or self.lowest):
            return self.counts.draw(eta, rng)
        zero = np.exp(self.loglike(np.zeros(eta.shape[1]), eta, None).value) if self.first else 0
        return np.where(rng.random(eta.shape[1]) < zero, 0, self.counts.draw_positive(eta, rng))

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        # Every count family multiplies the chances of all positive counts by one factor.
        factor = self.means(eta) / np.exp(eta[self.first])
        at, zero = (np.exp(self.loglike(counts, eta, None).value) for counts in (y, 0 * y))
        up_to, none = (self.counts.cumulative(k, eta)[0] for k in (np.maximum(y - 1, 0), 0 * y))
        below = (y > 0) * (zero + factor * (up_to - none))
        return Tails(below, at, factor * self.counts.cumulative(y, eta)[1])

    def for_pearson_scale(self) -> Family | None:
        return self if self == Count() else None

    def saturated(self, y: Array, eta: Array, trials: Array | None) -> Array:
        if self.distribution == "poisson":
            return np.asarray(times(y, np.log(y)) - y - log_factorial(y))
        return highest(self.counts.log_probability, self.first, y, eta)

    def start_mean(self, starter: Starter, weights: Array) -> Array:
        """Least squares for log y, as in a step of Fisher scoring from a mean near y."""
        y, used = starter.y, starter.weights * weights
        # Zeros are lifted by an amount that also suits outcomes far below 1.
        total = float(used.sum())
        lift = min(0.5, float(_dot(y, used)) / total) or 0.5 if total else 0.5
        mean = y + lift
        # Overdispersion caps the precision that a large count has.
        precision = mean if self.distribution == "poisson" else mean / (1 + mean / 2)
        return starter.regress(self.first, np.log(mean) - lift / mean, precision * weights)

    def start_alpha(self, starter: Starter, slopes: Array, weights: Array) -> list[Array]:
        """A moment estimate of log alpha, if there is an alpha."""
        if not self.counts.has_alpha:
            return []
        mu, used = np.exp(starter.evaluate(self.first, slopes)), starter.weights * weights
        power, damping = 1 + (self.distribution == "nb2"), 1 / (1 + mu)
        used = used * damping**power
        alpha = float(_dot((starter.y - mu) ** 2 - starter.y, used) / _dot(mu**power, used))
        largest = 1e12 if self.distribution == "nb1" else 20
        log_alpha = 0.0 if math.isnan(alpha) else math.log(min(max(alpha, 0.02), largest))
        return [self.start_dispersion(starter, log_alpha)]

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        ones = np.ones(len(starter.y))
        slopes = self.start_mean(starter, ones)
        if self.distribution == "poisson":
            yield [slopes]
            return
        slopes = starter.improve(
            Count("geometric", log_alpha=self.log_alpha), 0, slopes, starter.y, ones, 3
        )
        yield [slopes, *self.start_alpha(starter, slopes, ones)]

    def link_of(self, means: Array) -> Array:
        return np.asarray(np.log(means))

    def dispersion_range(self, y: Array) -> tuple[float, float] | None:
        if not self.counts.has_alpha or self.varies:
            return None
        largest = max(float(y.max()), 1.0)
        if self.distribution == "nb1":
            return math.log(0.02), math.log(max(10 * largest, 100))
        return math.log(0.1 / largest), math.log(100)

    def without_dispersion(self) -> Family:
        return replace(self, distribution="poisson", varies=False)

    def at_no_dispersion(self) -> Diagnosis:
        return self._at_limit(_NO_OVERDISPERSION)

    def at_endless_dispersion(self, divergence: Divergence) -> Diagnosis:
        return Diagnosis(BoundaryWarning, _ENDLESS_DISPERSION)

    def ratio(self, equation: int) -> str | None:
        if equation == self.dispersion_equation:
            return self.dispersion_name
        return "rate" if equation >= self.first else "odds"

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        unit = np.eye(len(self.roles))
        yield Constraint(y == self.lowest, -unit[self.first])
        yield Constraint(y > self.lowest, unit[self.first], fixed=True)
        if self.first:
            # A hurdle's first equation is for being positive, and an inflated model's for zero.
            sign = 1 if self.lowest else -1
            yield Constraint(y > 0, sign * unit[0])
            yield Constraint(y == 0, -sign * unit[0])
