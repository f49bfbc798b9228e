"""Tests of a count model's variance and zeros."""

import math
from dataclasses import replace

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.layout import Basis, Layout, Predictor
from quantal._engine.reference import Block
from quantal._engine.requests import SweepRequest
from quantal._errors import DataError, one_of
from quantal._families.count import Count
from quantal._inference.distributions import chi2_pvalue
from quantal._inference.fit import Fit
from quantal._inference.statistics import sum_of_squares, total
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal._typing import Array
from quantal.diagnostics._applies import fit_of

_WORDS = "the counts have no overdispersion", "they are overdispersed"


def _cameron_trivedi(fit: Fit, alternative: str) -> tuple[float, float]:
    """The estimate of alpha, and its z statistic, from a regression through the origin."""

    def moments(rows: Rows, eta: Array) -> Array:
        y, mu = rows.outcome(), np.exp(eta[0])
        excess, x = ((y - mu) ** 2 - y) / mu, mu if alternative == "nb2" else np.ones_like(mu)
        return np.column_stack([x * x, x * excess, excess * excess])

    xx, xy, yy = total(fit, fit.spec.data("").rows, moments).tolist()
    return xy / xx, xy / math.sqrt(xx * (yy - xy * xy / xx) / (fit.spec.nobs - 1))


def _loglike_with(fit: Fit, distribution: str) -> float:
    """The maximum of the same model on another count distribution."""
    task, family = fit.spec.task(), fit.spec.family
    assert isinstance(family, Count)
    n, other = family.first + 1, replace(family, distribution=distribution, varies=False)
    predictors, bases = task.layout.predictors[:n], task.layout.bases[:n]
    designs, names = task.rows.excerpt.designs[:n], task.names[:n]
    if other.counts.has_alpha:
        predictors += (Predictor(n, 0, 1, predictors[-1].params.stop),)
        bases, designs = (*bases, Basis((0,))), (*designs, Matrix.ones(len(task.rows)))
        names = [*names, ["alpha"]]
    rows, layout = replace(task.rows.excerpt, designs=designs), Layout(other, predictors, bases)
    if not Matrix.of(rows.outcome()).scan().whole[0]:
        raise DataError(
            'The likelihood-ratio test needs whole counts; use method="cameron-trivedi".'
        )
    return estimate(
        replace(task, rows=rows, layout=layout, names=names, check_designs=list),
        Settings(fit.engine),
    ).loglike


def overdispersion(
    res: Results, method: str | None = None, alternative: str | None = None
) -> HypothesisTest:
    """Test whether counts vary more than a Poisson distribution allows.

    A wrong mean, or excess zeros, also look like overdispersion. The Pearson test rejects too often
    when means are below about 1, and the Cameron-Trivedi test too seldom in small samples.

    Parameters
    ----------
    res : results
        A count fit, without sampling weights.
    method : {"cameron-trivedi", "lr", "pearson"}, optional
        A regression of the excess variance on the mean, for `Poisson`, where it is the default; the
        likelihood-ratio test of ``alpha = 0``, allowing for that being on the boundary, which is
        the default otherwise; or Pearson's statistic, against the fit's own variance.
    alternative : {"nb2", "nb1"}, optional
        How the variance grows; by default as in the fit, or else ``"nb2"``.

    Returns
    -------
    HypothesisTest
        One-sided. Also has ``dispersion``, Pearson's statistic over the residual df; and for
        Cameron-Trivedi, ``alpha``.
    """
    fit = fit_of(
        res, "overdispersion", "a count model", lambda s: s.family.kind == "count", likelihood=True
    )
    is_poisson, own = fit.spec.family == Count(), fit.spec.family.twin.count_kind
    method = one_of(
        "method",
        method or ("cameron-trivedi" if is_poisson else "lr"),
        ("cameron-trivedi", "lr", "pearson"),
    )
    if alternative is not None and method == "pearson":
        raise ValueError('method="pearson" takes no alternative.')
    alternative = one_of(
        "alternative", alternative or ("nb1" if own == "nb1" else "nb2"), ("nb2", "nb1")
    )
    pearson, df = sum_of_squares(fit, fit.spec.data("").rows, "pearson"), res.df_resid
    if method == "pearson":
        words = "the counts vary as much as the model says", "they vary more"
        return HypothesisTest(
            "Pearson dispersion test",
            *words,
            pearson,
            df,
            chi2_pvalue(pearson, df),
            dispersion=pearson / df,
        )
    if method == "cameron-trivedi":
        if not is_poisson:
            raise ValueError('The Cameron-Trivedi test takes a Poisson fit; use method="lr".')
        alpha, z = _cameron_trivedi(fit, alternative)
        pvalue = math.erfc(z / math.sqrt(2)) / 2
        return HypothesisTest(
            "Cameron-Trivedi test", *_WORDS, z, None, pvalue, dispersion=pearson / df, alpha=alpha
        )
    if "variation" in fit.spec.family.roles:
        raise ValueError('method="lr" tests a single alpha; fit without the dispersion equation.')
    small, big = (
        res.llf if name == own else _loglike_with(fit, name) for name in ("poisson", alternative)
    )
    statistic = 2 * (big - small) if big - small > 1e-8 else 0.0
    return HypothesisTest(
        "Likelihood-ratio test of alpha = 0", *_WORDS, statistic, 1,
        chi2_pvalue(statistic, 1) / 2 if statistic else 1.0,
        "The p-value allows for alpha = 0 being on the boundary.", dispersion=pearson / df,
    )  # fmt: skip


def zero_inflation(res: Results) -> HypothesisTest:
    """Compare observed with predicted zeros, by a score test for a constant share of extra zeros.

    For Poisson this is van den Broek's (1995) test. It is two-sided, so too few zeros also reject.
    Overdispersion looks like inflation, so test a negative binomial fit as well. Where some means
    are large (above about 6) it loses power and is conservative.

    Parameters
    ----------
    res : results
        A `Poisson` or `NegativeBinomial` fit, without sampling weights.

    Returns
    -------
    HypothesisTest
        Also has ``observed`` and ``expected``, the numbers of zeros.
    """
    takes = "Poisson or NegativeBinomial"
    fit = fit_of(res, "zero_inflation", takes, lambda s: type(s.family) is Count, likelihood=True)
    rows, layout, theta = fit.spec.data("").rows, fit.estimate.layout, fit.estimate.theta

    def sums(block: Rows, eta: Array) -> Array:
        zero, is_zero = layout.family.loglike(np.zeros(len(block)), eta, None), block.outcome() == 0
        odds = np.expm1(np.minimum(-zero.value, 300))
        gradients = Block(block, layout, theta).gradients(zero)
        return np.column_stack(
            [is_zero, np.exp(zero.value), np.where(is_zero, odds, -1), odds, gradients]
        )

    observed, expected, score, variance, *cross = total(fit, rows, sums).tolist()
    information, free = (
        fit.bind(rows).sweep(theta, SweepRequest("expected")).matrix,
        fit.estimate.free,
    )
    assert information is not None
    shared = np.array(cross)[free]
    variance -= shared @ factorize(information[np.ix_(free, free)]).solve(shared)
    statistic = score**2 / variance if variance > 0 else math.nan
    words = (
        "the model predicts the right number of zeros",
        f"there are too {'many' if score > 0 else 'few'}",
    )
    return HypothesisTest(
        "Score test for zero inflation", *words, statistic, 1, chi2_pvalue(statistic, 1),
        observed=observed, expected=expected,
    )  # fmt: skip
