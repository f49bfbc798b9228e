"""From a choice model's rows and labels to its groups, with every check that names a group."""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.checks import RowNames
from quantal._design.outcomes import Outcome, OutcomeReader
from quantal._errors import DataError
from quantal._structures.choice.sets import Grouping
from quantal._tables.column import Column
from quantal._tables.levels import as_list, factorize, recode
from quantal._tables.matching import Lookup
from quantal._typing import Array

# Enough rows to hold many whole groups, and few enough to cost nothing.
_GLANCE_ROWS = 4096


def _names_alternatives(outcome: Column, labels: dict[str, Column]) -> bool:
    """Whether the outcome is the chosen one's label, which is the same in all of a group's rows."""
    if "alternatives" not in labels:
        return False
    glance = np.arange(min(len(outcome), _GLANCE_ROWS))
    values, groups = (
        factorize(replace(c, index=None).take(glance))[0] for c in (outcome, labels["groups"])
    )
    is_known = (values >= 0) & (groups >= 0)
    pairs = np.unique(groups[is_known].astype(np.int64) * len(glance) + values[is_known])
    if len(pairs) > len(np.unique(groups[is_known])):
        return False
    return (
        set(factorize(outcome)[1]) <= set(factorize(labels["alternatives"])[1])
        or len(factorize(outcome)[1]) > 2
    )


def read_events(
    outcome: Column, labels: dict[str, Column], event: Any, names: RowNames
) -> tuple[Array, Outcome]:
    """For every row given, whether it is an event; false where the outcome is missing."""
    if event is None and _names_alternatives(outcome, labels):
        (codes, found), (own, levels) = factorize(outcome), factorize(labels["alternatives"])
        if -1 in (places := Lookup(levels).find(found)):
            stray = found[places.index(-1)]
            raise DataError(
                f"{outcome.describe()} has {stray!r}, which is not among the alternatives."
            )
        chosen = recode(codes, np.array(places, dtype=int))
        return np.asarray((chosen == own) & (own >= 0)), Outcome(outcome.name or "y")
    known = None if (missing := outcome.missing()) is None else np.flatnonzero(~missing)
    reader = OutcomeReader(
        outcome if known is None else outcome.take(known), replace(names, kept=known), None
    )
    y, described = reader.binary(event)
    if described.levels is None:
        raise DataError(f"{outcome.describe()} has fractions, but a row is either chosen or not.")
    if known is None:
        return np.asarray(y != 0), described
    events = np.zeros(len(outcome), dtype=bool)
    events[known] = y != 0
    return events, described


def check_available(events: Array, unavailable: Array | None, groups: Column) -> None:
    """Refuse a choice of what was not available."""
    if unavailable is not None and len(rows := np.flatnonzero(events & unavailable)):
        row = replace(groups, index=None).take(rows[:1])
        label = None if row.missing() is not None else as_list(row)[0]
        raise DataError(
            f"Group {label!r} chose an alternative that available says it did not have, in row "
            f"{rows[0]}. Correct one of them, or leave that group out."
        )


def informative(grouping: Grouping, events: Array) -> tuple[Grouping, Array, list[str]]:
    """The groups with an event and another row; their numbers of events; and what was dropped."""
    counts = np.add.reduceat(grouping.arranged(events), grouping.starts[:-1], dtype=np.intp)
    kinds = {"no event": counts == 0, "nothing but events": counts == np.diff(grouping.starts)}
    notes = [
        f"{count:,} group{'s' * (count > 1)} with {kind} dropped."
        for kind, flags in kinds.items()
        if (count := int(flags.sum()))
    ]
    if not notes:
        return grouping, counts, notes
    if not len(kept := np.flatnonzero(~np.any(list(kinds.values()), axis=0))):
        raise DataError(
            "No group has both an event and another row, so there is nothing to explain. Check "
            "that groups names the choice, and that the data has a row for each alternative."
        )
    return grouping.with_groups(kept), counts[kept], notes
