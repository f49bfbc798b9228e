"""A fit for each group of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from quantal import _core
from quantal._design.checks import RowNames
from quantal._design.groups import read_groups
from quantal._design.new_rows import NewRows
from quantal._design.streams import Part, StreamedRows
from quantal._errors import DataError, listing
from quantal._inference.specification import Observed
from quantal._many.fitter import GROUPS, Fitter
from quantal._many.lines import Lines
from quantal._many.members import member_on
from quantal._many.plan import CoreArguments, Member, Plan, Respecify
from quantal._progress import Tally
from quantal._tables.column import Column
from quantal._tables.from_pandas import to_series
from quantal._tables.joining import join_columns
from quantal._tables.levels import as_list, distinct
from quantal._tables.matching import Lookup, cross
from quantal._typing import Array, Data

# Groups with about so many rows in all are a moment's work.
_BATCH_ROWS = 1 << 20


def sorted_groups(columns: Sequence[Column]) -> tuple[Array, list[Column]]:
    """Each row's group or -1, and each column's label in each group. Groups are in sorted order."""
    codes, labels = zip(*map(distinct, columns), strict=True)
    if len(columns) == 1:
        return codes[0], list(labels)
    combined, parts = cross([Column(own, gaps=own < 0) for own in codes])
    return combined, [own.take(part.values) for own, part in zip(labels, parts, strict=True)]


def group_index(labels: Sequence[Column], names: Sequence[str | None]) -> Any:
    """As pandas labels groups."""
    import pandas as pd

    arrays = [to_series(replace(column, index=None)).array for column in labels]
    if len(arrays) == 1:
        return pd.Index(arrays[0], name=names[0], tupleize_cols=False)
    return pd.MultiIndex.from_arrays(arrays, names=names)


def find_groups(known: Sequence[Column], columns: Sequence[Column]) -> Array:
    """Each row's position among some groups, or -1."""
    merged = []
    for own, column in zip(known, columns, strict=True):
        (own_codes, levels), (codes, found) = distinct(own), distinct(column)
        places = np.array([*Lookup(as_list(levels)).find(as_list(found)), -1])[codes]
        merged.append(np.r_[own_codes, places])
    combined, labels = cross([Column(codes, gaps=codes < 0) for codes in merged])
    positions = np.full(len(labels[0]) + 1, -1)
    positions[combined[: len(known[0])]] = np.arange(len(known[0]))
    return np.asarray(positions[combined[len(known[0]) :]])


@dataclass(frozen=True)
class Groups:
    """Implements `Batch`. `order` has the rows, group after group, from each of `starts`."""

    plan: Plan
    respecify: Respecify
    order: Array
    starts: Array

    @classmethod
    def of(cls, plan: Plan, respecify: Respecify, codes: Array, n_groups: int) -> "Groups":
        """From each row's group."""
        if (usable := plan.usable_rows()) is not None:
            codes, every = np.full(len(codes), -1), codes
            codes[usable] = every[usable]
        codes = np.ascontiguousarray(codes, np.int32)
        return cls(plan, respecify, *_core.sort_by_group(codes, n_groups))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def core_arguments(self, rows: Array | None) -> CoreArguments:
        return CoreArguments(GROUPS, None, self.order, self.starts)

    def member(self, fit: int) -> Member:
        rows = self.order[self.starts[fit] : self.starts[fit + 1]]
        return member_on(self.plan.spec, rows, lambda spec: self.respecify(spec, None))

    def run(self, progress: bool | None) -> Lines:
        """Fit them all, a batch at a time."""
        lines, fitter = self.plan.blank(len(self)), Fitter(self.plan, GROUPS)
        work = self.starts + self.plan.spec.layout.n_params**2 * np.arange(len(self.starts))
        ends = np.unique(np.r_[work.searchsorted(range(0, work[-1], _BATCH_ROWS)), len(self)])
        with Tally(progress, len(self), "Fitting") as tally:
            for first, end in pairwise(ends.tolist()):
                batch = replace(self, starts=self.starts[first : end + 1])
                lines.put(slice(first, end), fitter.fit(batch, tally.advance))
        return lines


