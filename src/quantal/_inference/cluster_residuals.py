"""One cluster's score under CR2 or CR3, with no matrix of its rows by its rows.

Rows are scaled by their roots of information, so that the hat matrix is H = X X' for an orthonormal
X, and T holds the variances of the outcomes. With G = T (I - H) T in the cluster, the residuals are
weighted by the columns of B = T G^(-1/2) Y for CR2, and (I - H)^-1 Y for CR3, in place of Y.

G^(-1/2) is a short sum of (G + shift)^-1, and each of those is diagonal but for a low rank. Where
the cluster alone sets a coefficient, G is singular, and the inverses are Moore and Penrose's.
"""

import math
from typing import NamedTuple

import numpy as np

from quantal._engine.requests import FULL_LEVERAGE
from quantal._typing import Array

_ROOT_ERROR = 1e-8
# Variances below this share of the largest count as that.
_LEAST_VARIANCE = 1e-30
_BATCH_CELLS = 1 << 18


def inverse_root_rule(least: float, error: float = _ROOT_ERROR) -> tuple[Array, Array]:
    """Weights and shifts, with x^(-1/2) = sum(weights / (x + shifts)) from `least` to 1.

    It is the midpoint rule after an elliptic substitution (Hale, Higham and Trefethen 2008).
    """
    from scipy.special import ellipj, ellipkm1

    least = max(least, _LEAST_VARIANCE**2)
    n_pairs = math.ceil((3 - math.log(least)) * math.log(4 / error) / (4 * math.pi**2))
    step = ellipkm1(least) / (2 * n_pairs)
    sn, cn, dn, _ = ellipj((np.arange(n_pairs) + 0.5) * step, 1 - least)
    # The other half is this one's image, which keeps its digits.
    roots, spacings = math.sqrt(least) * sn / cn, 2 / math.pi * step * dn / (sn * cn)
    roots = np.r_[roots, math.sqrt(least) / roots]
    return roots * np.r_[spacings, spacings], roots**2


class Runs(NamedTuple):
    """Columns of X that have one entry to a row: a run of rows for each level of a factor."""

    starts: Array
    entries: Array

    def totals(self, values: Array) -> Array:
        """The columns' products with values whose rows are the last axis but one."""
        return np.asarray(np.add.reduceat(self.entries[:, None] * values, self.starts, axis=-2))

    def times(self, coefficients: Array) -> Array:
        """The columns times coefficients, whose levels are the last axis but one."""
        counts = np.diff(self.starts, append=len(self.entries))
        return np.asarray(self.entries[:, None] * np.repeat(coefficients, counts, axis=-2))


class Cluster:
    """`basis` is its rows of X, but for any `runs`, to which it is orthogonal over all rows."""

    def __init__(self, variances: Array, basis: Array, runs: Runs | None) -> None:
        self._variances, self._basis, self._runs = variances / variances.max(), basis, runs
        # The share of each level's information that lies in other clusters.
        self._rest = np.ones((1, 1))
        if runs is not None:
            self._rest = 1 - runs.totals(runs.entries[:, None])
            self._rest[self._rest < FULL_LEVERAGE] = 0
        solved = self._solve_runs(basis)
        leverages, vectors = np.linalg.eigh(basis.T @ solved)
        is_full = 1 - leverages < FULL_LEVERAGE
        self._null = np.linalg.qr(solved @ vectors[:, is_full])[0]
        self._directions, self._gaps = solved @ vectors[:, ~is_full], 1 - leverages[~is_full]

    def _solve_runs(self, values: Array) -> Array:
        """The pseudo-inverse of I - H, were the runs all of X."""
        if (runs := self._runs) is None:
            return values
        factors = np.divide(1, self._rest, out=-np.ones_like(self._rest), where=self._rest > 0)
        return values + runs.times(factors * runs.totals(values))

    def _without_null(self, values: Array) -> Array:
        if (runs := self._runs) is not None:
            values = values - runs.times((self._rest == 0) * runs.totals(values))
        return np.asarray(values - self._null @ (self._null.T @ values))

    def _resolvents(self, targets: Array, shifts: Array) -> Array:
        """T (G + shift)^-1 Y for each shift, by Woodbury's identity: the runs, then the rest."""
        t, basis, width = self._variances[:, None], self._basis, self._basis.shape[1]
        inverses = 1 / (t**2 + shifts[:, None, None])
        solved = t * inverses * np.hstack([t * basis, targets])
        if (runs := self._runs) is not None:
            gaps = self._rest + shifts[:, None, None] * runs.totals(
                inverses * runs.entries[:, None]
            )
            solved += t**2 * inverses * runs.times(runs.totals(solved) / gaps)
        products = basis.T @ solved
        inner = np.linalg.solve(np.eye(width) - products[..., :width], products[..., width:])
        return np.asarray(solved[..., width:] + solved[..., :width] @ inner)

    def weights(self, targets: Array, cov_type: str) -> Array:
        """B, given Y."""
        if cov_type == "CR3":
            targets, directions = self._without_null(targets), self._directions
            shares = directions.T @ targets / self._gaps[:, None]
            return self._without_null(self._solve_runs(targets) + directions @ shares)
        least_gap = self._gaps.min(initial=1) * self._rest[self._rest > 0].min(initial=1)
        weights, shifts = inverse_root_rule(self._variances.min() ** 2 * least_gap)
        step = max(_BATCH_CELLS // (targets.size + self._basis.size), 1)
        parts = (
            np.tensordot(weights[k : k + step], self._resolvents(targets, shifts[k : k + step]), 1)
            for k in range(0, len(shifts), step)
        )
        return self._without_null(np.asarray(sum(parts)))
