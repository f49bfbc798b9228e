"""Rows that are not in memory, but can be visited a partition at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from quantal._design.rows import Rows
from quantal._tables.column import Column, Columns
from quantal._typing import Array, Data

T = TypeVar("T")


class Part(NamedTuple):
    """The complete rows of a partition. `kept` says which they are, if not all."""

    rows: Rows
    columns: Columns | None  # a formula's variables
    kept: Array | None


class Partitions(Protocol):
    """Where the rows are."""

    is_parallel: bool

    @property
    def names(self) -> Sequence[Any]:
        """The columns of their table, if they come from one."""

    def visit(
        self,
        function: Callable[[Part, list[Column]], T],
        labels: Sequence[Data],
        progress: bool | None,
    ) -> Iterator[T]:
        """Apply a function to each part that has rows, and its share of some columns of labels."""

    def read_labels(self, value: Data, argument: str) -> list[Data]:
        """Check a user's groups, and split them into columns for `visit`."""

    def apply_lazily(self, function: Callable[[dict[str, Data]], Data]) -> Data:
        """Apply a function to each partition of the arguments of ``predict``, on demand."""


@dataclass(frozen=True)
class StreamedRows:
    """Like `Rows`, it has `map` and `collect`. `excerpt` is a sample that shows every level."""

    partitions: Partitions
    n_rows: int
    excerpt: Rows
    progress: bool | None = None
    steps: tuple[Callable[[Rows], Rows], ...] = ()
    # A further column, and what to make of each partition and its share of it, before the steps.
    join: tuple[Data, Callable[[Rows, Column], Rows]] | None = None

    def __len__(self) -> int:
        return self.n_rows

    def map(self, function: Callable[[Rows], Rows]) -> "StreamedRows":
        """The rows that a function makes of each partition, when it is visited."""
        return replace(self, excerpt=function(self.excerpt), steps=(*self.steps, function))

    def joined(self, column: Data, function: Callable[[Rows, Column], Rows]) -> "StreamedRows":
        """The rows that a function makes of each partition and a column. The excerpt stays."""
        return replace(self, join=(column, function))

    def visit(
        self, function: Callable[[Part, list[Column]], T], labels: Sequence[Data] = ()
    ) -> Iterator[T]:
        """One pass. The function may be sent to other processes, so it must hold no data."""
        steps, combine = self.steps, self.join and self.join[1]

        def apply(part: Part, groups: list[Column]) -> T:
            if combine:
                part, groups = part._replace(rows=combine(part.rows, groups[-1])), groups[:-1]
            for step in steps:
                part = part._replace(rows=step(part.rows))
            return function(part, groups)

        labels = [*labels, self.join[0]] if self.join else labels
        return self.partitions.visit(apply, labels, self.progress)

    def collect(self, function: Callable[[Rows], T]) -> Iterator[T]:
        """One pass, for a function of the rows alone."""
        return self.visit(lambda part, _: function(part.rows))


AnyRows: TypeAlias = Rows | StreamedRows
