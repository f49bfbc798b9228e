"""Poisson counts with mean mu = exp(eta): log L = y eta - mu - log y!."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._families.family import Family, Quantity, Starter
from quantal._families.jet import Jet, times
from quantal._typing import Array


def log_factorial(y: Array) -> Array:
    """Log Gamma(y + 1), from a table where that is quicker."""
    from scipy.special import gammaln

    top = y.max(initial=0)
    if top < len(y) and ((whole := y.astype(np.intp)) == y).all():
        return np.asarray(gammaln(np.arange(top + 1) + 1)[whole])
    return np.asarray(gammaln(y + 1))


def start_log_mean(starter: Starter, equation: int, weights: Array | float = 1.0) -> Array:
    """Least squares for log y, weighted as in a first step of Fisher scoring from mu near y."""
    y = starter.y
    used = starter.weights * weights
    # Counts are shrunk towards their mean by an amount that also suits outcomes far below 1.
    mean = y + min(0.5, float(np.average(y, weights=used)) or 0.5) if used.any() else y + 0.5
    return starter.regress(equation, np.log(mean) + (y - mean) / mean, mean * weights)


@dataclass(frozen=True)
class Poisson(Family):
    """The Poisson model, which is also a pseudo-likelihood for any non-negative outcome."""

    kind = "count"
    quantities = ("mean", "linear", "prob", "prob-zero")

    @property
    def kernel(self) -> tuple[str, ...]:
        return "poisson", "logit"

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        mu = np.exp(eta[0])
        return Jet.of_one(0, y * eta[0] - log_factorial(y) - mu, y - mu, mu)

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which.startswith("prob"):
            return Quantity.probability(self.loglike(np.full(eta.shape[1], level * 1.0), eta, None))
        linear = Jet.predictor(0, eta[0])
        return Quantity.real(linear) if which == "linear" else Quantity.positive(linear)

    def n_levels(self, which: str) -> int | None:
        return None if which == "prob" else 0

    def variance(self, eta: Array) -> Array:
        return np.asarray(np.exp(eta[0]))

    def saturated(self, y: Array, eta: Array, trials: Array | None) -> Array:
        return np.asarray(times(y, np.log(y)) - y - log_factorial(y))

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        yield [start_log_mean(starter, 0)]
