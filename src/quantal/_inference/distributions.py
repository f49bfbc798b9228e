"""Tail areas and quantiles. `df` is None for the normal distribution, and otherwise Student's t."""

from typing import Any

import numpy as np

from quantal._errors import check_alpha
from quantal._typing import Array


def ratio(estimate: Array, std_error: Array) -> Array:
    """The test statistic; NaN or infinite, without a warning, where the error is 0."""
    with np.errstate(all="ignore"):
        return np.asarray(estimate / std_error)


def two_sided_pvalue(statistic: Array, df: Array | float | None) -> Array:
    """The chance of a statistic at least this far from 0."""
    from scipy.special import ndtr, stdtr

    return np.asarray(2 * (ndtr(-abs(statistic)) if df is None else stdtr(df, -abs(statistic))))


def critical_value(alpha: float, df: Array | float | None) -> Any:
    """The number of standard errors in half a 1 - alpha interval."""
    from scipy.special import ndtri, stdtrit

    check_alpha(alpha)
    value = -(ndtri(alpha / 2) if df is None else stdtrit(df, alpha / 2))
    return value if isinstance(df, np.ndarray) else float(value)


def interval(estimate: Array, std_error: Array, alpha: float, df: Array | float | None) -> Array:
    """Wald limits, along a new last axis."""
    margin = critical_value(alpha, df) * std_error
    return np.stack([estimate - margin, estimate + margin], axis=-1)


def wilson_interval(
    p: Array, trials: Array, alpha: float, df: Array | float | None = None
) -> Array:
    """The score interval for a proportion, along a new last axis."""
    k = critical_value(alpha, df) ** 2 / trials
    outer = p + k / 2 + np.sqrt(k * np.maximum(p * (1 - p), 0) + k * k / 4)
    lower = np.divide(p * p, outer, out=np.zeros_like(p), where=outer > 0)
    return np.stack([lower, np.minimum(outer / (1 + k), 1)], axis=-1)


def chi2_pvalue(statistic: float, df: float) -> float:
    """The upper tail of the chi-squared distribution."""
    from scipy.special import chdtrc

    return float(chdtrc(df, max(statistic, 0))) if df > 0 else np.nan


def f_pvalue(statistic: float, df: float, df_denominator: float) -> float:
    """The upper tail of the F distribution."""
    from scipy.special import fdtrc

    return float(fdtrc(df, df_denominator, max(statistic, 0))) if df > 0 else np.nan
