"""Chebyshev's correction to Newton's step, for likelihoods whose sweeps are dear."""

import math

from quantal._solver.directions import Direction
from quantal._solver.objective import Point
from quantal._typing import Array

# A longer correction, as a share of the step, shows that the third derivative is not enough.
_MAX_SHARE = 0.2


def chebyshev_step(before: Point, point: Point, direction: Direction) -> Array:
    """Successive steps point much the same way, so two Hessians give the third derivative."""
    assert point.matrix is not None
    assert before.matrix is not None
    (step, factor), last = direction, point.theta - before.theta
    pushed = point.matrix @ last
    share = float(pushed @ step) / (float(pushed @ last) or math.inf)
    remainder = (point.matrix - before.matrix) @ (share * (step - share / 2 * last))
    correction = factor.solve(remainder)
    is_small = correction @ remainder < _MAX_SHARE**2 * (step @ point.score)
    return step - correction if is_small else step
