"""Pictures of a path of penalised fits."""

import numpy as np

from quantal._errors import one_of
from quantal._results.path import Path
from quantal._typing import Array
from quantal.plots._axes import GUIDE, Axes, plain, prepare

_MAX_CURVES, _MAX_NAMED = 200, 10


def _draw_slopes(ax: Axes, fitted: Path, shown: Array) -> None:
    names, slopes = fitted._slopes()
    order = np.argsort(-np.abs(slopes[shown]).max(axis=0), kind="stable")[:_MAX_CURVES]
    ax.axhline(0, **GUIDE)
    for rank, j in enumerate(order[slopes[shown][:, order].any(axis=0)]):
        faint = {"color": "0.75", "linewidth": 0.7, "zorder": 1}
        style = {"label": plain(names[j])} if rank < _MAX_NAMED else faint
        ax.plot(fitted.lambdas[shown], slopes[shown, j], **style)


def path(fitted: Path, kind: str = "coefficients", ax: Axes = None) -> Axes:
    """The slopes along a path, or the cross-validated loss. The penalty falls from left to right.

    Parameters
    ----------
    fitted : Path
        What ``fit_path`` returns.
    kind : {"coefficients", "cv"}
        Slopes are per standard deviation of their columns, if those were standardised. The ten
        largest are named.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(fitted, Path):
        raise TypeError(f"path takes what fit_path returns; got {type(fitted).__name__}.")
    if not (shown := fitted.lambdas > 0).any():
        raise ValueError("This path has no positive lambda to draw.")
    if one_of("kind", kind, ("coefficients", "cv")) == "coefficients":
        label = "slope per standard deviation" if fitted._form.standardize else "slope"
        ax = prepare(ax, "Penalised path", "lambda", label)
        _draw_slopes(ax, fitted, shown)
    elif fitted.cv_loss is None or fitted.cv_se is None:
        raise ValueError('kind="cv" needs cross-validation; use fit_path(cv=10).')
    else:
        ax = prepare(ax, "Cross-validation", "lambda", "mean deviance of held-out rows")
        lambdas, loss, error = fitted.lambdas[shown], fitted.cv_loss[shown], fitted.cv_se[shown]
        ax.fill_between(lambdas, loss - error, loss + error, alpha=0.25, linewidth=0)
        ax.plot(lambdas, loss)
    for name, style in (("lambda_1se", "--"), ("lambda_min", ":")):
        if value := getattr(fitted, name):
            ax.axvline(value, color="0.3", linewidth=1, linestyle=style, label=name)
    ax.set_xscale("log")
    ax.xaxis.set_inverted(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
