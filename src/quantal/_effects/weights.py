"""The weights of an average: by default each trial of each row counts, by the fit's own weights."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from quantal._design.checks import RowNames, check_vector
from quantal._design.groups import read_groups
from quantal._design.inputs import Table
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows, StreamedRows
from quantal._errors import DataError
from quantal._tables.column import Column
from quantal._tables.frame import Frame
from quantal._typing import Array, Data

RowsT = TypeVar("RowsT", Rows, StreamedRows, AnyRows)
QUARTILES = np.array([0, 0.25, 0.5, 0.75, 1])


def _by_trials(rows: Rows) -> Rows:
    return rows if rows.trials is None else replace(rows.reweighted(rows.trials), trials=None)


def _unweighted(rows: Rows) -> Rows:
    return replace(rows, freq_weights=None, prob_weights=None, trials=None)


def _weighted(names: RowNames | None, rows: Rows, column: Column) -> Rows:
    """`names` is None for a partition, whose weights may all be 0."""
    values = column.numbers("wts").astype(float, copy=False)
    if (missing := column.missing()) is not None:
        where = names.name(int(np.argmax(missing))) if names else "some rows"
        raise DataError(f"wts is missing in {where}. Fill it in, with 0 to leave a row out.")
    if names or values.any():
        check_vector(Table("wts", Matrix.of(values)), names or RowNames(len(values)))
    return replace(_unweighted(rows), freq_weights=values)


def for_averaging(rows: RowsT, wts: Data, data: Frame | None, names: RowNames) -> RowsT:
    """The rows, with the weights that the argument ``wts`` asks for."""
    if wts is None or isinstance(wts, bool | np.bool_):
        return rows.map(_by_trials if wts is None or wts else _unweighted)
    if isinstance(rows, Rows):
        columns = read_groups(wts, "wts", data, names)
    else:
        columns = rows.partitions.read_labels(wts, "wts")
    if len(columns) != 1:
        raise DataError(f"wts must be one column; it has {len(columns)}.")
    if isinstance(rows, Rows):
        return _weighted(names, rows, columns[0])
    return rows.joined(columns[0], partial(_weighted, None))


def _repeats(rows: Rows) -> Array | None:
    """How often each row counts. Unless weights are counts, their scale does not matter."""
    if (weights := rows.weights()) is None:
        return None
    counts = rows.freq_weights
    if counts is None or (counts % 1).any():
        return np.asarray(weights * (np.count_nonzero(weights) / weights.sum()))
    if rows.prob_weights is None:
        return weights
    return np.asarray(weights * (counts.sum(dtype=float, where=weights > 0) / weights.sum()))


def quartiles(values: Array, rows: Rows, nearest: bool = False) -> Array:
    """The distinct extremes and quartiles that the values would have in the repeated rows."""
    if (repeats := _repeats(rows)) is None:
        return np.unique(np.quantile(values, QUARTILES, method="nearest" if nearest else "linear"))
    order = np.argsort(values[repeats > 0])
    values, ends = values[repeats > 0][order], np.cumsum(repeats[repeats > 0][order])
    position = QUARTILES * (ends[-1] - 1)
    position = np.round(position) if nearest else position
    low, high = (
        values[np.minimum(np.searchsorted(ends, np.floor(position) + step), len(ends) - 1)]
        for step in (0.5, 1.5)
    )
    found = low if nearest else low + (high - low) * (position % 1)
    return np.unique([values[0], *found[1:-1], values[-1]])
