"""A likelihood with Jeffreys' penalty: half the log-determinant of the information."""

import math
from functools import partial, reduce

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import Cholesky
from quantal._engine.layout import Layout
from quantal._engine.reference import Block
from quantal._engine.requests import SweepRequest
from quantal._engine.split import Sweeper
from quantal._solver.objective import Likelihood, Point, Wanted
from quantal._typing import Array

# The exact Hessian needs an array of the number of parameters cubed.
_MAX_EXACT_PARAMETERS = 200
# Where the penalty adds less than this share to the curvature, that can be approximate.
_SLIGHT_SHARE = 0.05
# A fit that needs more evaluations than this is slow for want of the exact Hessian.
_PATIENCE = 6
_BLOCK_CELLS, _FEWEST_BLOCK_ROWS = 1 << 20, 32


def _higher_derivatives(layout: Layout, theta: Array, whitening: Array, rows: Rows) -> Array:
    """Side by side: the fourth derivatives, traced over two whitened axes, and the third ones."""
    n = len(theta)
    sums = np.zeros((n, n + n * n))
    for _, part in rows.blocks(max(_BLOCK_CELLS // n**2, _FEWEST_BLOCK_ROWS)):
        block = Block(part, layout, theta)
        _, first, second = layout.family.curvature_derivatives(block.eta, block.trials)
        x, z = block.x[0], block.x[0] @ whitening
        sums[:, :n] += x.T @ (x * block.weigh(second * np.square(z).sum(axis=1))[:, None])
        squares = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)
        sums[:, n:] += (x * block.weigh(first)[:, None]).T @ squares
    return sums


class JeffreysLikelihood(Likelihood):
    """Each evaluation sweeps twice: for the information, and then for the leverages."""

    def __init__(
        self, kernel: Sweeper, layout: Layout, size: float, weight_unit: float, rows: AnyRows
    ) -> None:
        super().__init__(kernel, layout, size, weight_unit, rows.excerpt.designs)
        self._rows, self._n_evaluations = rows, 0
        # The penalty is that of the natural parameters, with weights of mean 1.
        transform = layout.bases[0].transform
        log_scale = 0 if transform is None else np.log(np.abs(transform.diagonal())).sum()
        self._constant = -float(log_scale) - layout.n_params * math.log(weight_unit) / 2

    def restart(self) -> None:
        self._n_evaluations = 0

    def _plain(self, theta: Array) -> tuple[Point, Cholesky | None]:
        point = super().evaluate(theta, "observed")
        assert point.matrix is not None
        return point, Cholesky.of(point.matrix)

    def _whitening(self, factor: Cholesky) -> Array:
        return factor.whitening * math.sqrt(self.weight_unit)

    def _penalty(self, factor: Cholesky) -> float:
        return self.weight_unit * (factor.log_determinant / 2 + self._constant)

    def evaluate(self, theta: Array, matrix: Wanted) -> Point:
        plain, factor = self._plain(theta)
        if factor is None:
            return plain._replace(value=-math.inf)
        self._n_evaluations += 1
        # The curvature of the enlarged rows is enough, unless the fit proves slow.
        exact = self._n_evaluations > _PATIENCE and len(theta) <= _MAX_EXACT_PARAMETERS
        matrix = "observed" if matrix == "single" else matrix
        sweep = self.kernel.sweep(theta, SweepRequest(matrix, self._whitening(factor)))
        point = Point(theta, plain.value + self._penalty(factor), sweep.score, sweep.matrix)
        if matrix == "observed" and exact and sweep.matrix is not None:
            added = np.abs(factor.whitening.T @ (sweep.matrix - factor.matrix) @ factor.whitening)
            if added.max() > _SLIGHT_SHARE / len(theta):
                point = point._replace(matrix=self._exact(theta, factor))
        return point

    def _exact(self, theta: Array, factor: Cholesky) -> Array:
        """Minus the Hessian, in which the penalty brings the likelihood's next two derivatives."""
        sums = self._rows.collect(
            partial(_higher_derivatives, self.layout, theta, factor.whitening)
        )
        fourth, third = np.hsplit(reduce(np.add, sums), [len(theta)])
        return np.asarray(factor.matrix + self.weight_unit * (third @ third.T - fourth) / 2)

    def _factor(self, theta: Array) -> Cholesky:
        if (factor := self._plain(theta)[1]) is None:
            raise ValueError("The penalty is not defined here, as the information is singular.")
        return factor

    def row_whitening(self, theta: Array) -> Array | None:
        return self._whitening(self._factor(theta))

    def exact_information(self, theta: Array) -> Array:
        return self._exact(theta, self._factor(theta))

    def loglike_and_information(
        self, point: Point, theta: Array, value: float
    ) -> tuple[float, Array]:
        plain, _ = self._plain(theta)
        assert plain.matrix is not None
        return plain.value, plain.matrix
