"""A fit for each of many outcomes, on one design."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from quantal._many.columns import over_columns
from quantal._many.fitter import OUTCOMES, Fitter
from quantal._many.lines import Lines
from quantal._many.members import member_on
from quantal._many.plan import CoreArguments, Member, Plan, Respecify
from quantal._many.wide import Panel, Wide
from quantal._tables.column import Column
from quantal._tables.levels import factorize, sort_levels
from quantal._typing import Array


def within(places: Array | None, rows: Array | None) -> Array | None:
    """Some `rows` of a choice of rows, where None stands for all."""
    return rows if places is None else places if rows is None else places[rows]


@dataclass(frozen=True)
class Reading:
    """`places` says where the design's rows stand among the outcomes', unless they are the same."""

    places: Array | None
    respecify: Respecify
    # Whether a number stands for itself, and is not a label.
    is_numeric: bool


@dataclass(frozen=True)
class Outcomes:
    """Implements `Batch`."""

    plan: Plan
    reading: Reading
    panel: Panel

    def __len__(self) -> int:
        return len(self.panel.labels)

    def core_arguments(self, rows: Array | None) -> CoreArguments | None:
        problem = self.panel.problem(within(self.reading.places, rows))
        return CoreArguments(OUTCOMES, problem) if problem and self.reading.is_numeric else None

    def member(self, fit: int) -> Member:
        column, places = self.panel.column(fit), self.reading.places
        column = column if places is None else column.take(places)
        rows = np.arange(len(column)) if (usable := self.plan.usable_rows()) is None else usable
        rows = rows if (missing := column.missing()) is None else rows[~missing[rows]]
        return member_on(
            self.plan.spec, rows, lambda spec: self.reading.respecify(spec, column.take(rows))
        )


class _Work:
    """Implements `PanelWork`."""

    haste = 1

    def __init__(self, reading: Reading, plan: Plan) -> None:
        self._reading, self._plan, self._fitter = reading, plan, Fitter(plan, OUTCOMES)
        self.blank = plan.blank

    def __call__(self, panel: Panel, advance: Callable[[int], object]) -> Lines:
        return self._fitter.fit(Outcomes(self._plan, self._reading, panel), advance)


@dataclass(frozen=True)
class OutcomeJob:
    """Implements `Job`."""

    noun: ClassVar[str] = "outcome"
    wide: Wide
    reading: Reading

    def run(self, plan: Plan, progress: bool | None) -> tuple[Any, Lines]:
        work = partial(_Work, self.reading)
        return self.wide.labels, over_columns(work, plan, self.wide, progress)

    def member(self, plan: Plan, fit: int) -> Member:
        return Outcomes(plan, self.reading, self.wide.panel(fit, fit + 1)).member(0)


def _levels_of(places: Array | None, wide: Wide) -> list[tuple[list[Any], str]]:
    """The distinct lists of levels that occur, each with the kind of its order."""
    found: dict[tuple[tuple[Any, ...], str], None] = {}
    for _, panel in wide.panels(len(wide)):
        for column in map(panel.column, range(len(panel.labels))):
            column = column if places is None else column.take(places)
            found[tuple(factorize(column)[1]), column.order] = None
            declared = column.levels if column.order != "none" else None
            found[tuple(declared or ()), "declared"] = None
    return [(list(levels), order) for levels, order in found]


def every_level(wide: Wide, places: Array | None) -> Column:
    """Each label that any outcome has, once, in the order of a categorical or else sorted."""
    look = partial(_levels_of, places)
    parts = wide.each_block(look, False) if wide.is_lazy else [look(wide)]
    lists = [each for part in parts for each in part]
    seen = {level for levels, order in lists if order != "declared" for level in levels}
    declared = max((levels for levels, order in lists if order == "declared"), key=len)
    if not seen <= set(declared):
        return Column(np.arange(len(seen)), sort_levels(list(seen)))
    levels = [level for level in declared if level in seen]
    is_ranked = all(order in ("ranked", "declared") for _, order in lists)
    return Column(np.arange(len(levels)), levels, "ranked" if is_ranked else "listed")
