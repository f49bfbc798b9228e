"""Tests of several coefficients in each fit."""

from typing import NamedTuple

import numpy as np

from quantal._many.lines import Lines, triangle_places
from quantal._many.plan import Plan
from quantal._typing import Array

# A correlation matrix whose eigenvalues differ by more is singular, as in ``quadratic_form``.
_SINGULAR = 1e-12


class JointTests(NamedTuple):
    """One for each fit. With `df_denominator`, the statistic is F; otherwise chi-squared."""

    statistic: Array
    df: Array
    df_denominator: Array | None = None

    @property
    def pvalue(self) -> Array:
        """The upper tail."""
        from scipy.special import chdtrc, fdtrc

        if self.df_denominator is None:
            return np.asarray(chdtrc(self.df, self.statistic))
        return np.asarray(fdtrc(self.df, self.df_denominator, self.statistic))


def wald_tests(lines: Lines, positions: Array, use_f: bool) -> JointTests:
    """NaN unless a fit determines all those coefficients."""
    statistic, count = np.full(len(lines.status), np.nan), len(positions)
    errors = lines.std_errors[:, positions]
    usable = np.flatnonzero(lines.is_testable & (errors > 0).all(axis=1))
    errors = errors[usable]
    covariances = lines.triangles[usable[:, None, None], triangle_places(positions)]
    values, vectors = np.linalg.eigh(covariances / errors[:, None] / errors[:, :, None])
    values[values[:, 0] <= _SINGULAR * values[:, -1]] = np.nan
    rotated = np.einsum("ij,ijk->ik", lines.estimates[usable[:, None], positions] / errors, vectors)
    statistic[usable] = (rotated**2 / values).sum(axis=1)
    df = np.full(len(statistic), count)
    return JointTests(statistic / count, df, lines.df) if use_f else JointTests(statistic, df)


def require_likelihood(plan: Plan, what: str) -> None:
    """Refuse a test that would ignore the covariance that was asked for."""
    if not plan.trusts_likelihood:
        raise ValueError(
            f"{what} trusts the likelihood, and so does not go with sampling weights or with a "
            f"robust covariance; this has cov_type={plan.request.cov_type!r}. Use Wald's test."
        )


def ratio_tests(plan: Plan, full: Lines, restricted: Lines | None, positions: Array) -> JointTests:
    """`full` has the statistics of the fits that are not plain maxima, where the others are NaN."""
    statistic = full.statistics[:, 0].copy()
    if restricted is not None:
        is_plain = ~plan.is_firth(full.status) & restricted.is_testable
        statistic[is_plain] = np.maximum(2 * (full.loglike - restricted.loglike)[is_plain], 0)
    statistic[~full.is_testable | np.isnan(full.estimates[:, positions]).any(axis=1)] = np.nan
    return JointTests(statistic, np.full(len(statistic), len(positions)))
