"""Rows in groups: the alternatives of a choice, or a matched set."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._errors import DataError
from quantal._immutable import cached_property, immutable
from quantal._tables.column import Column
from quantal._tables.levels import any_codes, as_list, distinct
from quantal._typing import Array

# A batch holds about so many numbers, which bounds the NumPy engine's memory.
_BATCH_CELLS = 1 << 20


def _run_starts(codes: Array) -> Array:
    return np.concatenate([[0], np.flatnonzero(codes[1:] != codes[:-1]) + 1, [len(codes)]])


def _keys(labels: Column, rows: Array | None) -> Array:
    """Numbers that tell the labels of some rows apart."""
    labels = labels if rows is None else replace(labels, index=None).take(rows)
    return labels.values if labels.values.dtype.kind in "iuf" else any_codes(labels)[0]


def _is_in_runs(keys: Array, starts: Array) -> bool:
    heads = keys[starts[:-1]]
    return bool((heads[1:] > heads[:-1]).all()) or len(np.unique(heads)) == len(heads)


def _by_appearance(keys: Array) -> Array:
    """For each key, the position of its first occurrence."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.asarray(first[inverse])


def spread(values: Array, starts: Array) -> Array:
    """A value for each run, in each of its places."""
    return np.repeat(values, np.diff(starts))


