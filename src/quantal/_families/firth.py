"""Firth's logit: the binomial log-likelihood plus half the log-determinant of the information.

The penalty is not a sum over rows, but its gradient is. With leverage h = m p (1 - p) x' V x, where
V is the inverse information, it adds h (1/2 - p) to each row's slope: as if the row had h more
trials, half of them successes.
"""

from dataclasses import dataclass

from quantal._combinations import Feature
from quantal._families.binomial import Binomial
from quantal._families.family import Twin
from quantal._families.jet import Jet
from quantal._typing import Array


@dataclass(frozen=True)
class Firth(Binomial):
    """The logit with Jeffreys' prior."""

    jeffreys_penalty = True
    feature = Feature.FIRTH

    @property
    def twin(self) -> Twin:
        return Twin("firth")

    def curvature_derivatives(self, eta: Array, trials: Array | None) -> tuple[Array, Array, Array]:
        p, variance = self.means(eta), self.variance(eta)
        curvature = variance if trials is None else trials * variance
        return curvature, curvature * (1 - 2 * p), curvature * (1 - 6 * variance)

    def adjust(self, jet: Jet, eta: Array, trials: Array | None, spread: Array) -> Jet:
        curvature, first, _ = self.curvature_derivatives(eta, trials)
        enlarged = curvature * (1 + spread * self.variance(eta))
        return Jet.of_one(0, jet.value, jet.slope[0] + spread * first / 2, enlarged)
