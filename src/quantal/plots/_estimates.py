"""Pictures of estimates, and of the way to them."""

from numbers import Real
from typing import Any

import numpy as np

from quantal._design.checks import RowNames
from quantal._design.new_rows import NewRows
from quantal._effects.averager import Averager
from quantal._effects.intervals import each_row, link_limits
from quantal._effects.predictions import Target
from quantal._errors import one_of
from quantal._formulas.factor import Factor
from quantal._formulas.shorthand import label_of
from quantal._inference.distributions import interval
from quantal._inference.specification import Specification
from quantal._inference.wald import parameter_terms
from quantal._results.margins import MarginalEffects
from quantal._results.results import Results
from quantal._typing import Data
from quantal.diagnostics._applies import fit_of
from quantal.plots._axes import GUIDE, MAX_MARKS, Axes, plain, prepare, whole_ticks

_GRID_POINTS, _MOST_NAMES = 100, 30


def predicted_curve(
    res: Results, variable: str, at: str = "mean", alpha: float = 0.05, ax: Axes = None
) -> Axes:
    """The predicted mean, or each category's probability, against one variable, with its band.

    Parameters
    ----------
    res : results
    variable : str
        A variable of the formula, or else a column.
    at : {"mean", "median"}
        Where the other variables are held; categorical ones take their commonest level.
    alpha : float
        One minus the band's pointwise coverage.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    fit = fit_of(res, "predicted_curve")
    averager = Averager(fit, at, None, {})
    averager.read_variables(variable)
    everyone = averager.everyone
    grid: Data = everyone.levels(variable)
    if not (is_categorical := grid is not None):
        values = everyone.values(variable)
        grid = np.linspace(values.min(), values.max(), _GRID_POINTS)
    rows = everyone.typical(at.lower()).take(np.zeros(len(grid), dtype=int)).set({variable: grid})
    target, name = Target.read(fit.spec, "mean", None), fit.spec.outcome.name
    uncertain = each_row(fit, NewRows(rows, RowNames(len(rows)), False), target)
    limits = link_limits(uncertain, alpha)
    is_chance = fit.spec.family.kind not in ("count", "continuous", "amount", "proportion")
    what = "probability" if is_chance else f"mean of {name}"
    ax = prepare(ax, f"Predicted {name}, others at their {at}", variable, what)
    for j, label in enumerate(target.labels or [None]):
        value, (low, high) = uncertain.value[:, j], limits[:, j].T
        if is_categorical:
            margins = np.maximum([value - low, high - value], 0)
            ax.errorbar(
                list(map(plain, grid)), value, margins, fmt="o", capsize=3, label=plain(label)
            )
        else:
            (line,) = ax.plot(grid, value, label=plain(label))
            ax.fill_between(grid, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    if target.labels:
        ax.legend(title=plain(name), fontsize="small")
    return ax


def coefficients(estimates: Any, alpha: float = 0.05, ax: Axes = None) -> Axes:
    """Coefficients or effects, with their intervals.

    Parameters
    ----------
    estimates : results, MarginalEffects or DataFrame
        A fit, whose slopes are shown; what ``get_margeff`` returns; or a frame with ``estimate``,
        ``conf_low`` and ``conf_high``, such as ``avg_slopes`` and ``exp_params`` return.
    alpha : float
        One minus the intervals' coverage. A frame brings its own intervals.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    title, null = "Estimates", 0
    if isinstance(estimates, Results):
        terms = parameter_terms(estimates._fit.spec)
        is_slope = [
            bool(t) and (t or "").split("_")[-1] not in ("const", "Intercept") for t in terms
        ]
        table, title = estimates.summary_frame(alpha)[is_slope], "Coefficients"
    elif isinstance(estimates, MarginalEffects):
        table, title = estimates.summary_frame(alpha).iloc[:, [0, 4, 5]], "Marginal effects"
        table.columns = ["estimate", "conf_low", "conf_high"]
    elif {"estimate", "conf_low", "conf_high"} <= set(getattr(estimates, "columns", ())):
        table, columns = estimates, list(estimates.columns)
        null = int("ratio" in columns or estimates.attrs.get("null") == 1)
        if {"term", "hypothesis"} & set(columns):
            table = table.set_index(columns[: columns.index("estimate")])
    else:
        raise TypeError("coefficients takes results, marginal effects, or a frame of estimates.")
    keys = [key if isinstance(key, tuple) else (key,) for key in table.index]
    names = [
        ", ".join(plain(k) for k in key if k == k and k not in (None, "dY/dX")) for key in keys
    ]
    ax, places = prepare(ax, title, "estimate", ""), np.arange(len(table))[::-1]
    ax.axvline(null, **GUIDE)
    ax.hlines(places, table.conf_low, table.conf_high)
    ax.plot(table.estimate, places, "o", markersize=5)
    ax.set_yticks(places, names)
    ax.set_ylim(-0.7, len(table) - 0.3)
    return ax


