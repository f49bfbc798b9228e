"""Exponential families as functions of their mean: variances, deviances and log-densities.

The other families are functions of the linear predictors, which is what a fit needs. These serve
callers who have only means, and a dispersion `phi` for each row.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quantal._families.amounts import half_deviance
from quantal._families.gamma import Gamma
from quantal._families.tweedie import Tweedie


def _special() -> Any:
    import scipy.special

    return scipy.special


class Exponential:
    """The variance of an outcome is `phi` times `variance`."""

    def variance(self, mu: Any) -> Any:
        raise NotImplementedError

    def unit_deviance(self, y: Any, mu: Any) -> Any:
        raise NotImplementedError

    def normalizing(self, y: Any) -> Any:
        """Anscombe's transformation: the integral of the variance to the power -1/3."""
        raise NotImplementedError

    def log_density(self, y: Any, mu: Any, weight: Any, phi: Any) -> Any:
        raise NotImplementedError

    def deviance_residuals(self, y: Any, mu: Any, weight: Any, phi: Any) -> Any:
        return np.sign(y - mu) * np.sqrt(np.maximum(self.unit_deviance(y, mu), 0) * weight / phi)

    def anscombe_residuals(self, y: Any, mu: Any, weight: Any, phi: Any) -> Any:
        gap = self.normalizing(y) - self.normalizing(mu)
        return gap / self.variance(mu) ** (1 / 6) * np.sqrt(weight / phi)


class Normal(Exponential):
    def variance(self, mu: Any) -> Any:
        return np.ones_like(mu, dtype=float)

    def unit_deviance(self, y: Any, mu: Any) -> Any:
        return (y - mu) ** 2

    def normalizing(self, y: Any) -> Any:
        return y

    def log_density(self, y: Any, mu: Any, weight: Any, phi: Any) -> Any:
        variance = phi / weight
        return -((y - mu) ** 2 / variance + np.log(2 * np.pi * variance)) / 2


class Poisson(Exponential):
    def variance(self, mu: Any) -> Any:
        return 1.0 * mu

    def unit_deviance(self, y: Any, mu: Any) -> Any:
        return 2 * _special().kl_div(y, mu)

    def normalizing(self, y: Any) -> Any:
        return 1.5 * y ** (2 / 3)

    def log_density(self, y: Any, mu: Any, weight: Any, phi: Any) -> Any:
        return (_special().xlogy(y, mu) - mu - _special().gammaln(y + 1)) * weight / phi


@dataclass
class NegativeBinomial(Exponential):
    """For a known `alpha`."""

    alpha: float

    def variance(self, mu: Any) -> Any:
        return mu + self.alpha * mu**2

    def unit_deviance(self, y: Any, mu: Any) -> Any:
        size = 1 / self.alpha
        return 2 * (_special().rel_entr(y, mu) - (y + size) * np.log1p((y - mu) / (mu + size)))

    def normalizing(self, y: Any) -> Any:
        return 1.5 * y ** (2 / 3) * _special().hyp2f1(2 / 3, 1 / 3, 5 / 3, -self.alpha * y)

    def log_density(self, y: Any, mu: Any, weight: Any, phi: Any) -> Any:
        size, x = 1 / self.alpha, self.alpha * mu
        ways = -_special().betaln(y + 1, size) - np.log(y + size)
        return (ways + _special().xlogy(y, x) - (y + size) * np.log1p(x)) * weight / phi


@dataclass
class Binomial(Exponential):
    """The outcome is a share of the `trials`. The variance is that of one trial."""

    trials: Any

    def variance(self, mu: Any) -> Any:
        return mu * (1 - mu)

    def unit_deviance(self, y: Any, mu: Any) -> Any:
        return 2 * self.trials * (_special().rel_entr(y, mu) + _special().rel_entr(1 - y, 1 - mu))

    def normalizing(self, y: Any) -> Any:
        incomplete = _special().betainc(2 / 3, 2 / 3, y) * _special().beta(2 / 3, 2 / 3)
        return np.sqrt(self.trials) * incomplete

    def log_density(self, y: Any, mu: Any, weight: Any, phi: Any) -> Any:
        special, events, others = _special(), self.trials * y, self.trials * (1 - y)
        ways = -special.betaln(events + 1, others + 1) - np.log1p(self.trials)
        return weight * (ways + special.xlogy(events, mu) + special.xlog1py(others, -mu))


@dataclass
class Power(Exponential):
    """The variance is the mean to a `power` of 1 or more.

    With `is_extended`, the density is the extended quasi-likelihood. Above 2, only 3 has another.
    """

    power: float
    is_extended: bool = False

    def variance(self, mu: Any) -> Any:
        return np.abs(mu) ** self.power

    def unit_deviance(self, y: Any, mu: Any) -> Any:
        return 2 * half_deviance(np.asarray(y, dtype=float), np.log(mu), self.power)

    def normalizing(self, y: Any) -> Any:
        exponent = 1 - self.power / 3
        return y**exponent / exponent if exponent else np.log(y)

    def log_density(self, y: Any, mu: Any, weight: Any, phi: Any) -> Any:
        if self.is_extended or self.power == 3:
            spread = np.log(2 * np.pi * phi / weight) + self.power * np.log(y)
            return -(self.unit_deviance(y, mu) * weight / phi + spread) / 2
        if self.power == 1:
            return Poisson().log_density(y, mu, weight, phi)
        y, *eta = np.broadcast_arrays(np.asarray(y, dtype=float), np.log(mu), np.log(phi / weight))
        if self.power > 2:
            return np.full(y.shape, np.nan)
        family = Gamma() if self.power == 2 else Tweedie(self.power)
        with np.errstate(all="ignore"):
            jet = family.loglike(y.ravel(), np.reshape(eta, (2, -1)), None)
        return jet.value.reshape(y.shape)
