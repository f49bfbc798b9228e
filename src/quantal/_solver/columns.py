"""What penalties and priors need to know of a model's columns."""

from dataclasses import replace

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.scales import Scales, column_scales
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.task import Task
from quantal._typing import Array


def _offsets_and_remainder(layout: Layout, rows: Rows) -> Rows:
    rows = replace(rows, codes=None)
    offsets = Engine("native", 1).bind(rows, layout).equations(np.zeros(layout.n_params))
    return replace(rows, designs=(Matrix.of(offsets.T), Matrix.of(rows.outcome() - offsets[0])))


def offset_scales(rows: AnyRows, layout: Layout) -> Scales:
    """Those of each equation's offset; and then of the outcome less the first."""
    return column_scales(rows.map(lambda part: _offsets_and_remainder(layout, part)))


class ColumnRoles:
    """All the designs' columns, side by side. A design's first constant one is its intercept."""

    def __init__(self, task: Task) -> None:
        estimator = task.estimator
        rows, self.absorbs_constant = estimator.design_rows(task), estimator.absorbs_constant
        self.scales = scales = column_scales(rows)
        # The weight of the observations, over which a log-likelihood is averaged.
        self.total = scales.total if rows is task.rows else task.nobs * task.weight_unit
        sizes = np.maximum(scales.high, -scales.low)
        is_usable = (sizes == 0) | ((sizes > 1 / MAX_MAGNITUDE) & (sizes < MAX_MAGNITUDE))
        if not (is_usable & np.isfinite(scales.variance)).all():
            task.check_designs()
        self.firsts = np.cumsum([0, *(len(basis.kept) for basis in task.layout.bases)])
        is_absorbed = (np.arange(len(sizes)) < self.firsts[1]) & estimator.absorbs_constant
        # The mean squares of what each column adds to a predictor, as far as that matters.
        self.squares = scales.variance + ~is_absorbed * scales.mean**2
        candidates = self.by_design(scales.is_constant & (sizes > 0) & ~is_absorbed)
        # For each design: its own number for that column, or None.
        self.constants = [int(flags.argmax()) if flags.any() else None for flags in candidates]
        self.is_intercept = np.zeros(len(sizes), dtype=bool)
        for first, column in zip(self.firsts, self.constants, strict=False):
            if column is not None:
                self.is_intercept[first + column] = True
        self.is_intercept[estimator.further_intercepts(task)] = True

    def by_design(self, values: Array) -> list[Array]:
        """Split a value for each column."""
        return np.split(values, self.firsts[1:-1])
