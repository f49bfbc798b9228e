"""The columns that a prediction reads, and labels as keys for them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from quantal._symbols.functions import as_number, finite
from quantal._symbols.symbol import (
    GAP,
    NotExportable,
    Symbol,
    Value,
    all_of,
    apply,
    cases,
    lookup,
    refusal,
)
from quantal._tables.column import EXACT_INTEGERS, kind_of_value
from quantal._typing import Array


def kind_of_labels(labels: Sequence[Any]) -> str:
    """How to read a column that has these."""
    kinds = set(map(kind_of_value, labels))
    if kinds == {"number"} and all(type(label) is int for label in labels):
        return "integer" if max(map(abs, labels)) > EXACT_INTEGERS else "number"
    return kinds.pop() if len(kinds) == 1 else "other"


def as_key(label: Any, kind: str) -> Any:
    """What a column of that kind holds in its place."""
    if kind in ("time", "duration"):
        import pandas as pd

        exact = pd.Timestamp(label) if kind == "time" else pd.Timedelta(label)
        return float(exact.as_unit("us").to_numpy().view("i8"))
    return str(label) if kind == "text" else label if kind in ("integer", "other") else float(label)


class Inputs:
    """Each column once, and the conditions under which ``predict`` would warn or stop."""

    def __init__(self) -> None:
        self.columns: dict[tuple[str, str], Symbol] = {}
        self.alerts: list[Symbol] = []
        # Its operands are filled in once every column's kind is known.
        self.is_complete = Symbol("all", kind="condition")

    def read(self, name: str, kind: str) -> Symbol:
        """A column. A boolean one is 0 or 1."""
        if (name, kind) not in self.columns:
            own = "number" if kind == "boolean" else kind
            self.columns[name, kind] = Symbol("column", kind=own, data=(name, kind))
        return self.columns[name, kind]

    def close(self, required: Sequence[str]) -> None:
        """A row is complete if it has a value in each of these columns."""
        found = {name: column for (name, _), column in self.columns.items()}
        columns = (found.get(name) or self.read(name, "number") for name in dict.fromkeys(required))
        self.is_complete.operands = tuple(apply("present", column) for column in columns)

    def finite(self, value: Symbol) -> Symbol:
        """A number, with a gap and an alert in the place of an infinity."""
        if value.kind == "condition":
            return as_number(value)
        if value.kind != "number":
            raise NotExportable("it is not a number")
        self.alerts.append(abs(value).equals(math.inf))
        return finite(value)

    def refusal(self, condition: Symbol, shown: Symbol, message: str) -> Symbol:
        """An incomplete row is a gap, and never an error."""
        return refusal(all_of([self.is_complete, condition]), shown, message)

    def unseen(self, key: Symbol, what: str) -> Symbol:
        """The error for a key that a lookup lacks."""
        message = f"{what} has a level that the fit did not see: "
        return self.refusal(apply("present", key), key, message)


class Levels(NamedTuple):
    """Each of the `keys` stands for the level in its place among `codes`.

    Any other has the `spare` code; or if that is -1, is `otherwise`.
    """

    key: Symbol
    keys: Sequence[Any]
    codes: Sequence[int]
    spare: int = -1
    otherwise: Value = GAP

    def pick(self, table: Sequence[float] | Array) -> Symbol:
        """The entry for each row's code."""
        values = [table[code] for code in self.codes]
        if self.spare < 0:
            return lookup(self.key, self.keys, values, self.otherwise)
        spare = cases(apply("present", self.key), table[self.spare], GAP)
        return lookup(self.key, self.keys, values, spare)