@dataclass
class GroupJob:
    """Implements `Job`, for rows in memory."""

    noun: ClassVar[str] = "group"
    respecify: Respecify
    # The data's columns that hold the labels, if they were named.
    variables: list[str] | None
    names: Sequence[str | None]
    labels: Sequence[Column]
    codes: Array
    _sorted: Groups | None = None

    def _groups(self, plan: Plan) -> Groups:
        if self._sorted is None:
            self._sorted = Groups.of(plan, self.respecify, self.codes, len(self.labels[0]))
        return replace(self._sorted, plan=plan)

    def run(self, plan: Plan, progress: bool | None) -> tuple[Any, Lines]:
        return group_index(self.labels, self.names), self._groups(plan).run(progress)

    def member(self, plan: Plan, fit: int) -> Member:
        return self._groups(plan).member(fit)


def _on_part(plan: Plan, part: Part) -> Plan:
    observed = Observed(part.rows, RowNames(len(part.rows)), columns=part.columns)
    return replace(plan, spec=replace(plan.spec, observed=observed))


def _fit_part(
    plan: Plan, respecify: Respecify, part: Part, columns: list[Column]
) -> tuple[list[Column], Lines]:
    codes, labels = sorted_groups(columns)
    return labels, Groups.of(_on_part(plan, part), respecify, codes, len(labels[0])).run(False)


def _rows_of(wanted: list[Column], part: Part, columns: list[Column]) -> Part | None:
    if not len(rows := np.flatnonzero(find_groups(wanted, columns) == 0)):
        return None
    return Part(part.rows.take(rows).gathered(), part.columns and part.columns.take(rows), None)


@dataclass
class PartitionedGroupJob:
    """Implements `Job`, for groups that each lie in one partition. A run finds their `labels`."""

    noun: ClassVar[str] = "group"
    respecify: Respecify
    # The data's columns that hold the labels, if they were named.
    variables: list[str] | None
    names: Sequence[str | None]
    stream: StreamedRows
    columns: Sequence[Data]
    labels: Sequence[Column] = ()

    def run(self, plan: Plan, progress: bool | None) -> tuple[Any, Lines]:
        sent = plan.to_send() if self.stream.partitions.is_parallel else plan
        stream = replace(self.stream, progress=progress)
        parts = list(stream.visit(partial(_fit_part, sent, self.respecify), self.columns))
        joined = [join_columns(each) for each in zip(*(own for own, _ in parts), strict=True)]
        codes, self.labels = sorted_groups(joined)
        index = group_index(self.labels, self.names)
        if len(index) < len(codes):
            name = listing(index[[np.bincount(codes).argmax()]].tolist())
            raise DataError(
                f"The group {name} has rows in several partitions, and each fit needs all its rows "
                "at once. Bring them together first, as with data.shuffle(on=...) in Dask; or "
                "collect the data."
            )
        return index, Lines.joined([lines for _, lines in parts]).take(np.argsort(codes))

    def member(self, plan: Plan, fit: int) -> Member:
        wanted = [column.take(slice(fit, fit + 1)) for column in self.labels]
        parts = filter(None, self.stream.visit(partial(_rows_of, wanted), self.columns))
        if (part := next(parts, None)) is None:
            raise DataError("The data has changed since it was fitted: that group has no rows.")
        codes = np.zeros(len(part.rows), np.int32)
        return Groups.of(_on_part(plan, part), self.respecify, codes, 1).member(0)


def groups_of_new(
    job: GroupJob | PartitionedGroupJob, new: NewRows, groups: Data, is_own: bool
) -> Array:
    """Which fit each row goes to, or -1. The rows may be those of the fits."""
    if groups is None and is_own and isinstance(job, GroupJob):
        return job.codes
    if groups is None and (job.variables is None or new.data is None):
        raise DataError("Each new row needs its group: pass groups=, with a label for each row.")
    columns = read_groups(
        job.variables if groups is None else groups, "groups", new.data, new.names
    )
    if len(columns) != len(job.labels):
        raise DataError(
            f"groups needs {len(job.labels)} columns, as by had; it has {len(columns)}."
        )
    return find_groups(job.labels, columns)
