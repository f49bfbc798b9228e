"""A gamma with mean mu = exp(eta) and shape 1 / phi.

With the deviance d of `amounts`, at p = 2,

    log L = -d / (2 phi) - log y - log(2 pi phi) / 2 - stirling_error(1 / phi)
"""

from dataclasses import dataclass

import numpy as np

from quantal._families.amounts import Amount
from quantal._families.family import Tails, Twin
from quantal._families.jet import Curvature, Jet
from quantal._families.stirling import LOG_SQRT_2PI, stirling_terms
from quantal._typing import Array


@dataclass(frozen=True)
class Gamma(Amount):
    """A positive amount, whose standard deviation is in proportion to its mean."""

    def power_of(self, eta: Array) -> float:
        return 2.0

    @property
    def twin(self) -> Twin:
        return Twin("gamma")

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        error, first, second = stirling_terms(-eta[1])
        value = -np.log(y) - eta[1] / 2 - LOG_SQRT_2PI - error
        return self.minus_half_deviance(y, eta).plus(Jet.of_one(1, value, first - 0.5, second))

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        _, first, second = stirling_terms(-eta[1])
        pairs = {(0, 0): self.mean_information(eta), (1, 1): 0.5 - first + second}
        return lambda k, m: pairs.get((k, m))

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        return np.asarray(rng.gamma(np.exp(-eta[1]), np.exp(eta[0] + eta[1])))

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        from scipy.special import gammainc, gammaincc

        shape, x = np.exp(-eta[1]), y * np.exp(-eta[0] - eta[1])
        return Tails(gammainc(shape, x), np.zeros(len(y)), gammaincc(shape, x))
