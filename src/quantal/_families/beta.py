"""A beta with mean mu and precision k, whose shapes are k mu and k (1 - mu).

With e for Stirling's error, and the divergence D = mu log(mu/y) + (1 - mu) log((1 - mu)/(1 - y)),

    log L = -k D + log(k mu (1 - mu) / (2 pi)) / 2 - log(y (1 - y)) + e(k) - e(k mu) - e(k (1 - mu))
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._families.amounts import LOG_EXACT
from quantal._families.family import Constraint, Tails, Twin
from quantal._families.jet import Curvature, Jet
from quantal._families.links import LOGIT
from quantal._families.shares import Share
from quantal._families.stirling import LOG_SQRT_2PI, stirling_error, stirling_terms
from quantal._typing import Array


@dataclass(frozen=True)
class Beta(Share):
    """A proportion strictly between 0 and 1."""

    kind = "proportion"

    @property
    def twin(self) -> Twin:
        return Twin("beta")

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        (yes, no, inverse), log_y, log_rest = self.parts(eta), np.log(y), np.log1p(-y)
        mu, rest, precision = -no.slope[0], yes.slope[0], np.exp(-eta[1])
        loss = precision * (mu * (yes.value - log_y) + rest * (no.value - log_rest))
        pull = (weight := precision * mu * rest) * (eta[0] - (log_y - log_rest))
        pairs = {(0, 0): weight + (rest - mu) * pull, (1, 0): -pull, (1, 1): loss}
        value = -loss - log_y - log_rest - LOG_SQRT_2PI
        jet = Jet(value, {0: -pull, 1: loss}, lambda k, m: pairs[k, m])
        jet = jet.plus(yes.plus(no).minus(inverse).scaled(0.5))
        errors = stirling_error(yes.minus(inverse)).plus(stirling_error(no.minus(inverse)))
        return jet.plus(stirling_error(inverse.scaled(-1))).minus(errors)

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        def excess(log_z: Array) -> Array:
            """z^2 trigamma(z) - z."""
            _, first, second = stirling_terms(log_z)
            return np.asarray(0.5 + second - first)

        yes, no, _ = self.parts(eta)
        mu, rest, a, b = (
            -no.slope[0],
            yes.slope[0],
            excess(yes.value - eta[1]),
            excess(no.value - eta[1]),
        )
        by_mean = np.exp(-eta[1]) * mu * rest + a * rest**2 + b * mu**2
        pairs = {(0, 0): by_mean, (1, 0): b * mu - a * rest, (1, 1): a + b - excess(-eta[1])}
        return lambda k, m: pairs[k, m]

    def variance(self, eta: Array) -> Array:
        return np.asarray(LOGIT.cdf(eta[0]) * LOGIT.cdf(-eta[0]) * LOGIT.cdf(eta[1]))

    def exact_below(self, y: Array) -> float:
        # The divergence's rounding error is multiplied by the precision.
        return 0.6 * LOG_EXACT

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        yield Constraint(np.ones(len(y), bool), np.eye(2)[0], fixed=True)

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        return np.asarray(
            rng.beta(*(LOGIT.cdf(side * eta[0]) * np.exp(-eta[1]) for side in (1, -1)))
        )

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        from scipy.special import betainc

        a, b = (LOGIT.cdf(side * eta[0]) * np.exp(-eta[1]) for side in (1, -1))
        return Tails(betainc(a, b, y), np.zeros(len(y)), betainc(b, a, 1 - y))
