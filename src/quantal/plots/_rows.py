"""Pictures with a mark for each row, or for each bin of rows."""

from typing import Any

import numpy as np

from quantal._design.rows import Rows
from quantal._errors import one_of, whole_number
from quantal._inference.covariance import dispersion
from quantal._inference.statistics import by_row, residual_function
from quantal._results.results import Results
from quantal._typing import Array
from quantal.diagnostics._applies import fit_of
from quantal.diagnostics._binary import quantile_starts
from quantal.diagnostics._nested import check_same_rows
from quantal.diagnostics._residuals import quantile_residuals
from quantal.plots._axes import EXTREMES, GUIDE, MAX_MARKS, Axes, prepare, thinned, whole_ticks


def _scatter(ax: Axes, x: Array, y: Array, shown: Array) -> None:
    ax.scatter(x[shown], y[shown], 7, alpha=0.5, linewidths=0)
    if len(x) > MAX_MARKS:
        ax.set_title(
            f"{ax.get_title()}\n(the {EXTREMES} largest, and a sample of the rest)",
            fontsize="medium",
        )


def residuals(res: Results, kind: str = "deviance", ax: Axes = None) -> Axes:
    """Residuals against the row's position.

    Parameters
    ----------
    res : results
    kind : {"deviance", "quantile", "pearson", "response"}
        Categorical outcomes have only the first and, if they are ordered, the second: that of
        `quantal.diagnostics.quantile_residuals`, with a seed of 0.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    fit = fit_of(res, "residuals")
    kinds = ["deviance", *["quantile"] * (fit.spec.family.kind != "nominal")]
    kinds += ["pearson", "response"] * (fit.spec.family.n_outcomes == 1)
    kind, observed = one_of("kind", kind, kinds), fit.spec.data("")
    if kind == "quantile":
        values = np.asarray(quantile_residuals(res, 0))
    else:
        values = by_row(fit, observed.rows, residual_function(fit, kind))
    ax = prepare(ax, "Residuals by row", "row", f"{kind} residual")
    ax.axhline(0, **GUIDE)
    positions = np.arange(len(values)) if observed.names.kept is None else observed.names.kept
    _scatter(ax, positions, values, thinned(np.abs(values), observed.rows.weights()))
    whole_ticks(ax.xaxis)
    return ax


def normal_quantiles(res: Results, seed: Any = 0, ax: Axes = None) -> Axes:
    """Quantile residuals against the normal's, which they follow if the model is right.

    Parameters
    ----------
    res, seed
        As in `quantal.diagnostics.quantile_residuals`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    from scipy.special import ndtri

    values = np.asarray(quantile_residuals(res, seed))
    weights = res._fit.spec.data("").rows.weights_or_ones()
    order = np.flatnonzero((weights > 0) & ~np.isnan(values))
    order = order[np.argsort(values[order])]
    values, shares = values[order], weights[order] / weights[order].sum()
    ax = prepare(ax, "Normal quantile plot", "normal quantile", "quantile residual")
    ax.axline((0, 0), slope=1, **GUIDE)
    _scatter(ax, ndtri(np.cumsum(shares) - shares / 2), values, thinned(np.abs(values), None))
    return ax


def binned_residuals(res: Results, bins: int | None = None, ax: Axes = None) -> Axes:
    """The mean residual in bins of the prediction; about 95% should lie within the band.

    Parameters
    ----------
    res : results
        Any fit whose outcome is a number.
    bins : int, optional
        By default, the square root of the number of rows, up to 100.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    fit = fit_of(
        res, "binned_residuals", "a binary, count or OLS model", lambda s: s.family.n_outcomes == 1
    )
    rows, family = fit.spec.data("").rows, fit.spec.family
    response = residual_function(fit, "response")

    def moments(block: Rows, eta: Array) -> Array:
        trials = np.ones(len(block)) if block.trials is None else block.trials
        variance = family.variance_of_share(eta, trials) * trials
        return np.column_stack([family.means(eta), response(block, eta), variance])

    mean, residual, variance = by_row(fit, rows, moments).T
    weights = rows.weights_or_ones() / fit.spec.weight_unit
    weights *= 1 if rows.trials is None else rows.trials
    sampling = 1 if rows.prob_weights is None else rows.prob_weights / fit.spec.weight_unit
    group = np.unique(mean, return_inverse=True)[1]
    n_bins = min(int(np.sqrt(res.nobs)), 100) if bins is None else whole_number("bins", bins, 1)
    starts = quantile_starts(np.bincount(group, weights), n_bins)
    size, mean, residual, variance = (
        np.add.reduceat(np.bincount(group, weights * values), starts)
        for values in (1, mean, residual, sampling * variance * dispersion(fit.spec, fit.estimate))
    )
    size = np.where(size > 0, size, np.nan)
    ax = prepare(ax, "Binned residuals", "mean prediction", "mean residual")
    band = 1.96 * np.sqrt(variance) / size
    ax.fill_between(mean / size, -band, band, color="0.88")
    ax.axhline(0, **GUIDE)
    ax.scatter(mean / size, residual / size, 14, zorder=2)
    return ax


def compare_predictions(a: Results, b: Results, level: Any = None, ax: Axes = None) -> Axes:
    """Two models' predicted means or probabilities, row by row.

    Parameters
    ----------
    a, b : results
        Fits to the same rows.
    level : label, optional
        For a categorical outcome, the category to show; by default, that observed in each row.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    fits = [fit_of(res, "compare_predictions") for res in (a, b)]
    check_same_rows(*fits)
    values = []
    for fit in fits:
        rows, family, levels = (
            fit.spec.data("").rows,
            fit.spec.family,
            fit.spec.outcome.levels or (),
        )
        if level is not None and (family.n_outcomes == 1 or level not in levels):
            raise ValueError(f"level={level!r} is not a category of this {fit.spec.title} fit.")
        means = by_row(fit, rows, lambda _, eta, family=family: family.means(eta))  # type: ignore[misc]
        chosen = rows.outcome().astype(int) if level is None else levels.index(level)
        values.append(means if means.ndim == 1 else means[np.arange(len(means)), chosen])
    labels = [f"{name}: {fit.spec.title}" for name, fit in zip("ab", fits, strict=True)]
    ax = prepare(ax, "Predictions of two models", *labels)
    ax.axline((values[0].mean(),) * 2, slope=1, **GUIDE)
    _scatter(ax, values[0], values[1], thinned(np.abs(values[0] - values[1]), rows.weights()))
    return ax
