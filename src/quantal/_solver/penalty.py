"""A likelihood times a prior."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from quantal._design.matrix import Matrix
from quantal._engine.layout import Layout
from quantal._engine.split import Sweeper
from quantal._solver.objective import Likelihood, Point, Wanted
from quantal._typing import Array


class Prior(NamedTuple):
    """Each of ``combinations @ natural + shifts`` has a t density, raised to its power."""

    combinations: Any  # a SciPy sparse array
    shifts: Array
    powers: Array
    df: float
    sensitivity: float

    def at(self, layout: Layout, theta: Array, is_convex: bool = False) -> Point:
        """Its logarithm, for a working layout that keeps all the columns.

        If `is_convex`, the matrix is that of the normal prior with the same slope there.
        """
        rows = self.combinations[:, : layout.n_params]
        u = rows @ layout.transform(theta) + self.shifts
        if self.df == math.inf:
            values, precision, bend = -(u**2) / 2, np.ones(len(u)), np.ones(len(u))
        else:
            values = -(self.df + 1) / 2 * np.log1p(u**2 / self.df)
            precision = (self.df + 1) / (self.df + u**2)
            bend = precision * (1 if is_convex else (self.df - u**2) / (self.df + u**2))
        pulls, weights = -self.powers * precision * u, (self.powers * bend)[:, None]
        if any(basis.transform is not None for basis in layout.bases):
            # Before the product, which would otherwise be as ill-conditioned as the raw columns.
            rows = rows @ layout.transform(np.eye(len(theta)))
            matrix = rows.T @ (rows * weights)
        else:
            matrix = (rows.T @ (rows * weights)).toarray()
        return Point(theta, float(np.sum(self.powers * values)), rows.T @ pulls, matrix)


class Posterior(Likelihood):
    """On a `share` of the rows, the prior has that share of its weight.

    Least squares has its variance concentrated out.
    """

    def __init__(
        self,
        kernel: Sweeper,
        layout: Layout,
        size: float,
        weight_unit: float,
        designs: Sequence[Matrix],
        prior: Prior,
        share: float,
    ) -> None:
        super().__init__(kernel, layout, size, weight_unit, designs)
        self._prior, self._weight, self._total = (
            prior,
            share * weight_unit,
            share * size * weight_unit,
        )
        self._has_variance, self._variance, self.quadratic = self.quadratic, 1.0, False
        self.concave &= prior.df == math.inf
        self.sensitivity = max(self.sensitivity, prior.sensitivity)

    def evaluate(self, theta: Array, matrix: Wanted) -> Point:
        _, value, score, information = super().evaluate(theta, matrix)
        if self._has_variance:
            self._variance = variance = max(-2 * value / self._total, 1e-300)
            value, score = -self._total / 2 * math.log(variance), score / variance
            information = None if information is None else information / variance
        prior, weight = self._prior.at(self.layout, theta), self._weight
        if information is not None:
            information = information + weight * np.asarray(prior.matrix)
        return Point(theta, value + weight * prior.value, score + weight * prior.score, information)

    def movement(self, point: Point, step: Array) -> float:
        return super().movement(point, step) / math.sqrt(self._variance)

    def exact_information(self, theta: Array) -> Array:
        return np.asarray(self.evaluate(theta, "observed").matrix)

    def loglike_and_information(
        self, point: Point, theta: Array, value: float
    ) -> tuple[float, Array]:
        assert point.matrix is not None
        if not self._has_variance:
            return value - self._weight * self._prior.at(self.layout, theta).value, point.matrix
        information = self.exact_information(theta)
        return -self._total * self._variance / 2, self._variance * information
