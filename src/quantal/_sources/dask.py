"""Dask arrays and frames, on whichever scheduler is active."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from quantal._design.formula import FormulaCall
from quantal._design.inputs import Labels
from quantal._design.streams import Part
from quantal._errors import DataError, listing
from quantal._extras import import_extra
from quantal._sources.scheduling import compute, delay
from quantal._sources.source import Piece, kind_of, visit_part
from quantal._sources.unreadable import read_error, unreadable_files
from quantal._typing import Data

T = TypeVar("T")

_SAMPLE_ROWS = 1 << 19


def _blocks(value: Data, argument: str, template: Data) -> list[Any]:
    """A delayed value for each partition, cut where the `template` is if that is known."""
    chunks = getattr(template, "chunks", [[np.nan]])[0]
    is_known = not np.isnan(sum(chunks))
    if kind_of(value) != "dask":
        if not is_known:
            raise DataError(
                f"{argument} must be a Dask collection with the partitions of the data."
            )
        value = import_extra("dask.array", "dask").from_array(np.asarray(value))
    if hasattr(value, "chunks"):
        if is_known and value.shape[0] == value.shape[0] != sum(chunks):
            raise DataError(f"{argument} has {value.shape[0]:,} rows but exog has {sum(chunks):,}.")
        recut = {0: chunks} if is_known and value.shape[0] == sum(chunks) else {}
        value = value.rechunk(recut | dict.fromkeys(range(1, value.ndim), -1))
    blocks = list(np.ravel(value.to_delayed()) if hasattr(value, "chunks") else value.to_delayed())
    expected = template.numblocks[0] if hasattr(template, "chunks") else template.npartitions
    if len(blocks) != expected:
        raise DataError(
            f"{argument} has {len(blocks):,} partitions but the data has {expected:,}; "
            "repartition it."
        )
    return blocks


def _call_on_piece(function: Callable[[Piece], T], names: list[str], *values: Any) -> T:
    return function(dict(zip(names, values, strict=True)))


class DaskSource:
    """Implements `Source`. `table` is the frame whose columns groups may name."""

    def __init__(self, arguments: Mapping[str, Data], table: Data = None) -> None:
        lazy = [value for value in (arguments["exog"], *arguments.values()) if kind_of(value)]
        if any(kind_of(value) != "dask" for value in lazy):
            raise DataError(
                "A dataset or a lazy frame is read by from_formula; pass it as the data."
            )
        self.template, self.table, self._arguments = lazy[0], table, arguments
        self._blocks = {name: _blocks(v, name, self.template) for name, v in arguments.items()}
        self.quota = max(_SAMPLE_ROWS // len(self._blocks["exog"]), 64)

    def _tasks(self, function: Callable[[Piece], Any]) -> list[Any]:
        return delay(
            partial(_call_on_piece, function, list(self._blocks)), list(self._blocks.values())
        )

    def each(self, function: Callable[[Piece], T]) -> Iterator[T]:
        try:
            return iter(compute(self._tasks(function)))
        except (OSError, ValueError) as error:
            if isinstance(error, DataError) or not (files := unreadable_files(self.template)):
                raise
            raise read_error(files, error) from error

    def built(self, build: Callable[[Piece], Part]) -> "DaskPartitions":
        # A part that is lost with its worker is built again from the graph behind it.
        return DaskPartitions(self, list(import_extra("dask", "dask").persist(*self._tasks(build))))

    def apply_lazily(self, function: Callable[[Piece], Data]) -> Data:
        empty = {
            name: np.empty((0, *np.shape(value)[1:]))
            if not hasattr(value, "divisions")
            else value._meta
            for name, value in self._arguments.items()
        }
        example = function(empty)
        if not hasattr(self.template, "chunks"):
            frames = import_extra("dask.dataframe", "dask")
            return frames.from_delayed(
                self._tasks(function),
                example,
                self.template.divisions if self.template.known_divisions else None,
                verify_meta=False,
            )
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

    def __init__(self, source: DaskSource, parts: list[Any]) -> None:
        self._source, self._parts = source, parts

    def visit(
        self,
        function: Callable[[Part, list[Labels]], T],
        labels: Sequence[Data],
        progress: bool | None,
    ) -> Iterator[T]:
        columns = [
            self._parts,
            *(_blocks(column, "groups", self._source.template) for column in labels),
        ]
        found = compute(
            delay(lambda part, *groups: visit_part(function, part, groups), columns), progress
        )
        return (value for values in found for value in values)

    def read_labels(self, value: Data, argument: str) -> list[Data]:
        if (names := FormulaCall.columns_named(value)) is not None:
            known = [] if self._source.table is None else list(self._source.table.columns)
            if absent := [name for name in names if name not in known]:
                raise DataError(
                    f"{argument} names {listing(absent)}, which is not a column of the data."
                )
            return [self._source.table[name] for name in names]
        if isinstance(value, list | tuple) and len(value) <= 2:
            return list(value)
        if np.ndim(value) == 2:
            return [value[n] for n in value.columns] if hasattr(value, "columns") else list(value.T)
        return [value]

    def apply_lazily(self, function: Callable[[Piece], Data]) -> Data:
        return self._source.apply_lazily(function)
