"""P-values and intervals that allow for the number of tests."""

from collections.abc import Callable
from functools import partial

import numpy as np

from quantal._errors import one_of
from quantal._inference.distributions import critical_value
from quantal._typing import Array

METHODS = "fdr_bh", "fdr_by", "holm", "bonferroni"
# These hold all the tests to one threshold, and so give intervals too.
SIMULTANEOUS = "bonferroni", "single-step", "tukey"
# So many directions give a single-step p-value to about 1e-4. Their lengths are tallied in bins.
_DIRECTIONS, _BATCHES, _BINS = 1 << 16, 16, 1 << 12
# The studentised range's tail is an absolute error below this, where Bonferroni's is nearly exact.
_LEAST_RANGE_TAIL = 1e-8

# From one test's p-value to the chance that any true null in the family would do as well.
Adjustment = Callable[[float], float]


def adjusted_pvalues(pvalues: Array, method: str | None) -> Array:
    """As R's ``p.adjust``. A NaN is no test, and stays NaN."""
    if method is None:
        return pvalues.copy()
    method = one_of("adjust", method, METHODS)
    order = np.argsort(pvalues, kind="stable")[: np.count_nonzero(~np.isnan(pvalues))]
    ranks, rising = np.arange(1, len(order) + 1), pvalues[order]
    if method == "bonferroni":
        values = rising * len(order)
    elif method == "holm":
        values = np.maximum.accumulate(rising * ranks[::-1])
    else:
        factor = len(order) * ((1 / ranks).sum() if method == "fdr_by" else 1)
        values = np.minimum.accumulate((rising * factor / ranks)[::-1])[::-1]
    result = np.full(len(pvalues), np.nan)
    result[order] = np.minimum(values, 1)
    return result


def _bonferroni(n_tests: int, pvalue: float) -> float:
    return min(n_tests * pvalue, 1.0)


def bonferroni(n_tests: int) -> Adjustment:
    """For tests with any dependence."""
    return partial(_bonferroni, n_tests)


def tukey(n_tests: int, df: float | None) -> Adjustment:
    """For all the pairs of some means, by the studentised range."""
    from scipy.stats import studentized_range

    n_means = (1 + np.sqrt(1 + 8 * n_tests)) / 2

    def adjust(pvalue: float) -> float:
        bound = _bonferroni(n_tests, pvalue)
        if n_tests == 1 or bound < _LEAST_RANGE_TAIL or pvalue >= 1:
            return bound
        width = np.sqrt(2) * critical_value(pvalue, df)
        return float(np.clip(studentized_range.sf(width, n_means, df or np.inf), pvalue, bound))

    return adjust


def single_step(covariance: Array, df: float | None) -> Adjustment:
    """By the largest of the statistics, which are jointly normal or t.

    They are a radius, whose tail is known, times their lengths along a random direction. The same
    directions give the sum of the separate tails, which is also known. Only the ratio is simulated,
    so a small p-value keeps its relative accuracy.
    """
    from scipy.special import chdtrc, fdtrc, ndtri
    from scipy.stats import qmc

    n_tests, scale = len(covariance), np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors * np.sqrt(values.clip(min=0)))[:, values > 1e-10 * values[-1]][:, ::-1]
    rank, largest, every = root.shape[1], np.zeros(_BINS), np.zeros(_BINS)
    points = qmc.Sobol(rank, seed=0)
    for _ in range(_BATCHES):
        normal = ndtri(points.random(_DIRECTIONS // _BATCHES) + 2.0**-31)
        lengths = np.abs(normal @ root.T) / np.linalg.norm(normal, axis=1, keepdims=True)
        bins = np.minimum(lengths * _BINS, _BINS - 1).astype(np.intp)
        largest += np.bincount(bins.max(axis=1), minlength=_BINS)
        every += np.bincount(bins.ravel(), minlength=_BINS)
    middles = (np.arange(_BINS) + 0.5) / _BINS

    def adjust(pvalue: float) -> float:
        if not 0 < pvalue < 1:
            return pvalue
        squares = (critical_value(pvalue, df) / middles) ** 2
        tails = chdtrc(rank, squares) if df is None else fdtrc(rank, df, squares / rank)
        share = largest @ tails / total if (total := every @ tails) > 0 else 1.0
        return float(np.clip(n_tests * pvalue * share, pvalue, 1))

    return adjust


def level_of_each(adjust: Adjustment, alpha: float, n_tests: int) -> float:
    """The level for each interval, at which all hold together but for a chance of `alpha`."""
    from scipy.optimize import brentq

    low = alpha / n_tests
    if adjust(low) >= alpha or adjust(alpha) <= alpha:
        return low if adjust(low) >= alpha else alpha
    return float(brentq(lambda level: adjust(level) - alpha, low, alpha, xtol=1e-12 * low))
