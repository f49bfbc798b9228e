"""Validating a model: on new data, or on its own by the bootstrap."""

import math
from typing import Any

import numpy as np

from quantal._combinations import Request, require
from quantal._design.rows import Rows
from quantal._errors import DataError, check_alpha, whole_number
from quantal._inference.clusters import count_clusters
from quantal._inference.distributions import interval
from quantal._inference.fit import Fit
from quantal._inference.resampling import bootstrap_weights, cluster_codes_for, refit
from quantal._results.bootstrap import replicate
from quantal._results.results import Results
from quantal._tables.levels import factorize
from quantal._typing import Array, Data
from quantal.diagnostics._applies import fit_of
from quantal.diagnostics._new_outcomes import with_outcomes
from quantal.diagnostics._performance import MEASURES, Scored, measure, std_errors

_RANGES = np.array([[0, 1], [0, math.inf], *[[-math.inf, math.inf]] * 3]).T


def _scored(fit: Fit, rows: Rows, counts: Array | None = None) -> Scored:
    """Each row stands so many times; by default, as its frequency weight says."""
    ones = np.ones(len(rows))
    weights, own = (ones if w is None else ones * w for w in (rows.prob_weights, rows.freq_weights))
    return Scored.of(fit, rows, weights, own if counts is None else ones * counts)


def _on_new_data(fit: Fit, newdata: Data, given: dict[str, Data], alpha: float) -> Array:
    new, labels = with_outcomes(fit := fit.spec.effects.for_predictions(fit, None), newdata, given)
    scored, clusters, df = _scored(fit, new.rows), None, None
    if scored.kind == "binary" and not np.ptp(scored.y):
        raise DataError("The new outcome is constant, so it cannot show how well a model predicts.")
    if labels is not None:
        df = count_clusters(clusters := factorize(labels)[0], new.rows.weights()) - 1
    measures = measure(scored)
    values = np.array([m.value for m in measures])
    limits = interval(values, std_errors(measures, scored, clusters), alpha, df)
    return np.vstack([values, limits.T])


def _corrected(
    fit: Fit, n_boot: int, groups: Data, seed: Any, alpha: float, progress: bool | None
) -> Array:
    """Efron's correction: a resample stands to the sample as the sample does to new data."""
    spec, rows = fit.spec, fit.spec.data("validate, without new data,").rows
    require(Request.OPTIMISM, [spec.effects.feature], spec.title, "validate")
    if not fit.estimate.converged:
        raise ValueError("validate needs a fit that converged, or else new data.")
    if groups is None and fit.covariance.n_clusters and len(fit.covariance.groups) != 1:
        raise ValueError(
            "The fit's rows are not independent; pass groups= to resample whole units."
        )
    clusters = None if groups is None else cluster_codes_for(spec, groups)
    if groups is None and fit.covariance.groups:
        clusters = factorize(spec.units.labels(rows, fit.covariance.groups[0]))[0]
    codes, own, _ = spec.units.draws(rows, clusters)

    def performance(fit: Fit, counts: Array | None) -> Array:
        fit = fit.spec.effects.for_predictions(fit, None)
        return np.array([m.value for m in measure(_scored(fit, rows, counts))])

    def optimism(counts: Array) -> Array | None:
        again = refit(fit, counts, codes)
        return None if again is None else performance(again, counts) - performance(again, None)

    apparent = performance(fit, None)
    draws = bootstrap_weights(own, len(rows), codes, np.random.default_rng(seed))
    samples = apparent - replicate(apparent, optimism, draws, n_boot, progress)
    return np.vstack([samples.mean(axis=0), np.quantile(samples, [alpha / 2, 1 - alpha / 2], 0)])


def validate(
    res: Results,
    newdata: Data = None,
    n_boot: int = 200,
    seed: Any = None,
    *,
    y: Data = None,
    groups: Data = None,
    alpha: float = 0.05,
    progress: bool | None = None,
    **arguments: Data,
) -> Any:
    """How well a model predicts rows that it was not fitted to.

    Without `newdata`, the model is refitted to resamples of its own units, and each measure is
    corrected by how much better those fits do on their resample than on the whole sample. Choices
    that were made before the fit, such as its terms or a lasso's lambda, are not made again.

    Parameters
    ----------
    res : results
        A fit, which may be penalised; with `newdata`, also a loaded one.
    newdata : frame or array_like, optional
        As in ``predict``, together with the outcome.
    n_boot : int
        The number of resamples, without `newdata`.
    seed : int or numpy.random.Generator, optional
    y : str or array_like, optional
        The new rows' outcome, if `newdata` does not have it under the fit's name for it.
    groups : str or array_like, optional
        Clusters: of the new rows, or else those to resample, which by default are the fit's.
    alpha : float
        One minus the intervals' coverage.
    progress : bool, optional
        Show progress on standard error; by default, for long runs at a terminal or notebook.
    **arguments
        For the new rows: ``trials``, ``freq_weights`` and ``prob_weights``, and the ``offset``,
        ``exposure`` or further designs that ``predict`` takes.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``conf_low`` and ``conf_high`` of ``auc``, ``brier``, ``log_loss``,
        ``calibration_intercept`` (at a slope of 1) and ``calibration_slope``. The first is NaN
        unless the outcome is binary, and the last two if it has more categories than two.
    """
    import pandas as pd

    check_alpha(alpha)
    fit = fit_of(res, "validate", needs_rows=False)
    fit.spec.require_mean()
    with np.errstate(all="ignore"):
        if newdata is not None:
            table = _on_new_data(fit, newdata, {"y": y, "groups": groups, **arguments}, alpha)
        elif stray := ["y"] * (y is not None) + list(arguments):
            raise ValueError(f"validate takes {stray[0]} only together with newdata.")
        else:
            n_boot, fit = (
                whole_number("n_boot", n_boot, 2),
                fit.checked("validate, without new data,"),
            )
            table = _corrected(fit, n_boot, groups, seed, alpha, progress)
    return pd.DataFrame(table.clip(*_RANGES).T, MEASURES, ["estimate", "conf_low", "conf_high"])
