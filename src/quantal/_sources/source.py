"""What every source of partitions offers, and finding the one for a user's data."""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from quantal._design.streams import Part, Partitions
from quantal._tables.column import Column
from quantal._tables.reading import read_column
from quantal._typing import Data

T = TypeVar("T")

# One partition: a formula's table under the key "exog", or else each of a model's arguments.
Piece: TypeAlias = dict[str, Any]


class Source(Protocol):
    """Raw partitions."""

    # The most rows that one partition should give to the sample.
    quota: int

    def each(self, function: Callable[[Piece], T]) -> Iterator[T]:
        """One pass."""

    def built(self, build: Callable[[Piece], Part]) -> Partitions:
        """The partitions as a model's rows."""

    def apply_lazily(self, function: Callable[[Piece], Data]) -> Data:
        """A function's value on each partition, computed on demand."""


def kind_of(value: Data) -> str | None:
    """``"dask"``, ``"arrow"`` or ``"polars"`` for data that is not in memory."""
    if value is None or type(value) is np.ndarray:
        return None
    library = type(value).__module__.partition(".")[0]
    if library in ("dask", "dask_expr"):
        return "dask"
    if library == "polars" and type(value).__name__ == "LazyFrame":
        return "polars"
    datasets = sys.modules.get("pyarrow.dataset")
    return "arrow" if datasets and isinstance(value, datasets.Dataset) else None


def visit_part(
    function: Callable[[Part, list[Column]], T], part: Part, columns: Sequence[Data]
) -> list[T]:
    """The function's value in a list, which is empty if the part is."""
    if not len(part.rows):
        return []
    labels = [read_column(column, "groups") for column in columns]
    return [function(part, labels if part.kept is None else [c.take(part.kept) for c in labels])]