def ranges(starts: Array, chosen: Array) -> Array:
    """The positions in some runs, one run after another."""
    sizes = starts[chosen + 1] - starts[chosen]
    return np.asarray(
        np.repeat(starts[chosen] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
    )


@immutable
class Grouping:
    """An order that brings each group's rows together and, in a panel, each person's groups.

    Groups and people stay in the order of their first rows. A *unit* is a person, or else a group.
    """

    labels: Column  # of each row's group, in the order given
    people: Column | None
    order: Array | None  # the rows that count; None for all, as they are
    starts: Array  # of each group, in that order; and then the end
    unit_starts: Array | None = None  # of each person, among the groups

    @classmethod
    def of(cls, labels: Column, people: Column | None, excluded: Array | None) -> "Grouping":
        """Group the rows that are not `excluded`, of which there must be some."""
        order = None if excluded is None or not excluded.any() else np.flatnonzero(~excluded)
        keys = _keys(labels, order)
        if not _is_in_runs(keys, starts := _run_starts(keys)):
            within = np.argsort(_by_appearance(keys), kind="stable")
            order, starts = within if order is None else order[within], _run_starts(keys[within])
        grouping = cls(labels, people, order, starts)
        if people is None:
            return grouping
        keys = grouping.per_group(
            _keys(people, order),
            "{group} is under two people in panel. Number the choices across all people, for "
            "example with groupby([person, choice]).ngroup().",
        )
        if not _is_in_runs(keys, _run_starts(keys)):
            within = np.argsort(_by_appearance(keys), kind="stable")
            grouping, keys = grouping.with_groups(within), keys[within]
        return replace(grouping, unit_starts=_run_starts(keys))

    @property
    def n_groups(self) -> int:
        """How many groups there are."""
        return len(self.starts) - 1

    @cached_property
    def unit_rows(self) -> Array:
        """Where each unit's rows start; and then the end."""
        return self.starts if self.unit_starts is None else self.starts[self.unit_starts]

    @cached_property
    def numbers(self) -> Array:
        """Each unit's rank by its label, which is free of the order of the rows."""
        return distinct(self.label_of_units())[0].astype(np.int64)

    def given(self, places: Any) -> Any:
        """The numbers, in the order given, of the rows at some places of this order."""
        return places if self.order is None else self.order[places]

    def arranged(self, values: Array) -> Array:
        """Values for the rows as given, in this order."""
        return values if self.order is None else values[self.order]

    def label_of_groups(self) -> Column:
        """A label for each group."""
        return replace(self.labels, index=None).take(self.given(self.starts[:-1]))

    def label_of_units(self) -> Column:
        """A label for each unit."""
        labels = self.labels if self.people is None else self.people
        return replace(labels, index=None).take(self.given(self.unit_rows[:-1]))

    def name(self, place: int, of_unit: bool = False) -> str:
        """Name the group, or the unit, of the row at a place."""
        labels, kind = (
            (self.people, "Person") if of_unit and self.people else (self.labels, "Group")
        )
        (label,) = as_list(replace(labels, index=None).take(np.array([self.given(place)])))
        return f"{kind} {label!r}"

    def _constant(self, values: Array, starts: Array, message: str, of_unit: bool) -> Array:
        differs = values[1:] != values[:-1]
        differs[starts[1:-1] - 1] = False
        if differs.any():
            raise DataError(message.format(group=self.name(int(np.argmax(differs)), of_unit)))
        return np.asarray(values[starts[:-1]])

    def per_group(self, arranged: Array, message: str) -> Array:
        """Each group's one value; or else an error, whose `message` names the ``{group}``."""
        return self._constant(arranged, self.starts, message, False)

    def per_unit(self, arranged: Array, message: str) -> Array:
        """The same for each unit."""
        return self._constant(arranged, self.unit_rows, message, True)

    def with_groups(self, chosen: Array) -> "Grouping":
        """Some of the groups, in any order that keeps a person's together."""
        starts = np.concatenate([[0], np.cumsum(np.diff(self.starts)[chosen])])
        units = self.unit_starts
        if units is not None:
            units = _run_starts(np.searchsorted(units, chosen, "right"))
        return Grouping(
            self.labels, self.people, self.given(ranges(self.starts, chosen)), starts, units
        )


class Sets(NamedTuple):
    """Some units' groups, padded to one size. The axes are groups, rows and then columns."""

    x: Array  # the working columns, less those of the group's first row
    offset: Array
    present: Array
    events: Array
    alternatives: Array
    places: Array  # of the rows, in the grouping's order
    unit: Array  # of each group, among these
    numbers: Array  # of each unit, for its draws
    positions: Array  # of each unit, among those of the rows

    def total(self, values: Array) -> Array:
        """The sum of some values over each unit's groups."""
        return np.asarray(np.add.reduceat(values, _run_starts(self.unit)[:-1], axis=0))


@immutable
class GroupedRows(Rows):
    """Its length, its weights, `take` and `sample` are of *units*, so that each passes for a row.

    The first design, the outcome and the offset have the rows themselves, in the grouping's order.
    """

    grouping: Grouping = None  # type: ignore[assignment]
    alternatives: Array | None = None  # each row's code
    first_events: Array | None = None  # the place of each group's
    units: Array | None = None  # those that are chosen, if not all are
    # The designs of a model's arguments, in the order given, for changing a variable.
    parts: Rows | None = None

    def __len__(self) -> int:
        return len(self.grouping.unit_rows) - 1 if self.units is None else len(self.units)

    @property
    def given_designs(self) -> tuple[Matrix, ...]:
        return self.designs + (self.parts.designs[1:] if self.parts else ())

    def chosen_units(self) -> Array:
        """Their numbers in the grouping."""
        return np.arange(len(self)) if self.units is None else self.units

    def take(self, rows: slice | Array) -> "GroupedRows":
        def some(weights: Array | None) -> Array | None:
            return None if weights is None else weights[rows]

        return replace(
            self, units=np.ascontiguousarray(self.chosen_units()[rows], np.int64),
            freq_weights=some(self.freq_weights), prob_weights=some(self.prob_weights),
        )  # fmt: skip

    def groups_per_unit(self) -> Array:
        """How many groups each chosen unit has."""
        starts = self.grouping.unit_starts
        return np.ones(len(self), int) if starts is None else np.diff(starts)[self.chosen_units()]

    def check_clusters(self, labels: Column) -> None:
        """Refuse labels for the rows that differ within a unit."""
        message = "{group} lies in two clusters of groups. A cluster must hold all of it."
        self.grouping.per_unit(_keys(labels, self.grouping.order), message)

    def labels_by_unit(self, labels: Column) -> Column:
        """Labels for the units, from those for the rows."""
        firsts = self.grouping.unit_rows[self.chosen_units()]
        return replace(labels, index=None).take(self.grouping.given(firsts))

    def sets(
        self, positions: Array, columns: Callable[[Array], Array], is_relative: bool = True
    ) -> Sets:
        """Some of the chosen units. `columns` gives the design at some places."""
        grouping, units = self.grouping, self.chosen_units()[positions]
        groups = units if grouping.unit_starts is None else ranges(grouping.unit_starts, units)
        first, sizes = grouping.starts[groups, None], np.diff(grouping.starts)[groups, None]
        present = np.arange(sizes.max()) < sizes
        places = first + np.arange(sizes.max()) * present
        x = columns(places.ravel()).reshape(*places.shape, -1)
        offset = self.offsets[0][places].astype(float) if self.offsets else np.zeros(places.shape)
        if is_relative:
            x, offset = x - x[:, :1], offset - offset[:, :1]
        events = np.zeros_like(present) if self.y is None else (self.y[places] != 0) & present
        codes = 0 * places if self.alternatives is None else self.alternatives[places]
        unit = np.repeat(np.arange(len(units)), self.groups_per_unit()[positions])
        return Sets(x, offset, present, events, codes, places, unit, units, positions)

    def batches(self, cells_per_row: int) -> list[Array]:
        """The positions of the chosen units, in batches of like sizes that stay in cache."""
        grouping, units = self.grouping, self.chosen_units()
        sizes = np.diff(grouping.starts)
        if grouping.unit_starts is not None:
            sizes = np.maximum.reduceat(sizes, grouping.unit_starts[:-1])
        classes, found = np.ceil(np.log2(sizes[units])), []
        cells = sizes[units] * self.groups_per_unit() * cells_per_row
        for size in np.unique(classes):
            members = np.flatnonzero(classes == size)
            found += np.split(members, _run_starts(np.cumsum(cells[members]) // _BATCH_CELLS)[1:-1])
        return found
