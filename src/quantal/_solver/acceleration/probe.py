"""Ruling out other maxima of a dispersion on subsamples, which spares tracing all the rows."""

import math
from collections.abc import Iterator

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._devices import DEVICES
from quantal._engine.engine import Engine
from quantal._solver.estimate import Estimate
from quantal._solver.profile import peaks, trace_profile
from quantal._solver.task import Task
from quantal._typing import Array

# The first subsample has so many rows, in all and for each parameter. Each is so many times the
# last, up to the share of all the rows beyond which it would save little.
_FIRST_SIZE, _ROWS_PER_PARAMETER, _GROWTH, _MIN_SAVING = 1024, 24, 6, 4
# A subsample rules a point out if it trails by this many standard errors.
_CLEAR = 4.0
# It is not typical if it fits better than all the rows by this many.
_ATYPICAL = 5.0
# One row's vote against a point is capped, so that a few huge ones do not swell that error.
_MAX_VOTE = 5.0
# What a few large counts, which a subsample might well have missed, would add for a small alpha.
_UNSEEN_VOTES = 50.0
# It has large counts if its own range of log alpha starts within this of the whole's.
_LIKE_RANGE = 2
# If votes have less spread than the first, and none is below the second, the two points are on one
# hill, which is about a parabola.
_SAME_HILL, _WORST_VOTE = 0.25, -1.0
# A point's fit may leave this much for each row, which is small beside a clear lead.
_ERROR_PER_ROW = 0.01


def has_few_rows(task: Task) -> bool:
    """Whether no subsample would save much."""
    return len(task.rows) < _MIN_SAVING * _FIRST_SIZE


class Probe:
    """A subsample, whose rows vote on points of the profile."""

    def __init__(
        self, task: Task, incumbent: Estimate, engine: Engine, rows: Rows, low: float
    ) -> None:
        self._task, self._incumbent, self._rows = task, incumbent, rows
        self._objective = task.objective(incumbent.layout, engine, rows)
        self._kernel = engine.bind(rows, incumbent.layout)
        self._unit = task.nobs * task.weight_unit / len(task.rows)
        self._own = own = self._kernel.row_loglikes(incumbent.theta) / self._unit
        # Rows that the subsample missed, and that fit badly here, might fit better elsewhere.
        surplus = own.mean() - incumbent.loglike / (task.nobs * task.weight_unit)
        self._is_typical = surplus < _ATYPICAL * own.std() / math.sqrt(len(rows))
        span = incumbent.layout.family.dispersion_range(rows.outcome())
        self._has_large_counts = span is not None and span[0] < low + _LIKE_RANGE

    def rules_out(self, values: Array) -> bool:
        """Whether it shows that all the rows have no higher maximum along a grid."""
        if not self._is_typical:
            return False
        theta, n_rows = self._incumbent.theta, len(self._rows)
        error = (_ERROR_PER_ROW * n_rows + 2 * len(theta)) * self._unit / self._task.weight_unit
        position, apart = self._incumbent.layout.position("dispersion"), []
        points = trace_profile(self._objective, position, theta, values, math.sqrt(error))
        for point in points:
            assert point.visited is not None
            votes = self._own - self._kernel.row_loglikes(point.visited) / self._unit
            spread = (votes := np.minimum(votes, _MAX_VOTE)).std()
            if self._has_large_counts and spread < _SAME_HILL and votes.min() > _WORST_VOTE:
                continue
            lead = votes.sum() - 2 * point.gain / self._unit
            unseen = 0 if self._has_large_counts else _UNSEEN_VOTES
            if point.slope > 0 or not lead - unseen > _CLEAR * math.sqrt(n_rows) * spread:
                return False
            apart.append(point)
        return len(points) == len(values) and not any(peaks(apart))


def subsamples(rows: AnyRows, n_params: int) -> Iterator[Rows]:
    """Ever larger ones, for as long as they save much."""
    if not DEVICES.dispersion_probes:
        return
    size, last = max(_FIRST_SIZE, _ROWS_PER_PARAMETER * n_params), 0
    is_wide, most = size > _FIRST_SIZE, len(rows) // _MIN_SAVING
    while size <= most and 2 * size <= len(rows.excerpt):
        yield rows.excerpt.sample(size).gathered()
        size, last = _GROWTH * size, size
    # With many parameters a small one overfits, and all the rows are dear.
    if is_wide and isinstance(rows, Rows) and 0 < 2 * last < most:
        yield rows.sample(most)
    if not isinstance(rows, Rows) and len(rows.excerpt) <= most:
        yield rows.excerpt
