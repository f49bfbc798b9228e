"""Describing the direction in which a likelihood keeps rising."""

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._families.family import Divergence
from quantal._solver.separation.program import column_extents
from quantal._typing import Array

_BLOCK_ROWS = 1 << 16
# A coefficient takes part if its share of the largest change is above this.
_MIN_SHARE = 1e-4
# Its standard error must also span this much of a predictor; and one that spans the second takes
# part whether it moves or not, since the likelihood no longer pins it down.
_WIDE_ERROR, _ENDLESS_ERROR = 1e3, 1e8


def _equation_ranges(
    rows: AnyRows, layout: Layout, engine: Engine, theta: Array, step: Array
) -> Array:
    """Minima and maxima, over the rows that count, of the equations and of their changes."""
    engine = engine.within(rows)

    def extremes(block: Rows) -> list[Array]:
        kernel, weights = engine.bind(block, layout), block.weights()
        values = kernel.equations(theta)
        both = np.array([values, kernel.equations(theta + step) - values])
        both = both if weights is None else both[:, :, weights != 0]
        return [both.min(axis=2, initial=np.inf), -both.max(axis=2, initial=-np.inf)]

    found = rows.collect(lambda part: np.min([extremes(b) for _, b in part.blocks(_BLOCK_ROWS)], 0))
    low, negated_high = np.min(list(found), axis=0)
    return np.stack([low, -negated_high], axis=-1)


def describe_divergence(
    rows: AnyRows,
    layout: Layout,
    engine: Engine,
    names: list[list[str]],
    theta: Array,
    step: Array,
    std_errors: Array,
) -> Divergence:
    """Name the columns that move along `step`, or that the likelihood no longer pins down.

    `std_errors` are those of the kept columns' coefficients, and `names` has a list per design.
    """
    spread, size = column_extents(rows.excerpt, layout)
    reach = np.where(spread > 0, spread, size)
    moves = np.abs(layout.transform(step)) * reach
    involved = (std_errors * reach > _WIDE_ERROR) & (moves > _MIN_SHARE * moves.max())
    involved |= std_errors * reach > _ENDLESS_ERROR
    involved = involved if involved.any() else moves == moves.max()
    columns = []
    for e in layout.equations:
        # A constant diverges with any column that is not centred, which says nothing.
        varying = involved[e.params] & (spread[e.params] > 0)
        chosen = np.flatnonzero(varying if varying.any() else involved[e.params])
        columns.append((e.first + chosen).tolist())
    values, changes = _equation_ranges(rows, layout, engine, theta, step).tolist()
    named = name_columns(layout, names, columns)
    return Divergence(named, [(a, b) for a, b in values], [(a, b) for a, b in changes])


def name_columns(
    layout: Layout, names: list[list[str]], columns: list[list[int]]
) -> list[list[str]]:
    """The names of some working columns of each equation."""
    return [
        [names[e.design][layout.bases[e.design].kept[j]] for j in chosen]
        for e, chosen in zip(layout.equations, columns, strict=True)
    ]
