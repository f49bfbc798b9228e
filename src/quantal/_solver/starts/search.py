"""Starts for a fit: from loose fits to subsamples of its rows, and among a family's own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import Cholesky
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._solver.acceleration.single_precision import (
    SINGLE_PRECISION,
    bears_rounding,
    gains_from_single_precision,
)
from quantal._solver.acceleration.subsample_correction import Subsample
from quantal._solver.directions import NEWTON
from quantal._solver.objective import Likelihood
from quantal._solver.starts.loose import LooseFit, fit_each_loosely
from quantal._solver.starts.regression import RowStarter
from quantal._solver.task import Task
from quantal._typing import Array

# A maximum that trails by more than this log-likelihood in a subsample is not followed further.
_MAX_LAG = 8.0
# The decrements to which starts are fitted: on a subsample, where they need only be told apart;
# and on all the rows, where they are ranked.
SUBSAMPLE_TOLERANCE, _RANKING_TOLERANCE = 0.7, 0.02
# Two fits are the same if their values differ by less than this share of that decrement.
_SAME_VALUE = 0.1
# A distance that is this share of the sampling error is lost in it.
_NEGLIGIBLE = 0.25


class Start(NamedTuple):
    """Working parameters and, if they come from a subsample, that and one row's information."""

    theta: Array
    subsample: Subsample | None = None
    information: Array | None = None
    bears_rounding: bool = False


class StartSearch:
    """Starting points, best first."""

    def __init__(self, task: Task, layout: Layout, engine: Engine) -> None:
        self._task, self._layout, self._engine = task, layout, engine
        # How far a subsample's maximum is from the true one, in its own standard errors.
        self._sampling_error = layout.n_params**0.5

    def _distinct_fits(
        self, rows: AnyRows, starts: list[Start], tolerance: float
    ) -> tuple[Likelihood, list[LooseFit]]:
        """From the highest down. Of two that are equally high, the earlier is kept."""
        objective = self._task.objective(self._layout, self._engine, rows)
        rule = SINGLE_PRECISION if gains_from_single_precision(rows, self._layout) else NEWTON
        margin = _SAME_VALUE * tolerance * self._task.weight_unit
        fits: list[LooseFit] = []
        for fit in fit_each_loosely(objective, [s.theta for s in starts], tolerance, rule=rule):
            if all(abs(fit.value - other.value) > margin for other in fits):
                fits.append(fit)
        return objective, sorted(fits, key=lambda fit: -fit.value)

    def cold(self, rows: Rows) -> list[Start]:
        """The family's own starts."""
        starts = self._layout.family.starts(RowStarter(rows, self._layout, self._engine))
        return [Start(np.concatenate(start)) for start in starts]

    def _fit_subsample(
        self, rows: Rows, starts: list[Start], tolerance: float
    ) -> list[Start] | None:
        """The fits that came near a high maximum; None if no start is even finite."""
        objective, fits = self._distinct_fits(rows, starts, tolerance)
        unit, found = self._task.weight_unit, []
        for fit in fits:
            if fit.is_near and fit.value > fits[0].value - _MAX_LAG * unit:
                factor = Cholesky.of(np.asarray(fit.point.matrix))
                matrix = factor.matrix / len(rows) if factor else None
                # A last step that is lost in the sampling error would only cost another sweep.
                negligible = (_NEGLIGIBLE * self._sampling_error) ** 2 * unit
                is_there = 2 * (fit.value - fit.point.value) < negligible
                theta = fit.point.theta if is_there else fit.theta
                is_safe = gains_from_single_precision(rows, self._layout) and bears_rounding(factor)
                subsample = Subsample(objective, len(rows), fit.point)
                found.append(Start(theta, subsample, matrix, is_safe))
        return found if fits else None

    def warm(self, rows: Rows) -> list[Start]:
        """Loose fits to a subsample, themselves started from a smaller one; none if they fail."""
        # Stopping early keeps a column that is separated in the subsample alone from diverging.
        tolerance = self._sampling_error if self._layout.family.concave else SUBSAMPLE_TOLERANCE
        if (smaller := self._task.subsample(rows)) is not None:
            starts = self.warm(smaller)
            alone = max(tolerance, _NEGLIGIBLE * self._sampling_error)
            found = self._fit_subsample(rows, starts, tolerance if len(starts) > 1 else alone)
            if found is not None:
                return found
        return self._fit_subsample(rows, self.cold(rows), tolerance) or []

    def _ranked(self, starts: list[Start]) -> list[Start]:
        if len(starts) < 2:
            return starts
        _, fits = self._distinct_fits(self._task.rows, starts, _RANKING_TOLERANCE)
        return [Start(fit.point.theta) for fit in fits] or starts[:1]

    def rounds(self, subsample: Rows | None) -> Iterator[list[Start]]:
        """Groups of starts, the cheapest first. Later groups are for when earlier ones fail."""
        if subsample is not None:
            if not self._layout.family.constant_hessian:
                yield self._ranked(self.warm(subsample))
            if self._layout.family.concave:
                yield self.cold(subsample)
        yield self._ranked(self.cold(self._task.rows.excerpt))
