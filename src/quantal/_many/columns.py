"""Running fits that each take one column of a wide matrix: outcomes, or candidates."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from quantal._many.lines import Lines
from quantal._many.plan import Plan
from quantal._many.wide import Panel, Wide
from quantal._progress import Tally

# A panel of about so many cells is a moment's work: short for the progress line, and long beside
# the time that it takes to arrange.
_PANEL_CELLS = 1 << 24


class PanelWork(Protocol):
    """What is done with each panel. It is made where it runs, and keeps what the panels share."""

    # How many times more columns than usual it should be given at once.
    haste: int

    def blank(self, n_fits: int) -> Lines:
        """Lines for its results."""

    def __call__(self, panel: Panel, advance: Callable[[int], object]) -> Lines:
        """Those of one panel."""


def _in_memory(
    make: Callable[[Plan], PanelWork], plan: Plan, progress: bool | None, wide: Wide
) -> Lines:
    work = make(plan)
    lines = work.blank(len(wide))
    width = work.haste * _PANEL_CELLS // max(wide.n_rows, plan.spec.layout.n_params**2, 64)
    with Tally(progress, len(wide), "Fitting") as tally:
        for place, panel in wide.panels(width, plan.engine.n_threads):
            lines.put(place, work(panel, tally.advance))
    return lines


def over_columns(
    make: Callable[[Plan], PanelWork], plan: Plan, wide: Wide, progress: bool | None
) -> Lines:
    """The lines of all the columns."""
    if not wide.is_lazy:
        return _in_memory(make, plan, progress, wide)
    return Lines.joined(wide.each_block(partial(_in_memory, make, plan.to_send(), False), progress))
