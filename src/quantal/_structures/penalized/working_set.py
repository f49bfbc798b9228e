"""A model on its working set of columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.sparse import SparseBlock
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._solver.objective import Likelihood
from quantal._solver.task import Task
from quantal._typing import Array

# Scattered columns of a C-ordered array take as long to read as all do. So if they are at most this
# share of it, and this many bytes, they are gathered.
_SMALL_SHARE, _MAX_GATHERED_BYTES = 1 / 3, 32 << 20


class WorkingModel(NamedTuple):
    """`places` are its parameters among all. It `is_quick` if its sweeps cost far less."""

    objective: Likelihood
    places: Array
    is_quick: bool


def _gathered(design: Matrix, is_chosen: Array) -> Matrix | None:
    """The chosen columns, side by side in memory; None if that would take too much."""
    blocks: list[Array | SparseBlock] = []
    n_bytes = 0
    ends = np.cumsum([block.shape[1] for block in design.blocks])[:-1]
    for block, flags in zip(design.blocks, np.split(is_chosen, ends), strict=True):
        if not len(own := np.flatnonzero(flags)):
            continue
        if not isinstance(block, np.ndarray) or abs(block.strides[0]) <= block.itemsize:
            blocks += Matrix([block], len(block)).select(own.tolist()).blocks
        elif (n_bytes := n_bytes + len(block) * len(own) * block.itemsize) > _MAX_GATHERED_BYTES:
            return None
        else:
            blocks.append(block.take(own, axis=1) if block.flags.c_contiguous else block[:, own])
    return Matrix(blocks, design.n_rows, design.rows)


def working_model(task: Task, engine: Engine, chosen: list[Array]) -> WorkingModel:
    """With the columns of each design that are marked."""
    rows, kept = task.rows, [np.flatnonzero(flags).tolist() for flags in chosen]
    layout = task.layout.on_bases([Basis(tuple(columns)) for columns in kept])
    places = layout.positions_in(task.layout)
    if isinstance(rows, Rows):
        n_stored = sum(design.stored_width for design in rows.designs)
        is_few = sum(map(len, kept)) < _SMALL_SHARE * n_stored
        designs = list(filter(None, map(_gathered, rows.designs, chosen))) if is_few else []
        if len(designs) == len(chosen):
            own = Layout.of(layout.family, layout.predictors, list(map(len, kept)))
            objective = task.objective(own, engine, replace(rows, designs=tuple(designs)))
            return WorkingModel(objective, places, True)
    return WorkingModel(task.objective(layout, engine), places, False)
