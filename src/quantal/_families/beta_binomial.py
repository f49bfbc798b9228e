"""y successes in m trials, whose probability is a beta with mean mu and precision 1 / a.

With R(n, a) for the sum of log(1 + j a) over j < n, which vanishes with a,

    log L = log C(m, y) + y log mu + (m - y) log(1 - mu)
            + R(y, a / mu) + R(m - y, a / (1 - mu)) - R(m, a)
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._errors import BoundaryWarning
from quantal._families.binomial import Binomial
from quantal._families.distributions import log_rising
from quantal._families.family import Constraint, Diagnosis, Divergence, Family, Tails, Twin
from quantal._families.jet import Curvature, Jet
from quantal._families.links import LOGIT
from quantal._families.shares import Share
from quantal._typing import Array

_NO_OVERDISPERSION = (
    "precision is infinite: the successes show no overdispersion. The other estimates and their "
    "standard errors are those of Logit with trials, which is the model to use."
)
_ALL_OR_NOTHING = (
    "precision goes to 0, so no finite estimate exists: each row's trials all succeed or all fail. "
    "Use Logit, with one outcome for each row."
)


def _rising(count: Array, log_a: Jet) -> Jet:
    return log_a.chain(*log_rising(count, np.exp(np.minimum(log_a.value, 300))))


@dataclass(frozen=True)
class BetaBinomial(Share):
    """Successes that vary more than a binomial's. No row has more than `most_trials`."""

    most_trials: float = 2.0
    kind = "successes"

    @property
    def twin(self) -> Twin:
        return Twin("beta-binomial")

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        (yes, no, log_a), m = self.parts(eta), np.ones(len(y)) if trials is None else trials
        jet = _rising(y, log_a.minus(yes)).plus(_rising(m - y, log_a.minus(no)))
        return Binomial().loglike(y, eta, m).plus(jet.minus(_rising(m, log_a)))

    def _outcomes(self, eta: Array, trials: Array | None) -> Iterator[tuple[int, Array, Jet]]:
        """Each count, the rows that can have it, and its log-probability in those."""
        m = np.ones(eta.shape[1]) if trials is None else trials
        for count in range(int(m.max(initial=0)) + 1):
            rows = np.flatnonzero(m >= count)
            yield count, rows, self.loglike(np.full(len(rows), 1.0 * count), eta[:, rows], m[rows])

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        sums = {pair: np.zeros(eta.shape[1]) for pair in ((0, 0), (1, 0), (1, 1))}
        for _, rows, jet in self._outcomes(eta, trials):
            for (k, m), total in sums.items():
                total[rows] += np.exp(jet.value) * jet.slope[k] * jet.slope[m]
        return lambda k, m: sums[k, m]

    def variance(self, eta: Array) -> Array:
        return Binomial().variance(eta)

    def variance_of_share(self, eta: Array, trials: Array | None) -> Array:
        inflation = 1 if trials is None else 1 + (trials - 1) * LOGIT.cdf(eta[1])
        return np.asarray(inflation * super().variance_of_share(eta, trials))

    def dispersion_range(self, y: Array) -> tuple[float, float] | None:
        return None if self.varies else (math.log(0.1 / self.most_trials), math.log(100))

    def without_dispersion(self) -> Family:
        return Binomial()

    def at_no_dispersion(self) -> Diagnosis:
        return self._at_limit(_NO_OVERDISPERSION)

    def at_endless_dispersion(self, divergence: Divergence) -> Diagnosis:
        if divergence.proof:
            return self.separation(divergence)
        return Diagnosis(BoundaryWarning, _ALL_OR_NOTHING)

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        for rows, sign, fixed in Binomial().constraints(y, trials):
            yield Constraint(rows, np.r_[sign, 0], fixed)

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        yes, no = (LOGIT.cdf(side * eta[0]) * np.exp(-eta[1]) for side in (1, -1))
        m = 1 if trials is None else trials.astype(np.int64)
        return np.asarray(rng.binomial(m, rng.beta(yes, no)), float)

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        sums = np.zeros((3, len(y)))
        for count, rows, jet in self._outcomes(eta, trials):
            sums[1 + np.sign(count - y[rows]).astype(int), rows] += np.exp(jet.value)
        return Tails(*sums)
