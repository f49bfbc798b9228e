"""Checking a model's per-row arguments against each other, and dropping incomplete rows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.inputs import Table, read_table
from quantal._design.matrix import Matrix, Scan
from quantal._errors import DataError
from quantal._immutable import immutable
from quantal._limits import MAX_MAGNITUDE
from quantal._tables.column import Column, any_missing
from quantal._tables.reading import read_column
from quantal._typing import Array, Data

_MISSING_REMEDY = 'Pass missing="drop" to leave such rows out, or fill them in.'


@immutable
class RowNames:
    """Where the rows in use stood in the user's data."""

    n_given: int
    index: Any = None  # of all the rows given, if they came with one
    kept: Array | None = None
    n_unselected: int = 0  # left out by choice, not for a missing value

    def name(self, row: int) -> str:
        """Name a row for a message."""
        position = int(row if self.kept is None else self.kept[row])
        label = position if self.index is None else self.index[position : position + 1].tolist()[0]
        return f"row {position}" + ("" if str(label) == str(position) else f" (index {label!r})")

    def refuse(self, what: str, values: Array, bad: Array, reason: str) -> DataError:
        """An error about the first row where `bad` is true."""
        row = int(np.argmax(bad))
        return DataError(f"{what} is {values[row]:g} in {self.name(row)}. {reason}")

    def labels(self) -> Any:
        """The index of the rows in use, or None."""
        if self.index is None or self.kept is None:
            return self.kept if self.index is None else self.index
        return self.index[self.kept]

    def left_out(self, also: Array | bool = False) -> Array:
        """Which of the rows given are not in use, or are in use and marked in `also`."""
        flags = np.ones(self.n_given, dtype=bool)
        flags[slice(None) if self.kept is None else self.kept] = also
        return flags

    def within(self, inner: "RowNames") -> "RowNames":
        """The rows that remain after a second choice among these."""
        if inner.kept is None:
            return self
        return replace(self, kept=inner.kept if self.kept is None else self.kept[inner.kept])


def check_alignment(inputs: Iterable[Table | Column]) -> RowNames:
    """Check that the inputs have the same length and, where they have one, the same index."""
    first, *others = inputs
    indexed = first if first.index is not None else None
    n_rows = len(first)
    for other in others:
        if len(other) != n_rows:
            raise DataError(
                f"{other.argument} has {len(other):,} rows but {first.argument} has "
                f"{n_rows:,}. Each needs one row per observation."
            )
        if other.index is not None:
            if indexed is not None and not other.index.equals(indexed.index):
                raise DataError(
                    f"The indexes of {indexed.argument} and {other.argument} differ, so their rows "
                    "may not match. Align them, or pass arrays to pair rows by position."
                )
            indexed = other if indexed is None else indexed
    return RowNames(n_rows, None if indexed is None else indexed.index)


def nothing_left(flags: Mapping[str, Array], n_rows: int, table: str) -> DataError:
    """The error for when no row is complete, given the missing rows of each input."""
    if not n_rows:
        return DataError(f"{table} has no rows. Check any filter that was applied to it.")
    counts = sorted(((int(flag.sum()), what) for what, flag in flags.items()), reverse=True)
    if empty := [what for count, what in counts if count == n_rows]:
        return DataError(
            f"{' and '.join(empty[:3])} {'is' if len(empty) == 1 else 'are'} missing in every row, "
            "so no rows are left. Check how it was read or merged, or leave it out of the model."
        )
    worst = "".join(f" {what} is missing in {count:,} rows." for count, what in counts[:3])
    return DataError(f"{table} has no rows that are complete and chosen: no rows are left.{worst}")


def check_values(matrix: Matrix, describe: Callable[[int], str], rows: RowNames) -> Scan:
    """Refuse NaN, infinity, and numbers too large or too small to square."""
    finite, _, lows, highs = scan = matrix.scan()
    for j, high in enumerate(highs):
        size = high if high > -lows[j] else -lows[j]
        if not (finite[j] and (size <= 0 or 1 / MAX_MAGNITUDE <= size <= MAX_MAGNITUDE)):
            raise _unusable(describe(j), matrix.column(j), size, rows)
    return scan


def _unusable(what: str, values: Array, size: float, rows: RowNames) -> DataError:
    if np.isnan(values).any():
        row = rows.name(int(np.argmax(np.isnan(values))))
        return DataError(f"{what} is missing (NaN) in {row}. {_MISSING_REMEDY}")
    if np.isinf(values).any():
        return rows.refuse(what, values, np.isinf(values), "Remove or correct the infinite values.")
    reason = (
        f"Rescale it: its largest size must lie within {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}."
    )
    return rows.refuse(what, values, abs(values) == size, reason)


