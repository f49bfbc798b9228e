"""Newton's steps on many rows, corrected for what a sample shows of the higher derivatives.

A step s from a point with information H misses by about the inverse of H times the remainder

    r = g(theta + s) - g(theta) + H s,

which is a sum over rows. A sample estimates it to a few per cent, and likewise the change in H. So
the step lands some twenty times as near, and the next sweep often needs only the score.
"""

import math
from typing import NamedTuple

import numpy as np

from quantal._devices import DEVICES
from quantal._engine.cholesky import Cholesky
from quantal._solver.acceleration.single_precision import NearlyNewton
from quantal._solver.directions import Direction, StepRule
from quantal._solver.objective import Likelihood, Objective, Point, Wanted
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# With a larger share of the rows, or dearer factorisations, the correction costs what it saves.
_MIN_SCALE, _MAX_PARAMETERS = 10, 150
# The usual relative error of what the subsample shows.
_SAMPLING_ERROR = 0.06
# Later steps point where the third derivative is largest: up to this many times the first's.
_LATER_CURVATURE = 5.0
# A longer correction, as a share of the step, shows that the subsample is not to be trusted.
_MAX_SHARE = 0.5


class Subsample(NamedTuple):
    """The objective on `n_rows` of the rows, and any point at which it is known."""

    objective: Objective
    n_rows: int
    point: Point | None = None


class CorrectedRule(NearlyNewton):
    """The subsample has one row in `scale` of the `whole`. Sweeps give a `matrix`."""

    def __init__(
        self, whole: Objective, subsample: Subsample, scale: float, matrix: Wanted, tolerance: float
    ) -> None:
        super().__init__("newton", matrix)
        self._whole, self._subsample, self._scale, self._kind = whole, subsample, scale, matrix
        self._last_change = tolerance / whole.sensitivity
        self._forecast: Array | None = None
        # The last correction's length, over the square of its step's.
        self._curvature = math.inf

    def direction(self, point: Point) -> Direction:
        matrix = self._forecast if point.matrix is None else point.matrix
        plain, self.matrix = super().direction(point._replace(matrix=matrix)), self._kind
        step, gain = plain.step, float(point.score @ plain.step)
        if not (isinstance(plain.factor, Cholesky) and gain > 0):
            return plain
        change = self._whole.predictor_change(point, step)
        if _LATER_CURVATURE * self._curvature * math.sqrt(gain) * change < self._last_change:
            return plain

        sample, _, near = self._subsample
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
        if not share < _MAX_SHARE:
            return plain
        self._curvature, self._forecast = share / math.sqrt(gain), factor.matrix
        # The next step is the sample's error in this one, and is taken with a like error in H.
        if 2 * change * (_SAMPLING_ERROR * share) ** 2 < self._last_change:
            self.matrix = None
        return Direction(step + correction, plain.factor)


def corrected(
    rule: StepRule, task: Task, settings: Settings, whole: Likelihood, subsample: Subsample | None
) -> StepRule:
    """The same rule with a subsample's correction, if it is Newton's and has much to gain."""
    layout = whole.layout
    if subsample is None or rule.name != "newton" or not DEVICES.subsample_correction:
        return rule
    if whole.constant_hessian or layout.family.jeffreys_penalty:
        return rule
    scale = len(task.rows) / subsample.n_rows
    if scale < _MIN_SCALE or layout.n_params > _MAX_PARAMETERS:
        return rule
    return CorrectedRule(whole, subsample, scale, rule.matrix, settings.tolerance)
