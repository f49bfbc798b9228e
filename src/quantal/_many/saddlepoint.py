"""The tails of a binary model's score, from its cumulants (Dey and others, 2017).

With the covariates projected out, the score is S = sum a (y - p), and so
K(t) = sum log(1 - p + p exp(a t)) - a t p. Each tail is Barndorff-Nielsen's approximation.
"""

import math

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.reference import Block
from quantal._families.binomial import Binomial
from quantal._solver.estimate import Estimate
from quantal._typing import Array

# Within so many standard deviations the normal tail is as good, and the formula is unstable.
NORMAL_RANGE = 2.0
_MAX_STEPS = 100
# Of the root, in standard deviations of the tilted score. The tail is stationary there.
_ROOT_ERROR = 1e-7


def _dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))


class Saddlepoint:
    """For candidates that would join this fit of these rows."""

    def __init__(self, rows: Rows, null: Estimate) -> None:
        block, family = Block(rows, null.layout, null.theta), null.layout.family
        assert isinstance(family, Binomial)
        event, other = (family.link.log_chance(0, block.eta[0], side) for side in (True, False))
        trials, repeats = 1 if block.trials is None else block.trials, rows.weights_or_ones()
        self._counts, self._log_odds = repeats * trials, event.value - other.value
        self._chances, self._gains = np.exp(event.value), event.slope[0] - other.slope[0]
        self._residuals = repeats * (rows.outcome() - trials * self._chances)
        self._design = block.x[0]
        weighted = self._design.T * (self._counts * -event.slope[0] * other.slope[0])
        self._projection = np.linalg.solve(weighted @ self._design, weighted)

    def _upper_tail(self, a: Array, score: float) -> float:
        from scipy.special import expit, ndtr

        weighted = self._counts * a
        target = score + _dot(weighted, self._chances)
        if target >= weighted[a > 0].sum():
            return 0.0
        t, low, high, reach = 0.0, 0.0, math.inf, 2 / float(np.abs(a).max())
        for _ in range(_MAX_STEPS):
            tilted = expit(self._log_odds + t * a)
            gap, variance = target - _dot(weighted, tilted), _dot(weighted * a, tilted - tilted**2)
            if gap * gap <= _ROOT_ERROR**2 * variance:
                break
            low, high = (t, high) if gap > 0 else (low, t)
            t += min(gap / variance if variance else math.inf, t + reach)
            t = t if low < t < high else (low + high) / 2
        shifts = np.logaddexp(0, self._log_odds + t * a) - np.logaddexp(0, self._log_odds)
        w = math.sqrt(2 * (t * target - _dot(self._counts, shifts)))
        return float(ndtr(-w - math.log(t * math.sqrt(variance) / w) / w)) if variance else 0.0

    def pvalue(self, candidate: Array) -> float:
        """The chance of a score at least as far from 0, on either side."""
        fitted = np.einsum("ij,j", self._design, np.einsum("ji,i", self._projection, candidate))
        a = self._gains * (candidate - fitted)
        score = abs(_dot(a, self._residuals))
        return min(self._upper_tail(a, score) + self._upper_tail(-a, score), 1.0) if score else 1.0
