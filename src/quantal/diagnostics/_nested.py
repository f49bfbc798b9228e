"""Likelihood-ratio tests of nested models."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from quantal._design.codes import is_nested
from quantal._design.rows import Rows
from quantal._engine.reference import Block
from quantal._errors import DataError
from quantal._inference.distributions import chi2_pvalue
from quantal._inference.fit import Fit
from quantal._inference.profile import ratio_statistics
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal._tables.levels import recode
from quantal._typing import Array
from quantal.diagnostics._applies import fit_of
from quantal.diagnostics._choices import choice_relation, differences, same_choices

_SAMPLE_ROWS = 8192


def _outcome_coded_as(fit: Fit, other: Fit) -> Array:
    """A fit's outcome, in the other's codes if both have the same levels."""
    y, own, theirs = (
        fit.spec.data("").rows.outcome(),
        fit.spec.outcome.levels,
        other.spec.outcome.levels,
    )
    if own is None or theirs is None or set(own) != set(theirs):
        return y
    return recode(y, np.array([theirs.index(level) for level in own]))


def check_same_rows(a: Fit, b: Fit) -> None:
    """Refuse fits whose likelihoods are not of the same observations."""
    first, second = a.spec.data(""), b.spec.data("")
    if a.spec.choices or b.spec.choices:
        if same_choices(a, b):
            return
        cause = "their groups, alternatives, choices or weights differ"
    elif len(first.rows) != len(second.rows):
        cause = f"one has {len(first.rows):,} rows and the other {len(second.rows):,}"
    elif not np.array_equal(first.rows.outcome(), _outcome_coded_as(b, a)) or not all(
        np.array_equal(getattr(first.rows, name), getattr(second.rows, name))
        for name in ("trials", "freq_weights", "prob_weights")
    ):
        cause = "their outcomes, trials or weights differ"
    else:
        labels = first.names.labels(), second.names.labels()
        if labels[0] is None or labels[1] is None or np.array_equal(*labels):
            return
        cause = "they kept different rows of the data"
    raise DataError(
        f"The fits are on different rows: {cause}. Fit both to the same rows; first drop those "
        "with a missing value in any variable of either model."
    )


def _spans(big: Array, small: Array) -> bool:
    lengths = np.linalg.norm(big, axis=0)
    basis = big[:, lengths > 0] / lengths[lengths > 0]
    left = small - basis @ np.linalg.lstsq(basis, small, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= 1e-6 * np.linalg.norm(small, axis=0)).all())


def _factors_nest(small: Fit, big: Fit) -> bool:
    """Whether each factor that the small fit absorbs is made of one that the big fit does."""
    inner, outer = (fit.spec.data("").rows.codes for fit in (small, big))
    finer = [] if outer is None else list(zip(outer.lines, outer.sizes, strict=True))
    lines = () if inner is None else inner.lines
    return all(any(is_nested(*factor, line) for factor in finer) for line in lines)


def _designs_nest(small: Fit, big: Fit) -> bool:
    """Whether each of the small fit's equations, offset included, is within the big one's reach."""
    if small.spec.choices:
        return _spans(*differences(small, big))

    def block(fit: Fit) -> Block:
        rows: Rows = fit.spec.data("").rows
        rows = rows.sample(_SAMPLE_ROWS) if len(rows) > 2 * _SAMPLE_ROWS else rows
        layout = replace(fit.estimate.layout, effects=None)
        return Block(replace(rows, codes=None), layout, 0 * fit.estimate.theta)

    inner, outer = block(small), block(big)
    weights = inner.rows.weights()
    used = slice(None) if weights is None else weights != 0
    n_shared = len(inner.x) - bool(small.spec.recipe.grouping)
    for k, equation in enumerate(big.estimate.layout.equations[:n_shared]):
        # An equation may borrow the earlier columns of its design, which cutpoints hold.
        reach = outer.designs[equation.design][:, : equation.first + equation.width]
        if big.spec.recipe.absorbed:
            reach = np.c_[reach, np.ones(len(reach))]
        gap = inner.eta[k] - outer.eta[k]
        if not _spans(reach[used], np.c_[inner.x[k], np.where(abs(gap) > 1e-12, gap, 0)][used]):
            return False
    return _factors_nest(small, big)


def _edges(small: Fit, big: Fit) -> list[str] | None:
    """Where the small family lies on the big one's boundary; None if they are not nested."""
    if small.spec.choices:
        relation = choice_relation(small, big)
        return None if relation is None else ["a spread of 0"] * (relation == "boundary")
    inner, outer = small.spec.family.twin, big.spec.family.twin
    if inner._replace(count_kind=outer.count_kind) != outer:
        return None
    kinds = inner.count_kind, outer.count_kind
    edges = ["alpha = 0"] if kinds in (("poisson", "nb2"), ("poisson", "nb1")) else []
    if not (edges or kinds[0] == kinds[1] or kinds == ("geometric", "nb2")):
        return None
    first, second = (fit.spec.data("").rows.members for fit in (small, big))
    if first is None:
        return edges + ["a variance of 0"] * (second is not None)
    pairs = () if second is None else ((first, second), (second, first))
    return edges if pairs and all(is_nested(a.codes, a.size, b.codes) for a, b in pairs) else None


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
    So it does for a new random intercept, or a new random coefficient of a `MixedLogit`; for
    several at once it is an upper bound.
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
    df += outer.spec.n_absorbed - inner.spec.n_absorbed
    if df <= 0:
        raise ValueError("The second model must have more parameters; give the small one first.")
    if (edges := _edges(inner, outer)) is None or not _designs_nest(inner, outer):
        raise ValueError(
            f"This {inner.spec.title} model is not nested in this {outer.spec.title} model. "
            "Compare them by aic, or with vuong."
        )
    statistic = 2 * (big.llf - small.llf)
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
        note += " With several, it is an upper bound." * bool(outer.spec.choices or edges[1:])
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
