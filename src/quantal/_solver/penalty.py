"""Smooth penalties, and how one is added to a likelihood."""

import math
from typing import Any, Protocol

import numpy as np

from quantal._engine.layout import Layout
from quantal._floats import TINY
from quantal._solver.objective import Likelihood, Point, Wanted
from quantal._typing import Array


class Penalty(Protocol):
    """A smooth term in the parameters, which gives the coefficients that it reaches a maximum."""

    @property
    def is_partial(self) -> bool:
        """Whether it leaves some coefficients alone, which may then be aliased or diverge."""

    @property
    def shares_scale(self) -> bool:
        """In least squares: whether it is added to the squares, and not to their logarithm."""

    def settled(self, natural: Layout, design: int) -> tuple[int, ...]:
        """The columns of a design that it reaches."""

    @property
    def concave(self) -> bool:
        """Whether it is, everywhere."""

    @property
    def sensitivity(self) -> float:
        """Its Hessian's relative change, when a predictor moves by 1."""

    def at(self, layout: Layout, theta: Array) -> Point:
        """What is added, with its gradient and minus its Hessian."""

    def precision(self, layout: Layout, theta: Array) -> Array:
        """The variance of that gradient, which a sandwich adds to that of the score."""


class Penalization:
    """Turns points of a log-likelihood into those of what is maximised. Here, they are the same."""

    is_identity = True
    # Whether least squares is still solved by one step.
    keeps_squares = True
    concave = True
    sensitivity = 0.0
    # What the last point's log-likelihood and its derivatives were divided by.
    scale = 1.0

    def apply(self, point: Point) -> Point:
        """The objective, from the log-likelihood."""
        return point

    def undo(self, theta: Array, value: float, matrix: Array) -> tuple[float, Array]:
        """From the objective and its matrix: the log-likelihood, and that matrix on its scale."""
        return value, matrix


class AddedPenalty(Penalization):
    """A penalty times a `weight`. Rows of this `total` weight have any scale concentrated out."""

    is_identity = False

    def __init__(self, penalty: Penalty, layout: Layout, weight: float, total: float) -> None:
        self._penalty, self._layout, self._weight, self._total = penalty, layout, weight, total
        self.concave, self.sensitivity = penalty.concave, penalty.sensitivity
        self.keeps_squares = penalty.shares_scale

    def _concentrated(self, point: Point) -> Point:
        if not self._layout.family.estimates_scale:
            return point
        theta, value, score, matrix = point
        self.scale = scale = max(-2 * value / self._total, TINY)
        matrix = None if matrix is None else matrix / scale
        return Point(theta, -self._total / 2 * math.log(scale), score / scale, matrix)

    def apply(self, point: Point) -> Point:
        if self._penalty.shares_scale:
            return self._concentrated(self._added(point))
        return self._added(self._concentrated(point))

    def _added(self, point: Point) -> Point:
        theta, value, score, matrix = point
        term, weight = self._penalty.at(self._layout, theta), self._weight
        if matrix is not None:
            matrix = matrix + weight * np.asarray(term.matrix)
        return Point(theta, value + weight * term.value, score + weight * term.score, matrix)

    def undo(self, theta: Array, value: float, matrix: Array) -> tuple[float, Array]:
        term = self._weight * self._penalty.at(self._layout, theta).value
        if not self._layout.family.estimates_scale:
            return value - term, matrix
        within, without = (term, 0) if self._penalty.shares_scale else (0, term)
        scale = math.exp(-2 * (value - without) / self._total)
        return -self._total * scale / 2 - within, scale * matrix


class PenalizedLikelihood(Likelihood):
    """A `Likelihood`, made from the other arguments, with a penalty."""

    def __init__(self, penalization: Penalization, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._penalization = penalization
        self._estimates_scale = False
        self.constant_hessian &= penalization.keeps_squares
        self.concave &= penalization.concave
        self.sensitivity = max(self.sensitivity, penalization.sensitivity)

    def evaluate(self, theta: Array, matrix: Wanted) -> Point:
        return self._penalization.apply(super().evaluate(theta, matrix))

    def predictor_change(self, point: Point, step: Array) -> float:
        return super().predictor_change(point, step) / math.sqrt(self._penalization.scale)

    def exact_information(self, theta: Array) -> Array:
        return np.asarray(self.evaluate(theta, "observed").matrix)

    def loglike_and_information(
        self, point: Point, theta: Array, value: float
    ) -> tuple[float, Array]:
        assert point.matrix is not None
        return self._penalization.undo(theta, value, point.matrix)
