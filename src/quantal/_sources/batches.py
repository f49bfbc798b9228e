"""PyArrow datasets and Polars queries, which are read again, batch by batch, in each pass."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from quantal._design.streams import Part
from quantal._errors import DataError
from quantal._progress import Progress
from quantal._sources.source import Piece, kind_of, visit_part
from quantal._sources.unreadable import read_error, unreadable_files
from quantal._tables.column import Column
from quantal._tables.frame import Frame, check_names, columns_named
from quantal._typing import Data

T = TypeVar("T")

_BATCH_CELLS = 3 << 20
# Before this, a file that failed part of the way through just ended the batches.
_OLDEST_POLARS = (1, 37)


def column_names(table: Data) -> list[str]:
    """Those of a dataset or a query."""
    if kind_of(table) == "arrow":
        return list(table.schema.names)
    version = sys.modules["polars"].__version__
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_POLARS:
        raise ImportError(
            f"Reading a lazy frame needs Polars {'.'.join(map(str, _OLDEST_POLARS))} or later, as "
            f"{version} may stop early in silence. Upgrade Polars, or collect the frame first."
        )
    try:
        return list(table.collect_schema().names())
    except Exception as error:
        raise read_error(unreadable_files(table), error) from error


def _arrow_batches(dataset: Any, columns: list[str], size: int) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.dataset as ds

    options: dict[str, Any] = {"columns": columns, "batch_size": size, "batch_readahead": 1}
    if isinstance(getattr(dataset, "format", None), ds.ParquetFileFormat):
        # By default, whole files are read ahead into memory.
        options["fragment_scan_options"] = ds.ParquetFragmentScanOptions(
            pre_buffer=False, use_buffered_stream=True, buffer_size=1 << 20
        )
    try:
        parts = [fragment.to_batches for fragment in dataset.get_fragments()]
        options["schema"] = dataset.schema
    except ValueError:
        # A filtered dataset does not show its fragments.
        parts = [dataset.to_batches]
    for read in parts:
        # Small row groups are joined, since each batch has a fixed cost.
        waiting: list[Any] = []
        for batch in read(**options, fragment_readahead=1):
            waiting.append(batch)
            if sum(map(len, waiting)) >= size // 4:
                yield pa.Table.from_batches(waiting)
                waiting = []
        if waiting:
            yield pa.Table.from_batches(waiting)


class BatchSource:
    """Implements `Source` for some columns of a table."""

    quota = 1 << 14

    def __init__(self, table: Data, columns: Sequence[str]) -> None:
        self.table, self.names = table, column_names(table)
        self._columns = check_names(columns, self.names, "data")
        self._n_rows: int | None = None

    def frames(self, extra: Sequence[str] = (), progress: bool | None = None) -> Iterator[Frame]:
        """One pass, as frames whose rows are numbered in turn."""
        columns = list(dict.fromkeys([*self._columns, *extra])) or self.names[:1]
        size, done = max(_BATCH_CELLS // len(columns), 4096), 0
        if kind_of(self.table) == "arrow":
            batches = _arrow_batches(self.table, columns, size)
        else:
            batches = iter(self.table.select(columns).collect_batches(chunk_size=size, lazy=True))
        with Progress(progress) as line:
            while True:
                try:
                    batch = next(batches, None)
                except MemoryError:
                    raise
                except Exception as error:
                    raise read_error(unreadable_files(self.table), error) from error
                if batch is None:
                    break
                yield Frame(batch, first=done)
                done += len(batch)
                line.update(
                    f"Reading: {done:,}"
                    + (f" of {self._n_rows:,} rows" if self._n_rows else " rows")
                )
        if self._n_rows not in (None, done):
            raise DataError(
                f"The data changed between passes, from {self._n_rows:,} to {done:,} rows."
            )
        self._n_rows = done

    def each(self, function: Callable[[Piece], T]) -> Iterator[T]:
        return (function({"exog": frame}) for frame in self.frames())

    def apply_lazily(self, function: Callable[[Piece], Data]) -> Data:
        return self.each(function)

    def built(self, build: Callable[[Piece], Part]) -> "BatchPartitions":
        return BatchPartitions(self, build)


@dataclass(frozen=True)
class BatchPartitions:
    """Implements `Partitions`."""

    source: BatchSource
    build: Callable[[Piece], Part]
    is_parallel = False

    @property
    def names(self) -> Sequence[Any]:
        return self.source.names

    def visit(
        self,
        function: Callable[[Part, list[Column]], T],
        labels: Sequence[Data],
        progress: bool | None,
    ) -> Iterator[T]:
        for frame in self.source.frames(labels, progress):
            groups = list(frame.read(labels).named.values())
            yield from visit_part(function, self.build({"exog": frame}), groups)

    def read_labels(self, value: Data, argument: str) -> list[Data]:
        if (names := columns_named(value)) is None:
            raise DataError(f"For data that is not in memory, {argument} must name its columns.")
        return check_names(names, self.source.names, "data")

    def apply_lazily(self, function: Callable[[Piece], Data]) -> Data:
        return self.source.apply_lazily(function)
