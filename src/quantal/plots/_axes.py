"""What the plots share."""

from typing import Any, TypeAlias

import numpy as np

from quantal._extras import import_extra
from quantal._typing import Array

Axes: TypeAlias = Any

MAX_MARKS, EXTREMES = 4000, 200
GUIDE = {"color": "0.55", "linewidth": 1, "linestyle": "--", "zorder": 1}


def plain(text: object) -> str:
    """A user's name for something, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def prepare(ax: Axes, title: str, xlabel: str, ylabel: str) -> Axes:
    """The given Axes, or new ones, with their labels."""
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    ax.set(title=plain(title), xlabel=plain(xlabel), ylabel=plain(ylabel))
    return ax


def whole_ticks(axis: Any) -> None:
    """Put ticks at whole numbers only."""
    axis.set_major_locator(import_extra("matplotlib.ticker", "plot").MaxNLocator(6, integer=True))


def thinned(sizes: Array, weights: Array | None) -> Array:
    """The rows to draw: all if they are few, and otherwise the largest and a weighted sample."""
    rows = np.arange(len(sizes)) if weights is None else np.flatnonzero(weights)
    if len(rows) <= MAX_MARKS:
        return rows
    largest = rows[np.argpartition(sizes[rows], -EXTREMES)[-EXTREMES:]]
    chances = None if weights is None else weights[rows] / weights.sum()
    return np.union1d(
        largest, np.random.default_rng(0).choice(rows, MAX_MARKS - EXTREMES, p=chances)
    )
