"""The coefficients that a penalty applies to."""

from typing import NamedTuple

import numpy as np

from quantal._engine.layout import Layout
from quantal._typing import Array


class ElasticPenalty(NamedTuple):
    """``lasso @ abs(z) + ridge @ z**2 / 2``, for coordinates z. An infinite lasso means 0."""

    lasso: Array
    ridge: Array

    def at(self, z: Array) -> float:
        """Its value."""
        size = np.abs(z[used := np.flatnonzero(z != 0)])
        return float(np.sum((self.lasso[used] + self.ridge[used] * size / 2) * size))

    def gain(self, score: Array, z: Array, end: Array, at: Array | None = None) -> float:
        """What a step from z to `end` gains to first order, given the score at z or `at` a point.

        At a surrogate's maximum, it bounds the step's squared length.
        """
        moved = np.flatnonzero(end != z)
        old, new = z[moved], end[moved]
        smooth = (score[moved] - self.ridge[moved] * (old if at is None else at[moved])) * (
            new - old
        )
        return float(np.sum(smooth - self.lasso[moved] * (abs(new) - abs(old))))


class Coordinates:
    """The natural parameters; or if they are `symmetric`, an equation for every level.

    The base's equation then comes last, and the parameters are the others' differences from it.
    """

    def __init__(self, layout: Layout, symmetric: bool) -> None:
        self._n_equations, self.n_params = len(layout.equations), layout.n_params
        self.is_symmetric, self._base = symmetric, getattr(layout.family, "base", 0)
        base = layout.column_of[layout.equations[0].params] if symmetric else np.empty(0, int)
        self.column_of = np.concatenate([layout.column_of, base])

    def __len__(self) -> int:
        return len(self.column_of)

    def natural(self, z: Array) -> Array:
        """The parameters."""
        if not self.is_symmetric:
            return z
        return np.asarray(z[: self.n_params] - np.tile(z[self.n_params :], self._n_equations))

    def by_level(self, z: Array, is_free: Array) -> Array:
        """Symmetric coordinates with a row for each level; free columns are centred."""
        table = z.reshape(self._n_equations + 1, -1)
        table = np.insert(table[:-1], self._base, table[-1], axis=0)
        return np.asarray(table - is_free * table.mean(axis=0))

    def anchored(self, penalty: ElasticPenalty) -> ElasticPenalty:
        """With no penalty to settle a column's common level, the base keeps its 0."""
        is_base = np.arange(len(self)) >= self.n_params
        is_held = is_base & (penalty.lasso == 0) & (penalty.ridge == 0)
        return penalty._replace(lasso=np.where(is_held, np.inf, penalty.lasso))

    def pull_back(self, derivatives: Array) -> Array:
        """From derivatives by some columns' parameters, along the first axis, to those by z."""
        if not self.is_symmetric:
            return derivatives
        by_equation = derivatives.reshape(self._n_equations, -1, *derivatives.shape[1:])
        return np.concatenate([derivatives, -by_equation.sum(axis=0)])
