"""Observed against fitted frequencies."""

from typing import Any

import numpy as np

from quantal import diagnostics
from quantal._design.rows import Rows
from quantal._errors import whole_number
from quantal._inference.statistics import total
from quantal._results.results import Results
from quantal._typing import Array, Data
from quantal.diagnostics._applies import fit_of
from quantal.plots._axes import GUIDE, MAX_MARKS, Axes, prepare, whole_ticks


def calibration(
    res: Results, bins: int = 10, ax: Axes = None, *, newdata: Data = None, **arguments: Data
) -> Axes:
    """Observed frequency, with 95% intervals, against predicted probability.

    Parameters
    ----------
    res : results
        A binary fit.
    bins : int
    ax : Axes, optional
    newdata, **arguments
        Other rows with their outcomes, as in `quantal.diagnostics.validate`.

    Returns
    -------
    Axes
    """
    table = diagnostics.calibration(res, bins, newdata=newdata, **arguments)
    ax = prepare(ax, "Calibration", "predicted probability", "observed frequency")
    ax.axline((table.predicted.mean(),) * 2, slope=1, **GUIDE)
    margins = np.maximum([table.observed - table.conf_low, table.conf_high - table.observed], 0)
    ax.errorbar(table.predicted, table.observed, margins, fmt="o-", markersize=4, linewidth=1)
    return ax


def roc(res: Results, ax: Axes = None) -> Axes:
    """The ROC curve. Draw several on the same Axes to compare them.

    Parameters
    ----------
    res : results
        A binary fit.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    curve = diagnostics.roc(res)
    ax = prepare(ax, "ROC curve", "false positive rate", "true positive rate")
    # Evenly along the curve's length, keeping both ends of any long stretch of ties.
    ends = np.searchsorted(curve.fpr + curve.tpr, np.linspace(0, 2, MAX_MARKS // 2))
    shown = np.unique(np.r_[ends - 1, ends].clip(0, len(curve.fpr) - 1))
    ax.plot([0, 1], [0, 1], **GUIDE)
    ax.plot(
        curve.fpr[shown], curve.tpr[shown], label=f"{res._fit.spec.title}, AUC = {curve.auc:.3f}"
    )
    ax.legend(loc="lower right")
    return ax


def heatmap_fit(
    res: Results, span: float = 0.5, nrep: int = 999, seed: Any = None, ax: Axes = None
) -> Axes:
    """Smoothed frequency against predicted probability, dark where the gap is unlikely by chance.

    Parameters
    ----------
    res, span, nrep, seed
        As in `quantal.diagnostics.heatmap_fit`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check = diagnostics.heatmap_fit(res, span, nrep, seed)
    title = f"Heat-map fit: {check.statistic:.0%} of the data out of line"
    ax, points = prepare(ax, title, "predicted probability", "smoothed frequency"), check.points
    ax.axline((points.predicted.mean(),) * 2, slope=1, **GUIDE)
    marks = ax.scatter(
        points.predicted, points.smoothed, 18, points.pvalue, cmap="inferno", vmin=0, vmax=0.55
    )
    ax.figure.colorbar(marks, ax=ax, label="one-sided p-value", boundaries=np.linspace(0, 0.5, 11))
    return ax


def rootogram(res: Results, max_count: int | None = None, ax: Axes = None) -> Axes:
    """A hanging rootogram: a bar that stops above 0 marks a count that is predicted too often.

    Parameters
    ----------
    res : results
        A count fit.
    max_count : int, optional
        The last count shown; by default the 99th percentile, from 5 to 60.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    fit = fit_of(res, "rootogram", "a count model", lambda spec: spec.family.kind == "count")
    rows, family = fit.spec.data("").rows, fit.spec.family
    if max_count is None:
        max_count = int(np.clip(np.quantile(rows.outcome(), 0.99), 5, 60))
    counts = np.arange(whole_number("max_count", max_count, 1) + 1.0)

    def frequencies(block: Rows, eta: Array) -> Array:
        logs = [family.quantity("prob", eta, int(count)).jet.value for count in counts]
        return np.stack([block.outcome()[:, None] == counts, np.exp(logs).T], axis=1)

    observed, expected = np.sqrt(total(fit, rows, frequencies) / fit.spec.weight_unit)
    ax = prepare(
        ax, f"Rootogram: {fit.spec.title}", fit.spec.outcome.name, "square root of frequency"
    )
    ax.use_sticky_edges = False
    ax.bar(
        counts, observed, bottom=expected - observed, color="0.8", edgecolor="0.5", label="observed"
    )
    ax.plot(counts, expected, "o-", color="C3", markersize=4, label="expected")
    ax.axhline(0, color="black", linewidth=1)
    whole_ticks(ax.xaxis)
    ax.legend()
    return ax
