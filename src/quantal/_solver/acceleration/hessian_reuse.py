"""Wide fits, whose Hessian costs several sweeps for the score: when to reuse one, and when not.

Steps that a sample's Hessian steers shrink by a steady rate, at best the root of its parameters
over its rows. A Hessian of all the rows does far better, and the more so the nearer to the maximum
it is taken. Costs are counted in sweeps for the score.
"""

import math
from typing import NamedTuple

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._solver.directions import Direction, Shortcut, bears_rounding
from quantal._solver.objective import Objective, Point
from quantal._typing import Array

_DEAR_ABOVE_COLUMNS = 48
# For each lane of the engine's vectors, so many columns add one sweep to a matrix's cost.
_ROUGH_COLUMNS, _EXACT_COLUMNS = 10, 6
# A fit that asks for more is not near a maximum, and is better left to Newton's own steps.
_MAX_RENEWALS = 2
# The logarithm of how much steps must shrink, from a sample's maximum to the tolerance.
_LOG_SHRINKAGE = 17


def _n_columns(layout: Layout) -> int:
    return sum(p.width for p in layout.predictors)


def hessian_is_dear(rows: AnyRows, layout: Layout) -> bool:
    """Whether it costs several sweeps for the score. Sparse columns add little, as does reading."""
    is_in_memory = isinstance(rows, Rows) and not any(d.has_sparse for d in rows.designs)
    return is_in_memory and _n_columns(layout) > _DEAR_ABOVE_COLUMNS


class Prices(NamedTuple):
    """What a sweep with a matrix costs. They are never timed, lest a fit's bits depend on luck."""

    layout: Layout
    engine: Engine

    def of_matrix(self, is_rough: bool) -> float:
        """In single precision, or in double."""
        if self.layout.family.jeffreys_penalty or self.layout.family.kind == "custom":
            return math.inf
        columns = self.engine.lanes * (_ROUGH_COLUMNS if is_rough else _EXACT_COLUMNS)
        return 1 + _n_columns(self.layout) / columns

    def favour_quarter(self, n_sampled: int, is_rough: bool) -> bool:
        """Whether a Hessian of four times the sample, a quarter of the rows, beats one of all."""
        rate = math.sqrt(self.layout.n_params / (4 * n_sampled))
        # A Hessian of all the rows still needs two or three sweeps for the score.
        return _LOG_SHRINKAGE / -math.log(rate) - 2.5 < 0.75 * self.of_matrix(is_rough)


class RenewedRule(Shortcut):
    """Secant steps from the `seed` of a sample, which gives way to a new matrix where that pays."""

    def __init__(
        self,
        objective: Objective,
        prices: Prices,
        seed: Array,
        n_sampled: int,
        is_rough: bool,
        tolerance: float,
    ) -> None:
        super().__init__(seed)
        self._objective, self._prices, self._is_rough = objective, prices, is_rough
        self._last_movement = tolerance / 2 / objective.sensitivity
        self._first_rate = math.sqrt(len(seed) / n_sampled)
        self._decrement, self._n_renewals = 0.0, 0

    def _n_steps(self, movement: float, rate: float) -> int:
        """Until a step is short enough to be the last."""
        if not (self._last_movement < movement < math.inf and rate > 0):
            return 0
        return math.ceil(math.log(self._last_movement / movement) / math.log(min(rate, 0.9)))

    def _n_steps_if_renewed(self, movement: float) -> int:
        # A movement is a bound, which grows looser with the number of parameters.
        rate = min(movement / (2 * self._prices.layout.n_params), 0.3)
        # The second step is what shows the rate.
        return max(self._n_steps(movement, rate), 2)

    def _renewal_pays(self, movement: float, rate: float) -> bool:
        """Whether to renew where the step has this movement: not a step later, and not never."""
        n_steps = self._n_steps_if_renewed(movement)
        extra = self._prices.of_matrix(self._is_rough) - 1
        is_due = n_steps <= self._n_steps_if_renewed(movement * rate)
        return is_due and extra + n_steps < self._n_steps(movement, rate)

    def direction(self, point: Point) -> Direction:
        if is_renewed := self.matrix is not None:
            self.forget()
            self._n_renewals += 1
        direction = super().direction(point)
        gain = max(float(point.score @ direction.step), 0.0)
        before, self._decrement = self._decrement, math.sqrt(gain)
        if is_renewed:
            self._is_rough = self._is_rough and bears_rounding(direction.factor)
            return direction
        rate = min(self._decrement / before, 1) if before else self._first_rate
        if self._renewal_pays(self._objective.movement(point, direction.step) * rate, rate):
            self.matrix = "rough" if self._is_rough else "observed"
            if self._n_renewals == _MAX_RENEWALS:
                self.max_steps = 0
        return direction
