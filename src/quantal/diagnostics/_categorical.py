"""Tests of proportional odds, and of the independence of irrelevant alternatives."""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.layout import Layout, Predictor
from quantal._engine.products import gram
from quantal._errors import DataError, listing
from quantal._families.binomial import Binomial
from quantal._families.multinomial import Multinomial
from quantal._inference.distributions import chi2_pvalue
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._inference.wald import quadratic_form
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal._solver.estimate import Estimate
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal._tables.levels import recode
from quantal._typing import Array
from quantal.diagnostics._applies import fit_of
from quantal.diagnostics._choices import TOLERANCE, alternatives_of, with_and_without


def _fit_on_same_basis(
    fit: Fit, rows: Rows, natural: Layout, what: str
) -> tuple[Estimate, Array, Array]:
    """Fit another model on the fit's working columns: its estimate, parameters and covariance."""
    layout = natural.on_bases(fit.estimate.layout.bases)
    task = replace(fit.spec.task(), rows=rows, layout=natural)
    result = estimate(task, Settings(fit.engine, tolerance=TOLERANCE), layout=layout)
    if not result.converged:
        raise DataError(f"{what} has no estimate. {result.notices[-1].message}")
    # The solver may have moved to a basis of its own.
    change = layout.transform(result.layout.transform(np.eye(layout.n_params)), inverse=True)
    return (
        replace(result, layout=layout),
        change @ result.theta,
        change @ result.inverse_information @ change.T,
    )


def _is_proportional_odds(spec: Specification) -> bool:
    family = spec.family
    is_plain = family.twin[:2] == ("ordered", "logit") and not family.may_object
    return is_plain and family.n_outcomes > 2 and spec.layout.predictors[0].width > 0


def brant(res: Results) -> HypothesisTest:
    """Brant's test that each slope is the same at every cutpoint.

    It fits a binary logit at each cutpoint, and compares them with their joint covariance. It is
    unreliable if a level has few rows for the number of columns, and in large samples it rejects
    for differences too small to matter: look at the coefficients. `GeneralizedOrderedLogit` is the
    remedy.

    Parameters
    ----------
    res : results
        An ordered logit fit with three or more levels, without sampling weights.

    Returns
    -------
    HypothesisTest
        The overall test. Also has ``table``, with ``statistic``, ``df`` and ``pvalue`` for each
        column, and ``coefficients``, those of each binary logit.
    """
    import pandas as pd

    takes = "an OrderedLogit with three or more levels, and some slopes"
    fit = fit_of(res, "brant", takes, _is_proportional_odds, likelihood=True)
    rows, levels = fit.spec.data("").rows, fit.spec.outcome.levels or ()
    names, basis = fit.spec.recipe.designs[0].names, fit.estimate.layout.bases[0]
    binary = Layout.of(Binomial(), [Predictor(0, 0, len(names), 0, offset=0)], [len(names)])
    titles = [f"y > {level}" for level in levels[:-1]]
    logits = [
        _fit_on_same_basis(
            fit, replace(rows, y=rows.outcome() > j), binary, f"The logit for {title}"
        )
        for j, title in enumerate(titles)
    ]
    layout, n_cuts, width = logits[0][0].layout, len(logits), len(basis.kept)
    kernel = fit.engine.bind(rows, layout)
    above = [Binomial().means(kernel.equations(theta)) for _, theta, _ in logits]
    blocks = [[covariance for _ in logits] for _, _, covariance in logits]
    for j in range(n_cuts):
        for m in range(j + 1, n_cuts):
            shared = gram(fit.engine, rows.reweighted(above[m] * (1 - above[j])), 0, basis)
            blocks[j][m] = logits[j][2] @ shared @ logits[m][2]
            blocks[m][j] = blocks[j][m].T

    thetas = np.concatenate([theta for _, theta, _ in logits])
    covariance: Array = np.block(blocks)
    slopes, steps = layout.transform(np.eye(width))[1:], np.diff(np.eye(n_cuts), axis=0)

    def test(chosen: Array) -> tuple[float, int, float]:
        contrasts = np.kron(steps, chosen)
        statistic = quadratic_form(contrasts @ thetas, contrasts, covariance)
        return statistic, len(contrasts), chi2_pvalue(statistic, len(contrasts))

    kept = [names[j] for j in basis.kept]
    table = pd.DataFrame(
        [test(row[None]) for row in slopes], kept[1:], ["statistic", "df", "pvalue"]
    )
    coefficients = pd.DataFrame(layout.transform(thetas.reshape(n_cuts, width).T), kept, titles)
    words = "each slope is the same at every cutpoint", "the odds are not proportional"
    return HypothesisTest(
        "Brant test", *words, *test(slopes), table=table, coefficients=coefficients
    )


