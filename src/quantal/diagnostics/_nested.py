"""Likelihood-ratio tests of nested models."""

from itertools import pairwise
from typing import Any

import numpy as np

from quantal._errors import DataError
from quantal._inference.comparison import Comparison
from quantal._inference.distributions import chi2_pvalue
from quantal._inference.fit import Fit
from quantal._inference.profile import ratio_statistics
from quantal._inference.statistics import reported_loglike
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal.diagnostics._applies import fit_of


def check_same_rows(a: Fit, b: Fit) -> None:
    """Refuse fits whose likelihoods are not of the same observations."""
    own = (fit.spec.units.comparison() for fit in (a, b))
    if cause := next(filter(None, own), Comparison()).rows_differ(a, b):
        raise DataError(
            f"The fits are on different rows: {cause}. Fit both to the same rows; first drop those "
            "with a missing value in any variable of either model."
        )


def _penalized_statistic(small: Fit, big: Fit, df: int) -> float:
    """Penalties of different designs cannot be compared, so the big model is constrained."""
    names = big.spec.parameters.names
    extra = [
        int(i) for i in np.flatnonzero(big.estimable) if names[i] not in small.spec.parameters.names
    ]
    if len(extra) != df or not (small.spec.recipe.designs[0].by_name and big.spec.labelled):
        raise ValueError(
            "For FirthLogit, the small model's columns must be among the big one's, by name: use "
            "frames or formulas."
        )
    return ratio_statistics(big, [extra])[0]


def lr_test(small: Results, big: Results) -> HypothesisTest:
    """The likelihood-ratio test of a model against a bigger one that contains it.

    A Poisson model may be tested within its negative binomial. The null is then on the edge,
    ``alpha = 0``, and the p-value comes from an equal mixture of two chi-squared distributions.
    So it does for a new random effect with its correlations, or a new random coefficient of a
    `MixedLogit`; for several at once it is an upper bound. Two fits with random effects are
    compared by the bigger one's approximation to the likelihood.
    `FirthLogit` fits are compared by the big model's penalised likelihood.

    The test trusts the likelihood: it ignores robust covariances, so do not use it on clustered or
    overdispersed data.

    Parameters
    ----------
    small, big : results
        Fits to the same rows.

    Returns
    -------
    HypothesisTest

    Raises
    ------
    DataError
        If the rows differ.
    ValueError
        If the models are not nested.
    """
    inner, outer = (fit_of(res, "lr_test", likelihood=True) for res in (small, big))
    check_same_rows(inner, outer)
    df = outer.estimate.layout.n_params - inner.estimate.layout.n_params
    df += outer.spec.n_effects - inner.spec.n_effects
    if df <= 0:
        raise ValueError("The second model must have more parameters; give the small one first.")
    comparison = inner.spec.units.comparison() or Comparison()
    edges = comparison.boundary(inner, outer)
    if edges is None or not comparison.designs_nest(inner, outer):
        raise ValueError(
            f"This {inner.spec.title} model is not nested in this {outer.spec.title} model. "
            "Compare them by aic, or with vuong."
        )
    alike = inner.spec.effects.integrated_like(inner, outer)
    statistic = 2 * (big.llf - reported_loglike(alike.spec, alike.estimate.loglike))
    if outer.spec.family.jeffreys_penalty:
        statistic = _penalized_statistic(inner, outer, df)
    if statistic < -1e-6:
        raise ValueError("The bigger model fits worse, so it stopped at a local maximum; refit it.")
    statistic = 0.0 if statistic < 1e-8 else statistic
    pvalue, note = chi2_pvalue(statistic, df), ""
    if edges:
        fewer = chi2_pvalue(statistic, df - 1) if df > 1 else float(statistic == 0)
        pvalue = (pvalue + fewer) / 2
        note = f"The p-value allows for {' and '.join(edges)} being on the boundary."
        note += " With several, it is an upper bound." * (
            comparison.may_hide_several or len(edges) > 1
        )
    if alike is not inner:
        note = f"{note} The smaller model was fitted again, by the bigger one's nodes.".strip()
    words = "the smaller model is adequate", "the bigger model fits better"
    return HypothesisTest("Likelihood-ratio test", *words, statistic, df, pvalue, note)


def anova(*fits: Results) -> Any:
    """Test each of several nested models against the one before, as `lr_test` does.

    Parameters
    ----------
    *fits : results
        Two or more fits to the same rows, from the smallest to the biggest.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, with ``df_resid``, ``llf``, ``aic``, ``statistic``, ``df`` and
        ``pvalue``.
    """
    import pandas as pd

    if len(fits) < 2:
        raise ValueError("anova compares two or more fits; for one, use wald_test_terms.")
    tests = [lr_test(small, big) for small, big in pairwise(fits)]
    columns = {name: [getattr(res, name) for res in fits] for name in ("df_resid", "llf", "aic")}
    for name in ("statistic", "df", "pvalue"):
        columns[name] = [np.nan, *(getattr(test, name) for test in tests)]
    names = [res._fit.spec.recipe.formula or f"model {i}" for i, res in enumerate(fits, 1)]
    return pd.DataFrame(columns, names)
