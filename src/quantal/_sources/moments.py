"""The low moments of a column, in a form that partitions can add up without losing digits.

Sums of powers would lose them all for year^6. So a column is reduced to its Gauss rule: m weighted
points with the same moments up to order 2m - 1. Two rules are added by pooling their points.
"""

from typing import NamedTuple

import numpy as np

from quantal._typing import Array


def _recurrence(points: Array, weights: Array, count: int) -> tuple[list[float], list[float]]:
    centres: list[float] = []
    norms: list[float] = []
    before, current = np.zeros(len(points)), np.ones(len(points))
    for k in range(count):
        mass = weights * current**2
        if not (norm := float(mass.sum())) > 0:
            break
        norms.append(norm)
        centres.append(float((mass * points).sum() / norm))
        following = (points - centres[k]) * current - (norm / norms[k - 1] if k else 0) * before
        before, current = current, following
    return centres, norms


class Moments(NamedTuple):
    """Enough for orthogonal polynomials up to `degree`. Degree 1 gives a mean and a variance."""

    points: Array
    weights: Array
    degree: int

    def recurrence(self) -> tuple[list[float], list[float]]:
        """The centres a and squared norms n of P[k+1] = (x - a[k]) P[k] - n[k] / n[k-1] P[k-1].

        The lists end early if the column has too few distinct values.
        """
        return _recurrence(self.points, self.weights, self.degree + 1)

    def reduced(self) -> "Moments":
        """The same moments, in the fewest points."""
        with np.errstate(all="ignore"):
            centres, norms = self.recurrence()
            couplings = np.sqrt(np.divide(norms[1:], norms[:-1]))
            jacobi = np.diag(np.subtract(centres, centres[0])) + np.diag(couplings, -1)
        if not np.isfinite(jacobi).all():
            return self._replace(points=np.full(1, np.nan), weights=np.ones(1))
        offsets, vectors = np.linalg.eigh(jacobi)
        return self._replace(points=centres[0] + offsets, weights=norms[0] * vectors[0] ** 2)

    def plus(self, other: "Moments") -> "Moments":
        """Those of both sets of rows."""
        points, weights = np.r_[self.points, other.points], np.r_[self.weights, other.weights]
        return Moments(points, weights, self.degree).reduced()
