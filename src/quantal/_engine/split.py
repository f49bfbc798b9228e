"""Sweeps over rows that come in pieces. The pieces' totals are added in a fixed order."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Protocol

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import StreamedRows
from quantal._engine.layout import Layout
from quantal._engine.requests import EffectRequest, EffectSums, Kernel, Sweep, SweepRequest
from quantal._typing import Array

# A dense block has so many numbers, to bound its memory; and enough rows to repay a call.
_BLOCK_CELLS, _FEWEST_ROWS = 1 << 20, 1024


class Sweeper(Protocol):
    """The part of `Kernel` that needs no row to be held."""

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        """Sum the log-likelihood and its derivatives."""


def _add(a: Sweep, b: Sweep) -> Sweep:
    return Sweep(
        a.loglike + b.loglike,
        a.score + b.score,
        None if a.matrix is None or b.matrix is None else a.matrix + b.matrix,
        None if a.ranges is None or b.ranges is None else np.maximum(a.ranges, b.ranges),
    )


class StreamSweeper:
    """Sends parameters to each partition, and gets its totals back."""

    def __init__(
        self, rows: StreamedRows, layout: Layout, bind: Callable[[Rows, Layout], Kernel]
    ) -> None:
        self._rows, self._layout, self._bind = rows, layout, bind

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        layout, bind = self._layout, self._bind
        return reduce(
            _add, self._rows.collect(lambda rows: bind(rows, layout).sweep(theta, request))
        )


class ExpandingKernel:
    """Implements `Kernel` for sparse columns that must be made dense, a block of rows at a time."""

    def __init__(self, rows: Rows, layout: Layout, bind: Callable[[Rows, Layout], Kernel]) -> None:
        self._rows, self._layout, self._bind = rows, layout, bind

    def _kernels(self) -> Iterator[tuple[slice, Kernel]]:
        size = max(_BLOCK_CELLS // sum(design.width for design in self._rows.designs), _FEWEST_ROWS)
        for place, rows in self._rows.blocks(size) if len(self._rows) else [(slice(0), self._rows)]:
            designs = tuple(Matrix.of(design.dense()) for design in rows.designs)
            yield place, self._bind(replace(rows, designs=designs), self._layout)

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        return reduce(_add, (kernel.sweep(theta, request) for _, kernel in self._kernels()))

    def equations(self, theta: Array) -> Array:
        return np.hstack([kernel.equations(theta) for _, kernel in self._kernels()])

    def row_loglikes(self, theta: Array) -> Array:
        return np.hstack([kernel.row_loglikes(theta) for _, kernel in self._kernels()])

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        return np.vstack([kernel.row_scores(theta, whitening) for _, kernel in self._kernels()])

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        return reduce(
            np.add, (k.group_scores(theta, codes[at], n_groups) for at, k in self._kernels())
        )

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        sums = (
            k.effects(theta, Matrix.of(left.take(at).dense()), request) for at, k in self._kernels()
        )
        return reduce(lambda a, b: EffectSums(*map(np.add, a, b)), sums)
