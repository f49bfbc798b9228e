"""A quadratic that stands in for the likelihood on a working set of coordinates."""

import numpy as np

from quantal import _core
from quantal._engine.cholesky import Cholesky
from quantal._solver.penalized.coordinates import Penalty
from quantal._typing import Array

# Above this order a factor is too dear to renew for every change in the ridge.
_CHEAP_ORDER = 300
_STALE_RIDGE = 1.3
# Many sweeps follow each factor, and LAPACK's spinning threads would slow them.
_LAPACK_ABOVE = 1500


class Surrogate:
    """The `information` at some earlier point. It only steers, and is kept while it serves.

    `damping` is added to its diagonal, so that aliased columns need no other care.
    """

    def __init__(self, members: Array, information: Array, damping: Array) -> None:
        self.members, self._matrix = members, np.ascontiguousarray(information)
        self.diagonal, self._damping = information.diagonal().copy(), damping
        self._ridge: Array | None = None
        self._active, self._n_active = np.empty(len(members), np.int32), 0
        self._upper = np.empty(information.shape)

    def _factorize(self, ridge: Array, active: Array) -> None:
        self._ridge = ridge
        self._matrix.flat[:: len(ridge) + 1] = self.diagonal + self._damping + ridge
        # If the likelihood is not concave here, the core builds a factor and raises the diagonal.
        factor = Cholesky.of(self._matrix[np.ix_(active, active)], _LAPACK_ABOVE)
        self._n_active = n = 0 if factor is None else len(active)
        if factor is not None:
            self._active[:n], self._upper[:n, :n] = active, factor.lower.T

    def best(self, z: Array, score: Array, penalty: Penalty) -> Array:
        """The maximum of the quadratic with this score at z, less the penalty."""
        own = z[self.members]
        lasso, ridge = penalty.lasso[self.members], penalty.ridge[self.members]
        slack = 1 if len(own) <= _CHEAP_ORDER else _STALE_RIDGE
        if (old := self._ridge) is None or ((old > slack * ridge) | (ridge > slack * old)).any():
            self._factorize(ridge, np.flatnonzero((own != 0) | (lasso == 0)))
        self._n_active = _core.solve_lasso(
            self._matrix, self._active, self._n_active, self._upper,
            score[self.members] - ridge * own, lasso, own,
        )  # fmt: skip
        result = z.copy()
        result[self.members] = own
        return result

    def bend(self, step: Array) -> Array:
        """How far the members' score falls along a step; 0 for the other coordinates."""
        own, result = step[self.members], np.zeros(len(step))
        # Not by BLAS, whose threads would go on spinning through the next sweep.
        result[self.members] = np.einsum("ij,j->i", self._matrix, own) - self._ridge * own
        return result
