"""What the plots share."""

from typing import Any, TypeAlias

from quantal._extras import import_extra

Axes: TypeAlias = Any

MAX_MARKS = 4000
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
