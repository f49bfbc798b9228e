"""What the beta and the beta-binomial share.

The mean is mu = logistic(eta). The second equation is minus the logarithm of the precision, so
that no dispersion lies downwards, as it does in every family.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._families.amounts import LOG_EXACT
from quantal._families.binomial import Binomial
from quantal._families.dispersed import Dispersed, climb
from quantal._families.family import Quantity, Starter
from quantal._families.jet import Jet, times
from quantal._families.links import LOGIT
from quantal._symbols.symbol import Symbol
from quantal._typing import Array


@dataclass(frozen=True)
class Share(Dispersed):
    """A mean between 0 and 1, and a precision."""

    dispersion_name = "precision"
    dispersion_sign = -1

    @property
    def twin_has_expectation(self) -> bool:
        return False

    @staticmethod
    def parts(eta: Array) -> tuple[Jet, Jet, Jet]:
        """The logarithms of mu, of 1 - mu, and of 1 over the precision."""
        yes, no = (LOGIT.log_chance(0, eta[0], side) for side in (True, False))
        return yes, no, Jet.predictor(1, eta[1])

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        return self.dispersion(eta) if which == "dispersion" else Binomial().quantity(which, eta)

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        if which == "dispersion":
            return self.express_dispersion(eta)
        return Binomial().express(which, eta, level)

    def means(self, eta: Array) -> Array:
        return LOGIT.cdf(eta[0])

    def saturated(self, y: Array, eta: Array, trials: Array | None) -> Array:
        shares = y if trials is None else y / trials
        is_inside, best = (shares > 0) & (shares < 1), eta.copy()
        best[0] = LOGIT.quantile(np.where(is_inside, shares, 0.5))

        def log_density(rows: Array, at: Array) -> Jet:
            return self.loglike(y[rows], at, None if trials is None else trials[rows])

        return np.where(is_inside, self.loglike(y, climb(log_density, 0, best), trials).value, 0)

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        ones, trials, weights = np.ones(len(starter.y)), starter.trials, starter.weights
        slopes = starter.improve(Binomial(), 0, starter.regress(0, 0.0), starter.y, ones, 6)
        mu = LOGIT.cdf(starter.evaluate(0, slopes))
        # The moment estimate of 1 / (1 + precision).
        noise = 0 * ones if trials is None else 1 / trials
        gaps = starter.y * (ones if trials is None else noise) - mu
        excess = times(weights, gaps**2 - noise * mu * (1 - mu)).sum()
        share = np.nan_to_num(excess / (weights * (1 - noise) * mu * (1 - mu)).sum(), nan=0.5)
        share = min(max(share, math.exp(LOG_EXACT - 1), 0.1 * float(noise.min())), 0.9)
        yield [slopes, self.start_dispersion(starter, math.log(share / (1 - share)))]

    def ratio(self, equation: int) -> str | None:
        return self.dispersion_name if equation else "odds"
