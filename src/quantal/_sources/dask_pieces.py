"""Cutting several Dask collections into pieces whose rows are sure to match.

A shuffle gives a partition's rows in another order each time that it runs. So frames are joined
into one expression, in which each partition is computed once and all its columns are cut from it.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from quantal._design.inputs import read_table
from quantal._errors import DataError, warn
from quantal._extras import import_extra
from quantal._sources.scheduling import delay
from quantal._sources.source import Piece, kind_of
from quantal._tables.reading import read_column
from quantal._typing import Data

_SHUFFLE = re.compile(r"zpartd|shuffle-barrier|shuffle_p2p|hash-join")


def is_frame(value: Data) -> bool:
    """Whether `value` is a Dask frame or series."""
    return kind_of(value) == "dask" and not hasattr(value, "chunks")


def _call_on_piece(function: Callable[[Piece], Any], names: list[Any], *values: Any) -> Any:
    return function(dict(zip(names, values, strict=True)))


def over_frames(
    function: Callable[[Piece], Any], frames: Mapping[Any, Data], meta: Any = (None, object)
) -> Any:
    """A Dask collection of a function's value on each partition of all these frames."""
    return import_extra("dask.dataframe", "dask").map_partitions(
        partial(_call_on_piece, function, list(frames)), *frames.values(),
        meta=meta, enforce_metadata=False, align_dataframes=False,
    )  # fmt: skip


def _check_order(collections: list[Any], has_others: bool) -> None:
    """Collections that are computed apart must share each shuffle, or have none."""
    graphs = (dict(collection.__dask_graph__()) for collection in collections)
    steps = [{str(k[0] if isinstance(k, tuple) else k): t for k, t in g.items()} for g in graphs]
    shuffles = {frozenset(filter(_SHUFFLE.match, names)) for names in steps}
    if not any(shuffles) or (len(shuffles) == 1 and not has_others):
        return
    remedy = "Pass columns of the one Dask frame, and not arrays; or persist the frame first."
    # A fused step shows the ones that it holds only among its arguments.
    shown = (
        str(getattr(task, "args", "")) if "fused" in name else name
        for tasks in steps
        for name, task in tasks.items()
    )
    if any("set_partitions_pre" in text for text in shown):
        warn(
            "The data comes from a sort, which orders tied rows anew each time that it runs. If "
            f"there are ties, the rows of its arguments do not match. {remedy}"
        )
    else:
        raise DataError(
            "The data comes from a shuffle, such as a merge, which orders its rows anew each time "
            f"that it runs, so the rows of its arguments may not match. {remedy}"
        )


def _mismatch(argument: Any, count: int, expected: int) -> DataError:
    return DataError(
        f"{argument} has {count:,} partitions but the data has {expected:,}; repartition it."
    )


def _frame_pieces(frames: Mapping[Any, Data], count: int | None) -> list[Any]:
    """Dask merges files as it prunes columns. That is forgone if others need their `count`."""
    expected = next(iter(frames.values())).npartitions
    for name, frame in frames.items():
        if frame.npartitions != expected:
            raise _mismatch(name, frame.npartitions, expected)
    joined = over_frames(dict, frames)
    counts = {part.npartitions for part in joined.optimize(fuse=False).expr.dependencies()}
    return list(joined.to_delayed(optimize_graph=len(counts) == 1 and count in (None, *counts)))


def _array_pieces(value: Data, argument: Any, chunks: tuple[float, ...]) -> list[Any]:
    is_known = not np.isnan(sum(chunks))
    if is_known and value.shape[0] == value.shape[0] != sum(chunks):
        raise DataError(f"{argument} has {value.shape[0]:,} rows but exog has {sum(chunks):,}.")
    recut = {0: chunks} if is_known and value.shape[0] == sum(chunks) else {}
    value = value.rechunk(recut | dict.fromkeys(range(1, value.ndim), -1))
    return list(np.ravel(value.to_delayed()))


def _memory_pieces(value: Data, argument: Any, chunks: tuple[float, ...]) -> list[Any]:
    is_numbers = argument != "endog" and not argument.startswith("groups")
    whole = (read_table if is_numbers else read_column)(value, argument)
    if len(whole) != sum(chunks):
        raise DataError(f"{argument} has {len(whole):,} rows but exog has {sum(chunks):,}.")
    delayed, ends = import_extra("dask", "dask").delayed, np.cumsum(chunks).astype(int)
    cuts = map(slice, [0, *ends[:-1]], ends)
    return [delayed(whole.take(rows), traverse=False) for rows in cuts]


def _merge(names: list[Any], joined: Piece | None, *values: Any) -> Piece:
    return (joined or {}) | dict(zip(names, values, strict=True))


def pieces(arguments: Mapping[Any, Data], template: Data) -> list[Any]:
    """A delayed `Piece` for each partition, cut where the `template` is."""
    frames = {name: value for name, value in arguments.items() if is_frame(value)}
    others = {name: value for name, value in arguments.items() if name not in frames}
    if not others:
        return _frame_pieces(frames, None)
    arrays = [value for value in others.values() if kind_of(value)]
    graphs = [*arrays, *([over_frames(dict, frames)] if frames else [])]
    _check_order(graphs, len(arrays) < len(others))
    if is_frame(template):
        sizes = [np.nan] * template.npartitions
        is_counted = len(arrays) < len(others) or not np.isnan([a.shape[0] for a in arrays]).all()
        if is_counted:
            parts = _frame_pieces({"exog": template}, len(sizes))
            counts = delay(lambda piece: len(piece["exog"]), [parts])
            sizes = import_extra("dask", "dask").compute(*counts)
        chunks = tuple(sizes)
    else:
        chunks = template.chunks[0]
        if len(arrays) < len(others) and np.isnan(sum(chunks)):
            chunks = template.copy().compute_chunk_sizes().chunks[0]
    columns = [
        (_array_pieces if kind_of(value) else _memory_pieces)(value, name, chunks)
        for name, value in others.items()
    ]
    joined = _frame_pieces(frames, len(columns[0])) if frames else [None] * len(chunks)
    for name, column in zip(others, columns, strict=True):
        if len(column) != len(joined):
            raise _mismatch(name, len(column), len(joined))
    return delay(partial(_merge, list(others)), [joined, *columns])
