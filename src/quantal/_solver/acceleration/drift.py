"""How a surrogate's error grows along a path, from which its next error is forecast."""

import math

import numpy as np

from quantal._floats import TINY
from quantal._typing import Array


class Drift:
    """The error in the score, per unit of step, grows about in proportion to the distance gone.

    Lengths are measured with a weight for each coordinate's square.
    """

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        self._direction, self._growth, self._error = np.zeros((3, len(weights)))
        # How far back that error was seen, and its share of the change in the score.
        self._age, self.share = 0.0, 0.0

    def restart(self) -> None:
        """A new surrogate has no error here, but it will grow as it did."""
        self._error, self._age, self.share = 0 * self._error, 0.0, 0.0

    def forecast(self, step: Array) -> Array:
        """The score at the end of a step, less what the surrogate expects."""
        along = float(np.einsum("i,i", self._direction, step))
        return np.asarray(along * (self._error + (self._age + along / 2) * self._growth))

    def learn(self, step: Array, change: Array, expected: Array) -> None:
        """From a step between two penalties. What is `expected` is 0 outside the working set."""
        if not (length := math.sqrt(np.einsum("i,i,i", step, step, self._weights))):
            return
        error = np.where(expected != 0, change - expected, 0) / length
        self._growth = (error - self._error) / (self._age + length / 2)
        self._direction, self._error, self._age = self._weights * step / length, error, length / 2
        sizes = np.einsum(
            "ki,ki->k",
            both := np.array([error * length, expected]),
            both / (self._weights + TINY),
        )
        self.share = math.sqrt(sizes[0] / (sizes[1] or math.inf))
