"""A Poisson number of gamma amounts, with mean mu = exp(eta) and variance phi mu^p, for 1 < p < 2.

With the deviance d of `amounts`, and the series S of `tweedie_series`,

    log L = -d / (2 phi) + log S - log y,    or -d / (2 phi) alone at y = 0.

Unless the power is given, its log odds within `POWERS` are the third equation.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantal._errors import BoundaryWarning
from quantal._families.amounts import Amount
from quantal._families.family import Diagnosis, Divergence, Family, Role, Tails, Twin
from quantal._families.jet import Curvature, Jet
from quantal._families.links import LOGIT
from quantal._families.tweedie_series import log_series, tail_series
from quantal._typing import Array

# Nearer to 1 the likelihood is a row of spikes, and nearer to 2 its derivatives lose their digits.
POWERS = 1.001, 1.999
_AT_GAMMA = (
    "power is at its upper limit: the amounts vary at least as a gamma's do. The other estimates "
    "and their standard errors are those at that power. If there are no zeros, use Gamma."
)
_AT_POISSON = (
    "power is at its lower limit: the amounts are multiples of one step, or vary no more than "
    "counts do. The other estimates and their standard errors are those at that power. Use a "
    "count model, or give the power."
)
_GROWTH_SERIES = [1 / (math.factorial(k) * (k + 3)) for k in range(15, -1, -1)]


def _growth_derivatives(x: Array) -> Array:
    """The first two of (exp(x) - 1) / x."""
    is_near, series = np.abs(x) < 0.5, np.polyval(_GROWTH_SERIES, x)
    first = np.where(is_near, (np.exp(x) - x * series) / 2, (np.exp(x) - np.expm1(x) / x) / x)
    return np.array([first, np.where(is_near, series, (np.exp(x) - 2 * first) / x)])


@dataclass(frozen=True)
class Tweedie(Amount):
    """An amount that may be exactly 0."""

    power: float | None = None
    _starts_by_deviance = False

    @property
    def roles(self) -> tuple[Role, ...]:
        return super().roles if self.power else (*super().roles, "power")

    @property
    def twin(self) -> Twin:
        return Twin("tweedie", power=self.power or 0.0)

    def power_of(self, eta: Array) -> Any:
        return self.power or POWERS[0] + (POWERS[1] - POWERS[0]) * LOGIT.cdf(eta[2])

    def _power(self, eta: Array) -> Jet:
        if self.power:
            return Jet(np.full(eta.shape[1], self.power), {})
        share, rest = LOGIT.cdf(eta[2]), LOGIT.cdf(-eta[2])
        slope = (POWERS[1] - POWERS[0]) * share * rest
        return Jet.of_one(2, self.power_of(eta), slope, slope * (share - rest))

    def _with_power(self, jet: Jet, y: Array, eta: Array, power: Jet) -> Jet:
        """The deviance's term, as a function of the third equation too."""
        log_y, a = np.where(y > 0, np.log(y), eta[0]), 2 - power.value
        t, size = eta[0] - log_y, np.exp(a * log_y - eta[1])
        gaps = _growth_derivatives(a * t) - _growth_derivatives((a - 1) * t)
        first, second = size * np.where(y > 0, [-(t**2), t**3] * gaps, [1 / a**2, 2 / a**3])
        bend = log_y * (log_y * jet.value + 2 * first) - second
        own = power.chain(jet.value, -log_y * jet.value - first, bend)
        crossed = eta[0] * jet.slope[0] * power.slope[2], own.slope[2], own.curvature(2, 2)
        slope = {**jet.slope, **own.slope}
        return Jet(jet.value, slope, lambda k, m: crossed[m] if k == 2 else jet.curvature(k, m))

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        jet, power = self.minus_half_deviance(y, eta), self._power(eta)
        jet = jet if self.power else self._with_power(jet, y, eta, power)
        a = power.chain(2 - power.value, -np.ones(len(y)), None)
        log_y, log_a = np.log(np.where(y > 0, y, 1)), a.log()
        log_rate = a.scaled(log_y).minus(log_a).minus(Jet.predictor(1, eta[1]))
        log_shape = log_a.minus(power._replace(value=power.value - 1).log())
        series = log_series(log_rate, log_shape, y > 0)
        return jet.plus(series._replace(value=series.value - log_y))

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        raise NotImplementedError("That of phi and the power has no closed form.")

    def scoring_curvature(self, y: Array, eta: Array, trials: Array | None) -> Curvature:
        # The mean is orthogonal to the others, so its errors are still those of the expectation.
        observed, own = self.loglike(y, eta, trials).curvature, self.mean_information(eta)
        return lambda k, m: observed(k, m) if m else None if k else own

    def explain(self, divergence: Divergence) -> Diagnosis:
        if self.power or not divergence.columns[2] or divergence.proof:
            return super().explain(divergence)
        limit = math.copysign(math.inf, divergence.values[2][0])
        return Diagnosis(BoundaryWarning, _AT_GAMMA if limit > 0 else _AT_POISSON, {2: limit})

    def for_pearson_scale(self) -> Family | None:
        return super().for_pearson_scale() if self.power else None

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        a = 2 - self._power(eta).value
        counts = rng.poisson(np.exp(a * eta[0] - eta[1]) / a)
        return np.asarray(
            rng.gamma(counts * a / (1 - a), (1 - a) * np.exp((1 - a) * eta[0] + eta[1]))
        )

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        a = 2 - self._power(eta).value
        rate, own_rate = np.exp(a * eta[0] - eta[1]) / a, y**a * np.exp(-eta[1]) / a
        x, is_upper = y * np.exp((a - 1) * eta[0] - eta[1]) / (1 - a), y > np.exp(eta[0])
        tail, zero = tail_series(rate, own_rate, a / (1 - a), x, is_upper), np.exp(-rate)
        below = np.where(is_upper, 1 - tail, (y > 0) * (zero + tail))
        above = np.where(is_upper, tail, -np.expm1(-rate) - tail)
        return Tails(below, (y == 0) * zero, above)
