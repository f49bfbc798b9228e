"""What a fit has found of each smooth term, and Wood's (2013) test that one is zero."""

import math
from typing import NamedTuple

import numpy as np

from quantal._typing import Array

# An eigenvalue below this share of the largest is rounding error.
_NEGLIGIBLE = 1e-14


class SmoothTerm(NamedTuple):
    """Some of ``params``, which go with the columns of a formula's `factor` in their order."""

    name: str
    factor: str
    positions: list[int]
    lambdas: tuple[float, ...]
    # With F the map from unpenalised estimates to these: the traces of F, 2 F - F^2 and I - F.
    edf: float
    test_df: float
    lost_df: float
    information: Array  # that of the likelihood alone

    def statistic(self, params: Array, covariance: Array) -> float:
        """Wald's, for the fitted curve, by an inverse of its covariance that has rank `test_df`.

        It is near chi-squared. A fraction of a rank mixes two directions, with a sign that is
        arbitrary; this is the mean over both signs.
        """
        used = np.isfinite(params[self.positions])
        places = np.array(self.positions)[used]
        variance = covariance[np.ix_(places, places)]
        if not (used.any() and np.isfinite(variance).all() and self.test_df > 0):
            return math.nan
        sizes, axes = np.linalg.eigh(self.information[np.ix_(used, used)])
        root = axes * np.sqrt(sizes.clip(min=0))
        values, vectors = np.linalg.eigh(root.T @ variance @ root)
        varies = values > _NEGLIGIBLE * values[-1]
        squares = ((params[places] @ root @ vectors)[varies] ** 2 / values[varies])[::-1]
        return float(squares @ (self.test_df - np.arange(len(squares))).clip(0, 1))
