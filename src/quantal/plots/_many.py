"""Pictures of the tests in many fits."""

from typing import Any, NamedTuple

import numpy as np

from quantal._errors import check_alpha, listing, whole_number
from quantal._inference.multiplicity import adjusted_pvalues
from quantal._results.many import ManyFits
from quantal._typing import Array
from quantal.plots._axes import GUIDE, MAX_MARKS, Axes, plain, prepare, thinned

_HEIGHT = "-log10 of the p-value"


class _Tests(NamedTuple):
    """A row for each fit that has a test."""

    table: Any
    title: str

    @property
    def heights(self) -> Array:
        return np.asarray(-np.log10(np.maximum(self.table.p_value, np.finfo(float).tiny)))


def _one_term(table: Any, term: str | None) -> Any:
    """Of a long frame, labelled by its fits."""
    terms = list(dict.fromkeys(table.term))
    if term in terms:
        table = table[table.term == term]
    elif len(terms) > 1 or term is not None:
        raise ValueError(f"Choose one parameter with term=; there are {listing(terms, 20)}.")
    labels = list(table.columns[: table.columns.get_loc("term")])
    return table.set_index(labels) if labels else table


def _read_tests(tests: Any, term: str | None, needs: list[str]) -> _Tests:
    table = tests.table(term, None) if isinstance(tests, ManyFits) else tests
    if not set(needs) <= set(getattr(table, "columns", ())):
        raise TypeError(
            f"This plot takes many fits, or a frame with {listing(needs)}, as scan returns."
        )
    if "term" in table.columns:
        table = _one_term(table, None if isinstance(tests, ManyFits) else term)
    elif term is not None:
        raise ValueError("The frame has one test for each fit; leave term out.")
    if not len(tested := table.dropna(subset=needs)):
        raise ValueError(f"No fit has {listing(needs)}, so there is nothing to draw. See status.")
    title = f"{len(tested):,} tests" + (f" of {table.term.iloc[0]}" if "term" in table else "")
    if len(tested) < len(table):
        title += f", in {len(table):,} fits"
    return _Tests(tested, title)


def volcano(
    tests: Any, term: str | None = None, alpha: float = 0.05, n_labels: int = 5, ax: Axes = None
) -> Axes:
    """Each fit's evidence against its estimate.

    Parameters
    ----------
    tests : ManyFits or DataFrame
        Or their ``table()``, or what ``scan`` returns.
    term : str, optional
        Which parameter, if there are several.
    alpha : float
        Fits stand out if their adjusted p-value is below this. It is the frame's ``p_adjusted``,
        or else Benjamini and Hochberg's.
    n_labels : int
        How many of those to name, from the strongest.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_alpha(alpha)
    found, n_labels = (
        _read_tests(tests, term, ["estimate", "p_value"]),
        whole_number("n_labels", n_labels, 0),
    )
    table, heights = found.table, found.heights
    is_adjusted = "p_adjusted" in table and not isinstance(tests, ManyFits)
    adjusted = (
        table.p_adjusted if is_adjusted else adjusted_pvalues(table.p_value.to_numpy(), "fdr_bh")
    )
    estimates, stands_out = table.estimate.to_numpy(), np.asarray(adjusted < alpha)
    note = "\n(the strongest, and a sample of the rest)" * (len(table) > MAX_MARKS)
    ax, shown = prepare(ax, found.title + note, "estimate", _HEIGHT), thinned(heights, None)
    ax.axvline(0, **GUIDE)
    rest, best = shown[~stands_out[shown]], shown[stands_out[shown]]
    ax.scatter(estimates[rest], heights[rest], 9, "0.6", linewidths=0)
    label = f"adjusted p < {alpha:g}: {stands_out.sum():,}"
    ax.scatter(estimates[best], heights[best], 14, "C3", linewidths=0, label=label)
    for i in best[np.argsort(-heights[best], kind="stable")[:n_labels]]:
        key = table.index[i]
        name = ", ".join(map(plain, key if isinstance(key, tuple) else (key,)))
        place = estimates[i], heights[i]
        ax.annotate(name, place, (0, 4), textcoords="offset points", ha="center", fontsize="small")
    ax.margins(0.1)
    ax.legend(fontsize="small")
    return ax


def qq(tests: Any, term: str | None = None, alpha: float = 0.05, ax: Axes = None) -> Axes:
    """The sorted p-values against those expected if no effect were real.

    Real effects lift the top end. A rise all along means that the tests are off, and so does an
    inflation far from 1: the median chi-squared over its expected value.

    Parameters
    ----------
    tests : ManyFits or DataFrame
        Or what their ``table`` or ``test`` returns, or ``scan``.
    term : str, optional
        Which parameter, if there are several.
    alpha : float
        One minus the band's pointwise coverage, for independent tests.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    from scipy.special import betaincinv, chdtri

    check_alpha(alpha)
    found = _read_tests(tests, term, ["p_value"])
    heights, n = np.sort(found.heights)[::-1], len(found.table)
    # On this scale the later ranks crowd together.
    ranks = (
        np.arange(1, n + 1)
        if n <= MAX_MARKS
        else np.unique(np.geomspace(1, n, MAX_MARKS).round().astype(int))
    )
    expected = -np.log10((ranks - 0.5) / n)
    low, high = (-np.log10(betaincinv(ranks, n + 1 - ranks, q)) for q in (1 - alpha / 2, alpha / 2))
    inflation = chdtri(1, found.table.p_value.median()) / chdtri(1, 0.5)
    ax = prepare(ax, f"{found.title}\ninflation {inflation:.2f}", "expected", _HEIGHT)
    ax.plot([0, expected[0]], [0, expected[0]], **GUIDE)
    ax.fill_between(expected, low, high, color="0.85", linewidth=0)
    ax.scatter(expected, heights[ranks - 1], 9, linewidths=0, zorder=2)
    return ax
