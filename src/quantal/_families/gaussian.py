"""Least squares: log L = -(y - eta)^2 / 2. The variance is estimated afterwards."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantal._families.family import Family, Quantity, Starter, Twin
from quantal._families.jet import Jet
from quantal._symbols.symbol import Symbol
from quantal._typing import Array


@dataclass(frozen=True)
class Gaussian(Family):
    """The linear model, with unit variance."""

    kind = "continuous"
    constant_hessian = estimates_scale = True

    @property
    def is_glm(self) -> bool:
        return True

    @property
    def has_canonical_link(self) -> bool:
        return True

    @property
    def twin(self) -> Twin:
        return Twin("gaussian")

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        residual = y - eta[0]
        return Jet.of_one(0, -0.5 * residual**2, residual, np.ones(len(y)))

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        return Quantity.real(Jet.predictor(0, eta[0]))

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        return eta[0]

    def variance(self, eta: Array) -> Array:
        return np.ones(eta.shape[1])

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        return np.asarray(rng.normal(eta[0]))

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        yield [starter.zeros(0)]
