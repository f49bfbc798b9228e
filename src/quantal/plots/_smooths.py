"""Pictures of smooth terms."""

import ast
from typing import Any

import numpy as np

from quantal._errors import one_of
from quantal._extras import import_extra
from quantal._formulas.curves import NamedCurves
from quantal._formulas.names import as_written, tree_of
from quantal._formulas.smooths import MICROSECONDS_PER_DAY, smooth_curves
from quantal._formulas.values import evaluate
from quantal._inference.distributions import interval
from quantal._inference.fit import Fit
from quantal._inference.smooth_terms import SmoothTerm
from quantal._results.results import Results
from quantal._typing import Array
from quantal.plots._axes import GUIDE, Axes, plain, prepare

_CURVE_POINTS, _SURFACE_POINTS, _RUG_MARKS = 200, 60, 1000
_PANELS_ACROSS, _PANEL_INCHES = 3, 3.6


def _observed(fit: Fit, term: SmoothTerm) -> list[Array]:
    """The term's variables in some rows that it applies to; none without the fit's rows."""
    spec = fit.spec
    if spec.observed is None or (columns := spec.excerpt("The rug").columns) is None:
        return []
    rows, natural = spec.excerpt("").rows, spec.parameters.rearrange(np.arange(len(fit.params)))
    columns_of = [
        (e.design, j) for e in spec.layout.equations for j in range(e.first, e.first + e.width)
    ]
    design, column = columns_of[natural[term.positions[0]]]
    # A curve for one level has zeros in the rows of the others.
    used = np.flatnonzero(rows.designs[design].column(column) * rows.weights_or_ones())
    used = used[np.linspace(0, len(used) - 1, min(len(used), _RUG_MARKS)).astype(int)]
    value = evaluate(spec.recipe.terms[term.factor].expression, columns.take(used)).columns
    assert isinstance(value, NamedCurves)
    return list(value.curves.variables)


def _draw(fit: Fit, term: SmoothTerm, alpha: float, ax: Axes) -> None:
    expression = fit.spec.recipe.terms[term.factor].expression
    state, call = expression.state[0], tree_of(term.factor)
    assert isinstance(call, ast.Call)
    names, knots = (
        [as_written(x).strip("`") for x in call.args],
        [m["knots"] for m in state["margins"]],
    )
    n_points = _CURVE_POINTS if len(names) == 1 else _SURFACE_POINTS
    # Any variable after the second is held at its middle knot.
    axes = [
        np.linspace(own[0], own[-1], n_points) if m < 2 else [np.median(own)]
        for m, own in enumerate(knots)
    ]
    grid = [line.ravel() for line in np.meshgrid(*axes)]
    used = np.isfinite(fit.params[term.positions])
    places, basis = np.array(term.positions)[used], smooth_curves(state, grid).dense()[:, used]
    values, rug = basis @ fit.params[places], _observed(fit, term)

    def shown(x: Any, m: int) -> Any:
        is_date = expression.kinds.get(names[m]) == "time"
        return (
            (np.asarray(x) * MICROSECONDS_PER_DAY).astype(np.int64).view("M8[us]") if is_date else x
        )

    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=False):
        if expression.kinds.get(name) == "time":
            dates = import_extra("matplotlib.dates", "plot")
            axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    title = f"{term.name}, edf {term.edf:.2f}"
    if len(names) > 1:
        prepare(ax, title, *names[:2])
        surface = values.reshape(n_points, n_points)
        reach = np.abs(values).max() or 1
        filled = ax.contourf(
            *map(shown, axes[:2], (0, 1)), surface, 14, cmap="RdBu_r", vmin=-reach, vmax=reach
        )
        ax.figure.colorbar(filled, ax=ax, label=plain(term.name))
        if rug:
            ax.plot(*map(shown, rug[:2], (0, 1)), ".", color="0.2", markersize=1.5, alpha=0.5)
        return
    errors = np.sqrt(((basis @ fit.cov_params[np.ix_(places, places)]) * basis).sum(axis=1))
    prepare(ax, title, names[0], term.name).axhline(0, **GUIDE)
    (line,) = ax.plot(x := shown(grid[0], 0), values)
    low, high = interval(values, errors, alpha, fit.covariance.df).T
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    for marks in rug:
        style = {"color": "0.2", "alpha": 0.4, "transform": ax.get_xaxis_transform()}
        ax.plot(shown(marks, 0), np.full(len(marks), 0.02), "|", **style)


def smooths(res: Results, term: str | None = None, alpha: float = 0.05, ax: Axes = None) -> Axes:
    """Each smooth's part of the linear predictor: a curve with its band, or a surface.

    Marks show where the data lie, unless the model was loaded.

    Parameters
    ----------
    res : results
    term : str, optional
        One row of ``res.smooths``; by default, all.
    alpha : float
        One minus the bands' coverage, on average along a curve.
    ax : Axes or sequence of them, optional
        One for each term.

    Returns
    -------
    Axes, or an array of them if there are several terms
    """
    if not isinstance(res, Results) or not res._fit.spec.shrinkage.smooths:
        raise ValueError("smooths needs the results of a formula with s() or te().")
    terms = {each.name: each for each in res._fit.spec.shrinkage.smooths}
    chosen = list(terms.values()) if term is None else [terms[one_of("term", term, terms)]]
    if ax is None:
        across = min(len(chosen), _PANELS_ACROSS)
        down, pyplot = -(-len(chosen) // across), import_extra("matplotlib.pyplot", "plot")
        size = (1.15 * _PANEL_INCHES * across, _PANEL_INCHES * down) if across > 1 else None
        figure = pyplot.figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(down, across, k + 1) for k in range(len(chosen))]
    if len(panels := np.ravel(ax)) < len(chosen):
        raise ValueError(
            f"There are {len(chosen)} smooths. Pass an Axes for each, or choose a term."
        )
    for each, panel in zip(chosen, panels, strict=False):
        _draw(res._fit, each, alpha, panel)
    return panels[0] if len(chosen) == 1 else panels[: len(chosen)]
