"""The typed column, in which every library's data ends. Nothing later asks where it came from."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, Literal
from uuid import UUID

import numpy as np

from quantal._errors import DataError
from quantal._immutable import cached_property, immutable
from quantal._typing import Array, Data

READ_IN_PLACE = frozenset(map(np.dtype, "?bhilqBHILQfd"))
# Floats hold every integer up to this.
EXACT_INTEGERS = 2**53

Kind = Literal["number", "boolean", "time", "label", "object"]
_VALUE_KINDS: list[tuple[Any, str]] = [
    (str | UUID, "text"), (bool | np.bool_, "boolean"), (np.timedelta64 | timedelta, "duration"),
    (int | float | Decimal | np.number, "number"), (date | np.datetime64, "time"),
]  # fmt: skip
_KINDS: dict[str, Kind] = {"b": "boolean", "M": "time", "m": "time", "O": "object"}


def is_pandas(value: Data, *kinds: str) -> bool:
    """Whether `value` is an instance of one of these pandas classes, without importing them."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def is_missing(values: Array) -> Array:
    """Which of these values are NaN, None, NaT or ``pd.NA``."""
    if values.dtype.kind == "O" and "pandas" in sys.modules:
        return np.asarray(sys.modules["pandas"].isna(values))
    missing: Array = values != values
    return missing | np.equal(values, np.array(None)) if values.dtype.kind == "O" else missing


