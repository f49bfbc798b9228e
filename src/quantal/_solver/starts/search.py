"""Where a fit starts: from short climbs on samples of its rows, and among a family's own starts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import Cholesky
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._solver.acceleration.hessian_reuse import Prices, hessian_is_dear
from quantal._solver.acceleration.subsample_correction import Subsample
from quantal._solver.directions import NEWTON, ROUGH, bears_rounding
from quantal._solver.objective import Likelihood
from quantal._solver.starts.loose import LooseFit, maximize_loosely
from quantal._solver.starts.regression import RowStarter
from quantal._solver.task import Task
from quantal._typing import Array

_ROUGH_ABOVE_CELLS = 1 << 17
# A maximum that trails by more than this log-likelihood in a sample is not followed further.
_MAX_LAG = 8.0
# Climbs are compared to within this decrement.
_RIVALS_SLACK = 0.7


class Start(NamedTuple):
    """Working parameters and, if they come from a sample, that and its information for one row."""

    theta: Array
    subsample: Subsample | None = None
    information: Array | None = None
    bears_rounding: bool = False


class Search:
    """Starting points, best first."""

    def __init__(self, task: Task, layout: Layout, engine: Engine) -> None:
        self._task, self._layout, self._engine = task, layout, engine
        # How far a sample's maximum is from the true one, in its own standard errors.
        self._sampling_error = layout.n_params**0.5

    def _rough_fits(
        self, rows: AnyRows, starts: list[Start], loose_tolerance: float
    ) -> tuple[Likelihood, list[LooseFit]]:
        """The distinct ends of short climbs. Of two that are equally high, the earlier is kept."""
        objective = self._task.objective(self._layout, self._engine, rows)
        rule = ROUGH if _gains_from_rounding(rows, self._layout) else NEWTON
        margin = loose_tolerance * self._task.weight_unit / 10
        ends: list[LooseFit] = []
        for end in maximize_loosely(
            objective, [s.theta for s in starts], loose_tolerance, 40, rule
        ):
            if all(abs(end.value - other.value) > margin for other in ends):
                ends.append(end)
        return objective, sorted(ends, key=lambda end: -end.value)

    def cold(self, rows: Rows) -> list[Start]:
        """The family's own starts."""
        starts = self._layout.family.starts(RowStarter(rows, self._layout, self._engine))
        return [Start(np.concatenate(start)) for start in starts]

    def _fit_sample(self, sample: Rows, starts: list[Start], slack: float) -> list[Start] | None:
        """The ends that came near a high maximum; None if no start is even finite."""
        objective, ends = self._rough_fits(sample, starts, slack)
        unit, found = self._task.weight_unit, []
        for end in ends:
            if end.is_near and end.value > ends[0].value - _MAX_LAG * unit:
                factor = Cholesky.of(np.asarray(end.point.matrix))
                matrix = factor.matrix / len(sample) if factor else None
                # A last step that is lost in the sampling error would only cost the subsample a sweep.
                is_there = 2 * (end.value - end.point.value) < self._sampling_error**2 / 16 * unit
                theta = end.point.theta if is_there else end.theta
                is_safe = _gains_from_rounding(sample, self._layout) and bears_rounding(factor)
                subsample = Subsample(objective, len(sample), end.point)
                found.append(Start(theta, subsample, matrix, is_safe))
        return found if ends else None

    def warm(self, sample: Rows) -> list[Start]:
        """Rough fits to a sample, themselves started from a smaller sample; none if they fail."""
        # Stopping early keeps a column that is separated in the sample alone from running away.
        slack = self._sampling_error if self._layout.family.concave else _RIVALS_SLACK
        if (smaller := self._task.sample_of(sample)) is not None:
            starts = self.warm(smaller)
            alone = max(slack, self._sampling_error / 4)
            found = self._fit_sample(sample, starts, slack if len(starts) > 1 else alone)
            if found is not None:
                return found
        return self._fit_sample(sample, self.cold(sample), slack) or []

    def _sharpened(self, sample: Rows, starts: list[Start]) -> list[Start]:
        """A step on four times the sample, whose matrix halves the error of each step it steers."""
        rows = self._task.rows
        if len(starts) != 1 or len(rows) < 12 * len(sample):
            return starts
        if not (isinstance(rows, Rows) and hessian_is_dear(rows, self._layout)):
            return starts
        prices, (start,) = Prices(self._layout, self._engine), starts
        has_matrix = start.information is not None
        if has_matrix and not prices.favour_quarter(len(sample), start.bears_rounding):
            return starts
        larger = rows.sample(4 * len(sample))
        return self._fit_sample(larger, starts, 4 * self._sampling_error) or starts

    def _ranked(self, starts: list[Start]) -> list[Start]:
        if len(starts) < 2:
            return starts
        _, ends = self._rough_fits(self._task.rows, starts, 0.02)
        return [Start(end.point.theta) for end in ends] or starts[:1]

    def rounds(self, sample: Rows | None) -> Iterator[list[Start]]:
        """Groups of starts, the cheapest first. Later groups are for when earlier ones fail."""
        if sample is not None:
            if not self._layout.family.quadratic:
                yield self._ranked(self._sharpened(sample, self.warm(sample)))
            if self._layout.family.concave:
                yield self.cold(sample)
        yield self._ranked(self.cold(self._task.rows.excerpt))


def _gains_from_rounding(rows: AnyRows, layout: Layout) -> bool:
    """Whether the core can sum a rough matrix, and that is worth an extra sweep now and then."""
    family = layout.family
    return (
        isinstance(rows, Rows)
        and len(rows) * layout.n_params > _ROUGH_ABOVE_CELLS
        and not (
            family.quadratic or family.jeffreys_penalty or family.kind in ("ordered", "custom")
        )
        and not any(design.has_sparse for design in rows.designs)
    )
