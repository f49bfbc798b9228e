"""Goodness of fit and influence, from residuals."""

from typing import Any

import numpy as np

from quantal._design.rows import Rows
from quantal._effects.predictions import estimable_rows, label_rows, rows_to_predict
from quantal._errors import DataError, one_of, warn
from quantal._inference.covariance import dispersion
from quantal._inference.distributions import chi2_pvalue
from quantal._inference.influence import repeat_influence
from quantal._inference.statistics import sum_of_squares
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal._typing import Array, Labelled
from quantal.diagnostics._applies import fit_of


def pearson_gof(res: Results, kind: str = "pearson") -> HypothesisTest:
    """Compare Pearson's statistic, or the deviance, with chi-squared on the residual df.

    That distribution needs large expected counts in every row, say 5 or more. On ungrouped 0/1 data
    it fails altogether, and this warns: group the rows with ``trials``, or use `hosmer_lemeshow`.

    Parameters
    ----------
    res : results
        A binary or count fit, without sampling weights.
    kind : {"pearson", "deviance"}

    Returns
    -------
    HypothesisTest
    """
    kind, takes = one_of("kind", kind, ("pearson", "deviance")), "a binary or count model"
    fit = fit_of(
        res,
        "pearson_gof",
        takes,
        lambda s: s.family.kind in ("binary", "successes", "count"),
        likelihood=True,
    )
    trials, note = fit.spec.data("").rows.trials, ""
    if fit.spec.family.kind == "binary" and (trials is None or trials.max() == 1):
        note = (
            "On ungrouped 0/1 data this statistic is not chi-squared, and its p-value means "
            "nothing. Group the rows with trials, or use hosmer_lemeshow."
        )
        warn(note)
    statistic = sum_of_squares(fit, fit.spec.data("").rows, kind)
    name, words = f"{kind.capitalize()} goodness-of-fit test", ("the model fits", "it does not fit")
    return HypothesisTest(
        name, *words, statistic, res.df_resid, chi2_pvalue(statistic, res.df_resid), note
    )


def quantile_residuals(res: Results, seed: Any = None) -> Labelled:
    """Dunn and Smyth's residuals, which are standard normal if the model is right.

    Each is the normal quantile of the outcome's place in its fitted distribution. An outcome that
    has a probability of its own, such as a count or Tweedie's 0, gets a random place within it.

    Parameters
    ----------
    res : results
        A fit to any outcome that has an order. A quasi-Poisson or quasi-binomial fit has no
        distribution.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray or Series
    """
    from scipy.special import ndtri

    takes = "a model of an ordered outcome, with its distribution"
    fit = fit_of(res, "quantile_residuals", takes, lambda spec: spec.family.kind != "nominal")
    family, rng = fit.spec.family, np.random.default_rng(seed)
    if fit.estimate.scale is not None:
        raise ValueError('A quasi-likelihood has no distribution; fit without scale="pearson".')

    def residuals(rows: Rows, eta: Array) -> Array:
        y, trials = rows.outcome(), None if rows.trials is None else rows.trials.astype(float)
        if family.estimates_scale:
            return np.asarray(
                (y - eta[0]) / np.sqrt(dispersion(fit.spec, fit.estimate) / fit.spec.weight_unit)
            )
        if family.kind in ("binary", "count") and (y % 1).any():
            raise DataError("Quantile residuals need whole outcomes here. Use Beta or Tweedie.")
        (below, at, above), place = family.tails(y, eta, trials), rng.random(len(y))
        lower, upper = below + place * at, above + (1 - place) * at
        return np.asarray(np.where(lower < upper, ndtri(lower), -ndtri(upper)))

    own = rows_to_predict(fit.spec, {})
    return label_rows(estimable_rows(fit, own, residuals, "residual"), own)


def influence(res: Results) -> Any:
    """Each row's leverage and Cook's distance, as R's ``glm`` defines them.

    With frequency weights they are those of one of the row's repeats. Cook's distance is one Newton
    step towards the fit without the row, and understates a very influential one.

    Parameters
    ----------
    res : results
        A fit with a single linear predictor, such as `Logit`, `Poisson` or `OLS`.

    Returns
    -------
    pandas.DataFrame
        ``leverage``, ``cooks_distance`` and ``std_resid``, the standardised Pearson residual. The
        last two are NaN where the leverage is 1.
    """
    import pandas as pd

    takes = (
        "a model with one linear predictor: binary, Poisson, truncated Poisson, geometric or OLS"
    )
    fit = fit_of(res, "influence", takes, lambda spec: len(spec.layout.equations) == 1)
    observed, columns = fit.spec.data(""), ["leverage", "cooks_distance", "std_resid"]
    return pd.DataFrame(repeat_influence(fit, observed.rows), observed.names.labels(), columns)