def parses_as_number(text: str | bytes) -> bool:
    """Whether Python reads this text as a number."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def as_numbers(values: Array, what: str) -> Array:
    """`values` in a type that the core reads in place; they are copied only if need be."""
    if values.dtype in READ_IN_PLACE:
        return values
    kind = values.dtype.kind
    if kind in "biuf":
        native = values.dtype.newbyteorder("=")
        return values.astype(native if native in READ_IN_PLACE else float)
    if kind in "OUST":
        cells = values.astype(object)
        if texts := [cell for cell in cells.flat if isinstance(cell, str | bytes)]:
            example = next((text for text in texts if not parses_as_number(text)), texts[0])
            raise DataError(
                f"{what} holds text, such as {example!r}. Convert it to numbers (for example with "
                "pandas.to_numeric), or use from_formula if it is categorical."
            )
        try:
            return np.where(is_missing(cells), np.nan, cells).astype(float)
        except (TypeError, ValueError, OverflowError) as error:
            raise DataError(f"{what} does not hold real numbers: {error}.") from None
    raise DataError(f"{what} has type {values.dtype}; convert it to real numbers.")


def objects(items: Sequence[Any]) -> Array:
    """A vector of objects, even if they are tuples."""
    return np.fromiter(items, object, len(items))


class Dictionary(Sequence[Any]):
    """Levels that stay with their library until one is looked at. Clusters need only the codes."""

    def __init__(self, size: int, fetch: Callable[[], list[Any]]) -> None:
        self._size, self._fetch = size, fetch

    @cached_property
    def _items(self) -> list[Any]:
        return self._fetch()

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, position: Any) -> Any:
        return self._items[position]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)


@immutable
class Column:
    """Numbers, booleans, times, codes with their levels or, failing those, Python objects."""

    values: Array
    # With levels, the values are positions among them, or -1.
    levels: Sequence[Any] | None = None
    # Text has no order of its own, and is sorted. Only "ranked" levels can be compared.
    order: Literal["none", "listed", "ranked"] = "none"
    # The missing rows of integers and booleans, which have no value to mark them.
    gaps: Array | None = None
    zone: Any = None  # of times, whose values are then in UTC
    name: str | None = None
    index: Any = None
    argument: str = ""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def kind(self) -> Kind:
        """What it holds. Durations count as times."""
        return "label" if self.levels is not None else _KINDS.get(self.values.dtype.kind, "number")

    def describe(self) -> str:
        """Name it for a message."""
        if not self.argument:
            return f"Column {self.name!r}"
        return f"{self.argument} ({self.name!r})" if self.name else self.argument

    def named(self, name: Any, index: Any = None, argument: str = "") -> "Column":
        """The same values, as they are known to the user."""
        return Column(
            self.values, self.levels, self.order, self.gaps, self.zone, name, index, argument
        )

    def take(self, rows: slice | Array) -> "Column":
        """Choose rows."""
        gaps = None if self.gaps is None else self.gaps[rows]
        return Column(
            self.values[rows], self.levels, self.order,
            gaps if gaps is not None and gaps.any() else None, self.zone, self.name,
            None if self.index is None else self.index[rows], self.argument,
        )  # fmt: skip

    def missing(self) -> Array | None:
        """Which rows have no value; None if all have one."""
        values, kind = self.values, self.values.dtype.kind
        if self.levels is None and kind in "biu":
            return self.gaps
        if kind in "if":
            # A minimum is NaN if any value is.
            lowest = values[0] if len(values) == 1 else values.min(initial=0)
            if self.levels is not None:
                return values < 0 if lowest < 0 else None
            if lowest == lowest:
                return None
        flags = is_missing(values)
        return flags if flags.any() else None

    def numbers(self, what: str) -> Array:
        """The values in a type that the core reads in place, with NaN where they are missing."""
        if self.levels is not None:
            used = np.zeros(len(self.levels) + 1, dtype=bool)
            used[self.values] = True
            labels = objects([*self.levels, None])
            labels[~used] = None
            return np.asarray(as_numbers(labels, what)[self.values])
        values = as_numbers(self.values, what)
        return values if self.gaps is None else np.where(self.gaps, np.nan, values)


def held_kind(column: Column) -> str:
    """``"number"``, ``"boolean"``, ``"text"``, ``"time"``, ``"duration"`` or ``"other"``."""
    if column.kind in ("number", "boolean"):
        return column.kind
    if column.kind == "time":
        return "time" if column.values.dtype.kind == "M" else "duration"
    found = column.values if column.levels is None else column.levels
    return kind_of_value(found[0]) if len(found) else "other"


def kind_of_value(value: Any) -> str:
    """The same, for one value."""
    return next((kind for types, kind in _VALUE_KINDS if isinstance(value, types)), "other")


def any_missing(flags: Iterable[Array | None]) -> Array | None:
    """The rows that any of these marks; None if none does."""
    found = None
    for flag in flags:
        if flag is not None:
            found = flag if found is None else found | flag
    return found


class _Deferred(Mapping[Any, Column]):
    """Some rows of some columns, each of which is cut when it is first wanted."""

    def __init__(self, whole: Mapping[Any, Column], rows: Array) -> None:
        self.whole, self._rows, self._cut = whole, rows, dict[Any, Column]()

    def __getitem__(self, name: Any) -> Column:
        if name not in self._cut:
            self._cut[name] = self.whole[name].take(self._rows)
        return self._cut[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.whole)

    def __len__(self) -> int:
        return len(self.whole)


@immutable
class Columns:
    """Named columns of one length. `rows` are their places in `index`, if they are not all."""

    named: Mapping[Any, Column]
    n_rows: int
    index: Any = None
    rows: slice | Array | None = None

    def __len__(self) -> int:
        return self.n_rows

    def __getitem__(self, name: Any) -> Column:
        return self.named[name]

    def select(self, names: Iterable[Any]) -> "Columns":
        """Choose columns."""
        return Columns({n: self.named[n] for n in names}, self.n_rows, self.index, self.rows)

    def take(self, rows: slice | Array) -> "Columns":
        """Choose rows, by slice or by number."""
        named = {name: column.take(rows) for name, column in self.named.items()}
        n_rows = len(range(self.n_rows)[rows] if isinstance(rows, slice) else rows)
        # Few terms look at the index, so it is cut only when one does.
        if isinstance(self.rows, np.ndarray):
            return Columns(named, n_rows, self.index, self.rows[rows])
        return Columns(named, n_rows, self.labels(), rows)

    def take_later(self, rows: Array) -> "Columns":
        """The same, but nothing is copied until it is needed."""
        return replace(self.select(()).take(rows), named=_Deferred(self.named, rows))

    @property
    def sources(self) -> Mapping[Any, Column]:
        """The columns as they are held, which may still have the rows that are to be cut."""
        named = self.named
        while isinstance(named, _Deferred):
            named = named.whole
        return named

    def assign(self, columns: Mapping[Any, Column]) -> "Columns":
        """Add or replace columns."""
        return replace(self, named={**self.named, **columns})

    def labels(self) -> Any:
        """The rows' index, or None."""
        return self.index if self.index is None or self.rows is None else self.index[self.rows]
