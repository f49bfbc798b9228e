"""Dask arrays and frames, on whichever scheduler is active."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from quantal._design.inputs import Table
from quantal._design.streams import Part
from quantal._errors import DataError
from quantal._extras import import_extra
from quantal._sources.dask_pieces import is_frame, over_frames, pieces
from quantal._sources.scheduling import compute, delay
from quantal._sources.source import Piece, kind_of, visit_part
from quantal._sources.unreadable import read_error, unreadable_files
from quantal._tables.column import Column, is_pandas
from quantal._tables.frame import check_names, column_or_level, columns_named, label_names
from quantal._typing import Data

T = TypeVar("T")

_SAMPLE_ROWS = 1 << 19


def _index_of(value: Data) -> Any:
    has_index = isinstance(value, Column | Table) or is_pandas(value, "Series", "DataFrame")
    return value.index if has_index else None


def _check_indexes(piece: Piece, labels: Sequence[Data]) -> None:
    """Refuse labels whose index is not the data's, unless one of them just counts its rows."""

    def is_count(index: Any) -> bool:
        return bool(np.array_equal(index, np.arange(len(index))))

    own = next((index for index in map(_index_of, piece.values()) if index is not None), None)
    for index in map(_index_of, labels if own is not None else ()):
        assert own is not None
        if index is None or index.equals(own):
            continue
        if not (is_count(own) or is_count(index)) or index.isin(own).all():
            raise DataError(
                "The index of the labels differs from that of the data, so their rows may not "
                "match. Name a column of the data, or pass an array to pair rows by position."
            )


class DaskSource:
    """Implements `Source`. `table` is the frame whose columns groups may name."""

    def __init__(self, arguments: Mapping[str, Data], table: Data = None) -> None:
        lazy = [value for value in (arguments["exog"], *arguments.values()) if kind_of(value)]
        if any(kind_of(value) != "dask" for value in lazy):
            raise DataError(
                "A dataset or a lazy frame is read by from_formula; pass it as the data."
            )
        self.template, self.table, self._arguments = lazy[0], table, arguments
        self._pieces = pieces(arguments, self.template)
        self.quota = max(_SAMPLE_ROWS // len(self._pieces), 64)

    def _tasks(self, function: Callable[[Piece], Any]) -> list[Any]:
        return delay(function, [self._pieces])

    def pieces_with(self, labels: Mapping[str, Data]) -> list[Any]:
        """Its pieces again, with further columns cut from the same partitions."""
        return pieces({**self._arguments, **labels}, self.template)

    def each(self, function: Callable[[Piece], T]) -> Iterator[T]:
        try:
            return iter(compute(self._tasks(function)))
        except (OSError, ValueError) as error:
            if isinstance(error, DataError) or not (files := unreadable_files(self.template)):
                raise
            raise read_error(files, error) from error

    def built(self, build: Callable[[Piece], Part]) -> "DaskPartitions":
        # A part that is lost with its worker is built again from the graph behind it.
        parts = import_extra("dask", "dask").persist(*self._tasks(build))
        return DaskPartitions(self, build, list(parts))

    def apply_lazily(self, function: Callable[[Piece], Data]) -> Data:
        empty = {
            name: np.empty((0, *np.shape(value)[1:]))
            if not hasattr(value, "divisions")
            else value._meta
            for name, value in self._arguments.items()
        }
        example = function(empty)
        if all(map(is_frame, self._arguments.values())):
            return over_frames(function, self._arguments, example)
        if is_frame(self.template):
            frames = import_extra("dask.dataframe", "dask")
            return frames.from_delayed(self._tasks(function), example, verify_meta=False)
        arrays, tasks = (
            import_extra("dask.array", "dask"),
            self._tasks(lambda piece: np.asarray(function(piece))),
        )
        sizes = zip(tasks, self.template.chunks[0], strict=True)
        return arrays.concatenate(
            [arrays.from_delayed(t, (n, *example.shape[1:]), float) for t, n in sizes]
        )


class DaskPartitions:
    """Implements `Partitions`, on parts that are built once and kept by the workers."""

    is_parallel = True

    def __init__(
        self, source: DaskSource, build: Callable[[Piece], Part], parts: list[Any]
    ) -> None:
        self._source, self._build, self._parts = source, build, parts
        self.names = [] if source.table is None else list(source.table.columns)

    def visit(
        self,
        function: Callable[[Part, list[Column]], T],
        labels: Sequence[Data],
        progress: bool | None,
    ) -> Iterator[T]:
        build, named = self._build, {f"groups {i + 1}": column for i, column in enumerate(labels)}

        def of_piece(piece: Piece) -> list[T]:
            own = {name: value for name, value in piece.items() if name not in names}
            _check_indexes(own, [piece[name] for name in names])
            return visit_part(function, build(own), [piece[name] for name in names])

        # The kept parts may have their rows in another order than labels that are computed now.
        if names := list(named):
            found = compute(delay(of_piece, [self._source.pieces_with(named)]), progress)
        else:
            found = compute(
                delay(partial(visit_part, function, columns=()), [self._parts]), progress
            )
        return (value for values in found for value in values)

    def read_labels(self, value: Data, argument: str) -> list[Data]:
        # A long list of text is the labels themselves.
        if (names := columns_named(value)) is not None and len(names) < 8:
            table = self._source.table
            names = check_names(names, label_names(table, self.names), "data")
            return [column_or_level(table, name, self.names) for name in names]
        if isinstance(value, list | tuple) and 0 < len(value) < 8:
            return list(value)
        if np.ndim(value) == 2:
            return (
                [value[n] for n in value.columns]
                if hasattr(value, "columns")
                else list(np.transpose(value))
            )
        return [value]

    def apply_lazily(self, function: Callable[[Piece], Data]) -> Data:
        return self._source.apply_lazily(function)