def check_table(table: Table, rows: RowNames) -> Scan:
    """`check_values`, for a whole argument."""
    return check_values(table.matrix, table.describe, rows)


def check_vector(table: Table, rows: RowNames) -> Array:
    """The values of a per-row argument, checked against the range that its name calls for."""
    if table.matrix.width != 1:
        raise DataError(f"{table.argument} must be one column; it has {table.matrix.width}.")
    scan, values = check_table(table, rows), table.vector()
    low, what = scan.low[0], table.describe(0)
    if "weight" in table.argument or table.argument == "wts":
        if low < 0:
            raise rows.refuse(what, values, values < 0, "Weights must not be negative.")
        if scan.high[0] == 0:
            raise DataError(f"{what} is 0 in every row; zero weights leave no data.")
    elif table.argument == "exposure" and low <= 0:
        reason = "Exposure must be positive, as its logarithm is taken; leave out unexposed rows."
        raise rows.refuse(what, values, values <= 0, reason)
    elif table.argument == "trials" and (low < 1 or not scan.whole[0]):
        reason = "Trials must be whole numbers from 1 up; leave out rows with none."
        raise rows.refuse(what, values, (values < 1) | (values % 1 != 0), reason)
    return values


def outside_domain(table: Table, rows: RowNames) -> Array:
    """Which rows the argument ``domain`` leaves out."""
    if (missing := table.missing()) is not None:
        raise DataError(
            f"domain is missing in {rows.name(int(np.argmax(missing)))}. Fill it in, with False "
            "for a row that may not belong."
        )
    values = check_vector(table, rows)
    if (is_other := (values != 0) & (values != 1)).any():
        reason = "It marks the rows of a subpopulation with True, as data.race == 4 does."
        raise rows.refuse("domain", values, is_other, reason)
    if not values.any():
        raise DataError("domain is False in every row, so no rows are left. Check its condition.")
    return np.asarray(values == 0)


@immutable
class Inputs:
    """A model's per-row arguments: read and aligned, with no incomplete row."""

    endog: Column
    tables: dict[str, Table]
    rows: RowNames

    @classmethod
    def read(cls, endog: Data, arguments: Mapping[str, Data], drop: bool) -> "Inputs":
        """Read the outcome and the other arguments, of which those that are None are left out."""
        outcome = read_column(endog, "endog")
        tables = {
            name: read_table(value, name)
            for name, value in arguments.items()
            if value is not None or name == "exog"
        }
        inputs = cls(outcome, tables, check_alignment([outcome, *tables.values()]))
        if not inputs.rows.n_given:
            raise DataError("endog has no rows. Check any filter that was applied to the data.")
        if "domain" in tables:
            outside = outside_domain(tables.pop("domain"), inputs.rows)
            inputs = replace(inputs, rows=replace(inputs.rows, n_unselected=int(outside.sum())))
            inputs = inputs.without(outside)
            outcome, tables = inputs.endog, inputs.tables
        if drop:
            incomplete = any_missing([outcome.missing(), *(t.missing() for t in tables.values())])
            if incomplete is not None and incomplete.all():
                raise nothing_left(inputs._gaps(), len(outcome), "The data")
            return inputs if incomplete is None else inputs.without(incomplete)
        # A missing float is found later, by the scan of its range.
        if outcome.values.dtype.kind != "f" and (absent := outcome.missing()) is not None:
            row = inputs.rows.name(int(np.argmax(absent)))
            raise DataError(f"{outcome.describe()} is missing in {row}. {_MISSING_REMEDY}")
        return inputs

    def _gaps(self) -> dict[str, Array]:
        flags = {self.endog.describe(): self.endog.missing()}
        flags |= {name: t.missing() for name, t in self.tables.items() if not t.matrix.width}
        for table in self.tables.values():
            for j, is_finite in enumerate(table.matrix.scan().finite):
                flags[table.describe(j)] = None if is_finite else np.isnan(table.matrix.column(j))
        return {what: flag for what, flag in flags.items() if flag is not None}

    def without(self, unwanted: Array) -> "Inputs":
        """Drop the rows where `unwanted` is true."""
        if not unwanted.any():
            return self
        if unwanted.all():
            raise DataError("Every row has a missing value in some input, so no rows are left.")
        kept = np.flatnonzero(~unwanted)
        tables = {name: table.take(kept) for name, table in self.tables.items()}
        return Inputs(self.endog.take(kept), tables, self.rows.within(RowNames(0, None, kept)))

    def vector(self, name: str) -> Array | None:
        """A checked per-row argument, or None if it was not given."""
        return check_vector(self.tables[name], self.rows) if name in self.tables else None