def _indicator_terms(spec: Specification) -> dict[str, tuple[Factor, list[int], list[int]]]:
    """The terms with a coefficient for each level of an ``i``: those levels, and their places."""
    terms, found = np.array(parameter_terms(spec)), {}
    for design in spec.units.recipe_of(spec).designs:
        for product in design.encoding.products if design.encoding else ():
            name, reduced = product.factors[0] if product.factors else ("", False)
            factor = design.encoding.factors.get(name) if design.encoding else None
            places = np.flatnonzero(terms == design.prefix + product.term).tolist()
            if factor and factor.is_indicator and len(places) == len(factor.coding(reduced).picks):
                found[design.prefix + product.term] = factor, factor.coding(reduced).picks, places
    return found


def event_study(
    res: Results, term: str | None = None, alpha: float = 0.05, ax: Axes = None
) -> Axes:
    """The coefficients of an ``i()`` term by period, with their intervals, around its reference.

    Parameters
    ----------
    res : results
        Of a formula such as ``"y ~ i(period, treated, ref=-1) | firm + year"``.
    term : str, optional
        Which term, as ``wald_test_terms`` names it; by default the first.
    alpha : float
        One minus the intervals' pointwise coverage.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(res, Results) or not (terms := _indicator_terms(res._fit.spec)):
        raise ValueError(
            "event_study needs a fit whose formula has a term such as i(period, treated, ref=-1), "
            "with one coefficient for each period. For several, use coefficients."
        )
    factor, picks, places = terms[term := one_of("term", term or next(iter(terms)), terms)]
    levels, table = factor.levels or [], res.summary_frame(alpha).iloc[places]
    is_numeric = all(isinstance(level, Real) and not isinstance(level, bool) for level in levels)
    x = np.array(levels if is_numeric else range(len(levels)), dtype=float)
    references = np.delete(x, picks)
    # A reference far from the others is a code, such as that of the never treated.
    reach = np.ptp(x[picks]) or np.inf
    references = references[np.abs(references - x[picks].mean()) <= 2 * reach]
    period = table.index[0].partition("::")[0]
    ax = prepare(ax, f"Event study: {res._fit.spec.outcome.name}", period, "coefficient")
    ax.axhline(0, **GUIDE)
    for reference in references:
        ax.axvline(reference, **GUIDE)
    (line,) = ax.plot(x[picks], table.estimate, "o", markersize=5, label=plain(term))
    ax.vlines(x[picks], table.conf_low, table.conf_high, color=line.get_color())
    ax.plot(references, 0 * references, "o", markersize=5, color=line.get_color(), fillstyle="none")
    if not is_numeric:
        step = -(-len(levels) // _MOST_NAMES)
        ax.set_xticks(x[::step], [plain(label_of(v)) for v in levels[::step]], rotation=90)
    elif not (x % 1).any():
        whole_ticks(ax.xaxis)
    return ax


def caterpillar(
    res: Results,
    grouping: str | None = None,
    effect: str | None = None,
    alpha: float = 0.05,
    ax: Axes = None,
) -> Axes:
    """Each group's random effect, from the lowest to the highest, with its interval.

    Parameters
    ----------
    res : results
    grouping, effect : str, optional
        A key of ``random_effects_by``, and one of its effects; by default, the first of each.
    alpha : float
        One minus the intervals' coverage. They take the parameters as known.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not (frames := getattr(res, "random_effects_by", None)):
        raise ValueError("caterpillar needs the results of a model with random effects.")
    frame = frames[grouping := one_of("grouping", grouping or next(iter(frames)), frames)]
    effect = one_of("effect", effect or frame["mode"].columns[0], list(frame["mode"]))
    table = frame.xs(effect, axis=1, level="effect").sort_values("mode")
    ranks = np.unique(np.linspace(0, len(table) - 1, min(len(table), MAX_MARKS // 2)).round())
    table, is_named = table.iloc[ranks.astype(int)], len(table) <= _MOST_NAMES
    low, high = interval(table["mode"].to_numpy(), table["sd"].to_numpy(), alpha, None).T
    ax = prepare(ax, f"Random effects by {grouping}", effect, "" if is_named else "rank")
    ax.axvline(0, **GUIDE)
    ax.hlines(ranks + 1, low, high, linewidth=1, alpha=1 if is_named else 0.3)
    ax.plot(table["mode"], ranks + 1, "o", markersize=4 if is_named else 1.5)
    if is_named:
        keys = (key if isinstance(key, tuple) else (key,) for key in table.index)
        ax.set_yticks(ranks + 1, [":".join(map(plain, key)) for key in keys], fontsize="small")
    return ax


def convergence(res: Results, ax: Axes = None) -> Axes:
    """The length of each of the solver's steps, in standard errors.

    A curve that bends down is converging; a straight tail means separation or a boundary.

    Parameters
    ----------
    res : results
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(res, Results):
        raise TypeError(f"convergence takes the results of fit(); got {type(res).__name__}.")
    title = f"{'Converged' if res.converged else 'Not converged'}: log-likelihood {res.llf:.6g}"
    ax = prepare(ax, title, "iteration", "step, in standard errors")
    steps = [max(step.decrement, 1e-16) for step in res.history]
    ax.semilogy(np.arange(len(steps)) + 1, steps, "o-", markersize=4)
    whole_ticks(ax.xaxis)
    return ax
