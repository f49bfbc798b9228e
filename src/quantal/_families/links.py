"""The log-probability of a binary event under each link, as a function of its predictor."""

from typing import NamedTuple

import numpy as np

from quantal._families.family import Quantity
from quantal._families.jet import Jet
from quantal._symbols import functions as f
from quantal._symbols.symbol import Symbol
from quantal._typing import Array

_Terms = tuple[Array, Array, Array]


def _log_logistic_cdf(x: Array) -> _Terms:
    e = np.exp(-np.abs(x))
    larger = 1 / (1 + e)
    smaller = e * larger
    return np.minimum(x, 0) - np.log1p(e), np.where(x < 0, larger, smaller), smaller * larger


def _log_normal_cdf(x: Array) -> _Terms:
    from scipy.special import erfcx, log_ndtr

    slope = np.sqrt(2 / np.pi) / erfcx(-x / np.sqrt(2))
    excess = slope + x
    # That sum cancels far to the left, where Laplace's continued fraction is quick.
    if (far := x < -20).any():
        t, fraction = -x[far], np.zeros(1)
        for depth in range(12, 0, -1):
            fraction = depth / (t + fraction)
        excess[far] = fraction
    return log_ndtr(x), slope, slope * excess


def _log_gumbel_cdf(x: Array) -> _Terms:
    """log(1 - exp(-exp(x))). Below -40 that is x to the last bit, and above 7 it is 0."""
    inner = np.clip(x, -40, 7)
    rate = np.exp(inner)
    value = np.where(rate > 0.7, np.log1p(-np.exp(-rate)), np.log(-np.expm1(-rate)))
    slope = rate * np.exp(-rate) / -np.expm1(-rate)
    small = np.exp(np.minimum(x, 0))
    series = small / 2 + small**2 / 12 - small**4 / 720 + small**6 / 30240 - small**8 / 1209600
    excess = np.where(rate < 0.1, series, slope + rate - 1)
    return value + np.minimum(x - inner, 0), slope, slope * excess


class Link(NamedTuple):
    """A distribution function F: ``"logit"``, ``"probit"`` or ``"cloglog"``."""

    name: str

    @property
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is a ratio of."""
        return {"logit": "odds", "cloglog": "hazard"}.get(self.name)

    @property
    def sensitivity(self) -> float:
        """`Family.sensitivity`. A thin tail's curvature falls faster, as where events are rare."""
        return 1.0 if self.name == "logit" else 3.0

    def log_chance(self, k: int, eta: Array, happens: Array | bool) -> Jet:
        """Log F(eta) where the event `happens`, and log(1 - F(eta)) elsewhere."""
        if self.name == "cloglog":
            rate = np.exp(eta)
            sides = zip(_log_gumbel_cdf(eta), (-rate, -rate, rate), strict=True)
            return Jet.of_one(k, *(np.where(happens, yes, no) for yes, no in sides))
        sign = 2.0 * happens - 1
        log_cdf = _log_logistic_cdf if self.name == "logit" else _log_normal_cdf
        value, slope, curvature = log_cdf(sign * eta)
        return Jet.of_one(k, value, sign * slope, curvature)

    def log_cdf(self, argument: Jet) -> Jet:
        """Return log F(argument), for a symmetric F."""
        log_cdf = _log_logistic_cdf if self.name == "logit" else _log_normal_cdf
        value, slope, curvature = log_cdf(argument.value)
        return argument.chain(value, slope, -curvature)

    def chance(self, k: int, eta: Array, happens: bool) -> Quantity:
        """F(eta), or else 1 - F(eta) for a symmetric F, as something to predict."""
        argument = Jet.predictor(k, eta) if happens else Jet.predictor(k, eta).scaled(-1)
        return Quantity(argument, self.cdf, self.log_chance(k, eta, happens), True)

    def cdf(self, eta: Array) -> Array:
        """F(eta)."""
        if self.name == "cloglog":
            return np.asarray(-np.expm1(-np.exp(eta)))
        if self.name == "logit":
            e = np.exp(-np.abs(eta))
            return np.asarray(np.where(eta < 0, e, 1) / (1 + e))
        from scipy.special import ndtr

        return np.asarray(ndtr(eta))

    def express_cdf(self, eta: Symbol) -> Symbol:
        """F(eta), as a symbol."""
        if self.name == "cloglog":
            return -f.expm1(-f.exp(eta))
        return f.expit(eta) if self.name == "logit" else f.ndtr(eta)

    def express_log_cdf(self, eta: Symbol) -> Symbol:
        """Its logarithm, for a symmetric F."""
        return -f.softplus(-eta) if self.name == "logit" else f.log_ndtr(eta)

    def quantile(self, p: Array) -> Array:
        """The inverse of F."""
        if self.name == "probit":
            from scipy.special import ndtri

            return np.asarray(ndtri(p))
        return np.asarray(np.log(p / (1 - p) if self.name == "logit" else -np.log1p(-p)))


LOGIT = Link("logit")