def _multinomial_estimates(fit: Fit, omitted: int, label: Any) -> list[tuple[Array, Array]]:
    """Without a category, and then with it: estimates and covariances."""
    family, rows = fit.spec.family, fit.spec.data("").rows
    assert isinstance(family, Multinomial)
    n, width = family.n_outcomes, fit.spec.layout.predictors[0].width
    # The statistic is the same for any base, so the first remaining level serves.
    remaining = np.delete(np.arange(n), omitted)
    every = np.insert(np.eye(n - 1), family.base, 0, axis=0)
    rebase = every[remaining[1:]] - every[remaining[0]]
    y = rows.outcome()
    reduced = replace(
        rows.reweighted(y != omitted),
        y=recode(y, np.maximum(np.arange(n) - (np.arange(n) >= omitted), 0)),
        offsets=tuple(rebase @ np.array(rows.offsets)) if rows.offsets else (),
    )
    smaller = Multinomial(tuple(family.totals[j] for j in remaining))
    natural = Layout.of(smaller, fit.spec.layout.predictors[:-1], [width])
    _, theta, covariance = _fit_on_same_basis(fit, reduced, natural, f"The fit without {label!r}")

    change = np.kron(rebase, np.eye(len(theta) // (n - 2)))
    whole = change @ fit.estimate.theta, change @ fit.estimate.inverse_information @ change.T
    return [(theta, covariance), whole]


def _levels_of(spec: Specification) -> tuple[Any, ...]:
    return spec.outcome.levels or ()


# For each kind of family that assumes IIA: what one outcome is chosen among, and the estimates
# without one of those and with it.
_IIA = {
    "nominal": (_levels_of, _multinomial_estimates),
    "choice": (alternatives_of, with_and_without),
}


def _alternatives(spec: Specification) -> tuple[Any, ...]:
    return _IIA[spec.family.kind][0](spec) if spec.family.kind in _IIA else ()


def _hausman(fit: Fit, omitted: int) -> HypothesisTest:
    levels, compare = _alternatives(fit.spec), _IIA[fit.spec.family.kind][1]
    (theta, covariance), (efficient, least) = compare(fit, omitted, levels[omitted])
    whitening = factorize(covariance).whitening
    gap, difference = (theta - efficient) @ whitening, covariance - least
    values, vectors = np.linalg.eigh(whitening.T @ difference @ whitening)
    used = np.abs(values) > 1e-9
    statistic, df = float(((gap @ vectors[:, used]) ** 2 / values[used]).sum()), int(used.sum())
    note = ""
    if not df:
        note = "The two fits are the same, as they are in a saturated model, so there is no test."
    elif values[used][0] < 0:
        note = (
            "The difference of the two covariances is not positive definite, which is common in "
            "finite samples, so the chi-squared reference is unreliable."
        )
        note += " That has made the statistic negative, which is no evidence against IIA." * (
            statistic < 0
        )
    if not fit.spec.family.concave:
        note = f"The test is of the conditional logit with the same utilities. {note}".strip()
    name = f"Hausman-McFadden test, omitting {levels[omitted]!r}"
    words = "the other odds are independent of this alternative (IIA)", "they depend on it"
    return HypothesisTest(name, *words, statistic, df, chi2_pvalue(statistic, df), note)


def hausman_mcfadden(res: Results, omit: Any = None) -> Any:
    """The Hausman-McFadden test of the independence of irrelevant alternatives (IIA).

    It compares the fit with one that leaves out a category and its rows. It does not hold its size
    below about ten thousand rows, where it rejects too often, and its power depends on which
    category is left out. The statistic is often negative; it is then reported as it is, with a
    p-value of 1.

    Parameters
    ----------
    res : results
        An `MNLogit` or a choice model, with three or more alternatives and no sampling weights. A
        nested or mixed logit does not assume IIA, so its conditional logit is tested.
    omit : label, optional
        The category to leave out, which may be the base. By default, each in turn.

    Returns
    -------
    HypothesisTest or pandas.DataFrame
        Without `omit`: ``statistic``, ``df``, ``pvalue``, ``conclusion`` and ``note`` by category.
    """
    import pandas as pd

    fit = fit_of(
        res, "hausman_mcfadden",
        "an MNLogit with three or more levels, or a choice among as many alternatives=",
        lambda spec: len(_alternatives(spec)) > 2, likelihood=True,
    )  # fmt: skip
    levels = _alternatives(fit.spec)
    if omit is not None:
        if omit not in levels:
            raise DataError(f"omit={omit!r} is not a level of the outcome: {listing(levels)}.")
        return _hausman(fit, levels.index(omit))
    columns = ["statistic", "df", "pvalue", "conclusion", "note"]
    tests = [_hausman(fit, j) for j in range(len(levels))]
    rows = [[getattr(test, column) for column in columns] for test in tests]
    return pd.DataFrame(rows, pd.Index(levels, name="omitted"), columns)
