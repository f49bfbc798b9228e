"""Preconditioned conjugate gradients for several right-hand sides, and a sparse preconditioner."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from quantal._floats import TINY
from quantal._typing import Array

Operator: TypeAlias = Callable[[Array], Array]

_MAX_STEPS = 20_000
# The rate of convergence is judged after this many steps.
_TRIAL_STEPS = 4
# A residual that has not fallen yet counts as having done so by this, lest infinity meet 0.
_LEAST_PROGRESS = 1e-9
# A factorisation may take this many multiplications, and hold this many numbers.
_MAX_WORK, _MAX_FILL = 3e9, 2e7
# A level that meets this many others, times the root of their number, is a hub, as in AMD ordering.
_HUB_DEGREE = 10


def _dots(a: Array, b: Array) -> Array:
    # Not by BLAS, whose threads would go on spinning through the next pass.
    return np.asarray(np.einsum("ij,ij->j", a, b))


class Iterate:
    """A solution so far. A column is done once its squared residual, by `scale`, meets a goal."""

    def __init__(self, right: Array, scale: Array, accuracy: float, floors: Array) -> None:
        self.solution, self._residual, self._scale = np.zeros_like(right), right, scale[:, None]
        self._goals = np.maximum(accuracy**2 * self._sizes(), floors) + TINY
        self.is_definite = True

    def _sizes(self) -> Array:
        return _dots(self._residual * self._scale, self._residual)

    def improve(self, multiply: Operator, precondition: Operator, patience: float) -> bool:
        """False if, at the rate so far, it would need more than `patience` steps."""
        direction, last, first = np.zeros_like(self.solution), np.ones(len(self._goals)), 0.0
        for n_steps in range(_MAX_STEPS):
            excess = self._sizes() / self._goals
            if not (is_active := excess > 1).any():
                return True
            left = float(np.log(excess[is_active].max()))
            first = first or left
            progress = max(first - left, _LEAST_PROGRESS)
            if n_steps >= _TRIAL_STEPS and n_steps * first > patience * progress:
                return False
            smoothed = precondition(self._residual)
            current = _dots(smoothed, self._residual)
            direction *= np.where(is_active, current / last, 0)
            direction += smoothed
            product = multiply(direction)
            curvature = _dots(direction, product)
            # A column that meets no upward curvature stops where it is, which is still uphill.
            if (is_flat := is_active & ~(curvature > 0)).any():
                self.is_definite, self._goals[is_flat] = False, np.inf
            lengths = np.where(is_active & ~is_flat, current / curvature, 0)
            self.solution += lengths * direction
            self._residual -= lengths * product
            last = current
        return False


def factor_if_cheap(matrix: Any) -> Operator | None:
    """Solves with a sparse positive definite matrix; None if its factor might fill in too much.

    Poorly connected data is long and thin, so some order gives it a narrow envelope, and that
    bounds the work beforehand. Levels that meet many others, such as years, go last.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import splu

    size = matrix.shape[0]
    is_hub = np.diff(matrix.indptr) > _HUB_DEGREE * np.sqrt(size)
    if len(order := np.flatnonzero(~is_hub)):
        order = order[reverse_cuthill_mckee(matrix[order][:, order], symmetric_mode=True)]
    order = np.concatenate([order, np.flatnonzero(is_hub)])
    matrix = matrix[order][:, order]
    firsts = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    heights = np.cumsum(np.bincount(firsts, minlength=size) - 1.0)
    if np.square(heights).sum() > _MAX_WORK or heights.sum() > _MAX_FILL:
        return None
    try:
        factor = splu(matrix.tocsc(), "NATURAL", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    back = np.argsort(order)
    return lambda right: np.ascontiguousarray(factor.solve(right[order])[back])
