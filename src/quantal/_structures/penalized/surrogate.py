"""A quadratic that stands in for the likelihood on a working set of coordinates."""

import numpy as np

from quantal import _core
from quantal._engine.cholesky import Cholesky
from quantal._structures.penalized.coordinates import ElasticPenalty
from quantal._typing import Array

# Above this order a factor is too dear to renew for every change in the ridge.
_CHEAP_ORDER = 300
# It is then renewed when the ridge has changed by this factor, which costs a step or two.
_STALE_RIDGE = 1.3
# Shares of the sizes that are tried in turn: fast while they are too small to change a step, and
# then slowly. Beyond the last, no step would move at all.
_LEAST_SHARE, _FELT_SHARE, _MAX_SHARE, _FAST_GROWTH, _SLOW_GROWTH = 1e-11, 1e-7, 1e6, 100, 5
# Many sweeps follow each factor, and LAPACK's spinning threads would slow them.
_LAPACK_ABOVE = 1500


class Surrogate:
    """The `information` at some earlier point. It only steers, and is kept while it serves.

    `damping` is added to its diagonal, so that aliased columns need no other care. Where the
    likelihood is not concave, so is as small a share of the `sizes` as makes the quadratic so.
    """

    def __init__(self, members: Array, information: Array, damping: Array, sizes: Array) -> None:
        self.members, self._matrix = members, np.ascontiguousarray(information)
        self._diagonal, self._sizes, self._share = abs(information.diagonal()) + damping, sizes, 0.0
        self._ridge = self._added = np.full(len(members), np.inf)
        self._active, self._upper = np.empty(len(members), np.int32), np.empty(information.shape)
        self._n_active: int | None = None

    def _factorize(self, ridge: Array, active: Array) -> int | None:
        self._ridge, self._added = ridge, ridge + self._share * self._sizes
        self._matrix.flat[:: len(ridge) + 1] = self._diagonal + self._added
        if (factor := Cholesky.of(self._matrix[np.ix_(active, active)], _LAPACK_ABOVE)) is None:
            return None
        n = len(active)
        self._active[:n], self._upper[:n, :n] = active, factor.lower.T
        return n

    def best(self, z: Array, score: Array, penalty: ElasticPenalty) -> Array | None:
        """The maximum of the quadratic with this score at z, less the penalty; if there is one."""
        lasso, ridge = penalty.lasso[self.members], penalty.ridge[self.members]
        slack = 1 if len(ridge) <= _CHEAP_ORDER else _STALE_RIDGE
        size = self._n_active
        if ((self._ridge > slack * ridge) | (ridge > slack * self._ridge)).any():
            size = None
        while self._share < _MAX_SHARE:
            own = z[self.members]
            if size is None:
                size = self._factorize(ridge, np.flatnonzero((own != 0) | (lasso == 0)))
            if size is not None:
                slope = score[self.members] - ridge * own
                size = _core.solve_lasso(
                    self._matrix, self._active, size, self._upper, slope, lasso, own
                )
            if size is not None:
                self._n_active, result = size, z.copy()
                result[self.members] = own
                return result
            growth = _SLOW_GROWTH if self._share > _FELT_SHARE else _FAST_GROWTH
            self._share = max(self._share * growth, _LEAST_SHARE)
        return None

    def score_fall(self, step: Array) -> Array:
        """How far the members' score falls along a step; 0 for the other coordinates."""
        own, result = step[self.members], np.zeros(len(step))
        # Not by BLAS, whose threads would go on spinning through the next sweep.
        result[self.members] = np.einsum("ij,j->i", self._matrix, own) - self._added * own
        return result
