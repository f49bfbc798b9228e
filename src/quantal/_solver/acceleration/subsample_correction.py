"""Newton's steps on many rows, corrected for what a sample shows of the higher derivatives.

A step s from a point with information H misses by about the inverse of H times the remainder

    r = g(theta + s) - g(theta) + H s,

which is a sum over rows. A sample estimates it to a few per cent, and likewise the change in H. So
the step lands some twenty times as near, and the next sweep often needs only the score.
"""

import math
from typing import NamedTuple

import numpy as np

from quantal._engine.cholesky import Cholesky
from quantal._solver.directions import Direction, MatrixRule
from quantal._solver.objective import Likelihood, Objective, Point, Wanted
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# With a larger share of the rows, or dearer factorisations, the guidance costs what it saves.
_MIN_SCALE, _MAX_PARAMETERS = 10, 150
# The usual relative error of what the sample shows.
_SAMPLING_ERROR = 0.06
# Later steps point where the likelihood bends most: up to this many times as much as the first.
_LATER_BEND = 5.0


class Subsample(NamedTuple):
    """The objective on a sample of `n_rows` rows, and any point at which it is known."""

    objective: Objective
    n_rows: int
    point: Point | None = None


class GuidedRule(MatrixRule):
    """The subsample's sample has one row in `scale` of `whole`. Sweeps give a `matrix`."""

    def __init__(
        self, whole: Objective, subsample: Subsample, scale: float, matrix: Wanted, tolerance: float
    ) -> None:
        super().__init__("newton", matrix, is_newton=True)
        self._whole, self._guide, self._scale, self._kind = whole, subsample, scale, matrix
        self._last_movement = tolerance / whole.sensitivity
        self._forecast: Array | None = None
        # The last correction's length, over the square of its step's.
        self._bend = math.inf

    def direction(self, point: Point) -> Direction:
        matrix = self._forecast if point.matrix is None else point.matrix
        plain, self.matrix = super().direction(point._replace(matrix=matrix)), self._kind
        step, gain = plain.step, float(point.score @ plain.step)
        if not (isinstance(plain.factor, Cholesky) and gain > 0):
            return plain
        movement = self._whole.movement(point, step)
        if _LATER_BEND * self._bend * math.sqrt(gain) * movement < self._last_movement:
            return plain

        sample, _, near = self._guide
        if near is None or not np.array_equal(near.theta, point.theta):
            near = sample.evaluate(point.theta, self._kind)
        far = sample.evaluate(point.theta + step, self._kind)
        assert near.matrix is not None
        assert far.matrix is not None
        factor = Cholesky.of(plain.factor.matrix + self._scale * (far.matrix - near.matrix))
        if factor is None:
            return plain
        remainder = self._scale * (far.score - near.score + near.matrix @ step)
        correction = factor.solve(remainder)
        share = math.sqrt(abs(float(correction @ remainder)) / gain)
        if not share < 0.5:
            return plain
        self._bend, self._forecast = share / math.sqrt(gain), factor.matrix
        # The next step is the sample's error in this one, and is taken with a like error in H.
        if 2 * movement * (_SAMPLING_ERROR * share) ** 2 < self._last_movement:
            self.matrix = None
        return Direction(step + correction, plain.factor)


def guided(
    rule: MatrixRule, task: Task, settings: Settings, whole: Likelihood, subsample: Subsample | None
) -> MatrixRule:
    """The same rule with a sample's guidance, if it is Newton's and has much to gain."""
    layout = whole.layout
    if subsample is None or not rule.is_newton or whole.quadratic or layout.family.jeffreys_penalty:
        return rule
    if (
        scale := len(task.rows) / subsample.n_rows
    ) < _MIN_SCALE or layout.n_params > _MAX_PARAMETERS:
        return rule
    return GuidedRule(whole, subsample, scale, rule.matrix, settings.tolerance)
