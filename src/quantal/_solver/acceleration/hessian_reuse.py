"""Wide fits, whose Hessian costs several sweeps for the score: when to reuse one, and when not.

Steps that a sample's Hessian steers shrink by a steady rate, at best the root of its parameters
over its rows. A Hessian of all the rows does far better, and the more so the nearer to the maximum
it is taken. Costs are counted in sweeps for the score.
"""

import math
from typing import NamedTuple

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._devices import DEVICES
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._solver.acceleration.single_precision import bears_rounding
from quantal._solver.directions import FULL_MEMORY, Direction, SecantRule
from quantal._solver.objective import Objective, Point
from quantal._typing import Array

# With more columns, a Hessian costs at least two sweeps for the score on any instruction set.
_DEAR_ABOVE_COLUMNS = 48
# For each lane of the engine's vectors, so many columns add one sweep to a matrix's cost.
_SINGLE_COLUMNS, _EXACT_COLUMNS = 10, 6
# A fit that asks for more is not near a maximum, and is better left to Newton's own steps.
_MAX_RENEWALS = 2
# Secant steps that have not arrived after so many are converging too slowly to pay.
_MAX_SECANT_STEPS = 14
# Bounds on the rate at which steps are expected to shrink: as they are, and after a renewal.
_SLOWEST_RATE, _SLOWEST_RENEWED_RATE = 0.9, 0.3


def _n_columns(layout: Layout) -> int:
    return sum(p.width for p in layout.predictors)


def hessian_is_dear(rows: AnyRows, layout: Layout) -> bool:
    """Whether it costs several sweeps for the score. Sparse columns add little, as does reading."""
    is_in_memory = isinstance(rows, Rows) and not any(d.has_sparse for d in rows.designs)
    return DEVICES.secant_updates and is_in_memory and _n_columns(layout) > _DEAR_ABOVE_COLUMNS


class SweepCosts(NamedTuple):
    """What a sweep with a matrix costs. They are never timed, lest a fit's bits depend on luck."""

    layout: Layout
    engine: Engine

    def of_matrix(self, is_single: bool) -> float:
        """In single precision, or in double."""
        if self.layout.family.jeffreys_penalty or self.layout.family.kind == "custom":
            return math.inf
        columns = self.engine.lanes * (_SINGLE_COLUMNS if is_single else _EXACT_COLUMNS)
        return 1 + _n_columns(self.layout) / columns


class ReusedHessian(SecantRule):
    """Secant steps from a `seed`, which stand in for Newton's first few."""

    max_steps: float = _MAX_SECANT_STEPS

    def __init__(self, seed: Array) -> None:
        super().__init__("secant", FULL_MEMORY, seed)


class RenewedRule(ReusedHessian):
    """Secant steps from the `seed` of a sample, which gives way to a new matrix where that pays."""

    def __init__(
        self,
        objective: Objective,
        costs: SweepCosts,
        seed: Array,
        n_sampled: int,
        is_single: bool,
        tolerance: float,
    ) -> None:
        super().__init__(seed)
        self._objective, self._costs, self._is_single = objective, costs, is_single
        self._last_change = tolerance / 2 / objective.sensitivity
        self._first_rate = math.sqrt(len(seed) / n_sampled)
        self._decrement, self._n_renewals = 0.0, 0

    def _n_steps(self, change: float, rate: float) -> int:
        """Until a step is short enough to be the last."""
        if not (self._last_change < change < math.inf and rate > 0):
            return 0
        return math.ceil(math.log(self._last_change / change) / math.log(min(rate, _SLOWEST_RATE)))

    def _n_steps_if_renewed(self, change: float) -> int:
        # The change is a bound, which grows looser with the number of parameters.
        rate = min(change / (2 * self._costs.layout.n_params), _SLOWEST_RENEWED_RATE)
        # The second step is what shows the rate.
        return max(self._n_steps(change, rate), 2)

    def _renewal_pays(self, change: float, rate: float) -> bool:
        """Whether to renew where the step has this change: not a step later, and not never."""
        n_steps = self._n_steps_if_renewed(change)
        extra = self._costs.of_matrix(self._is_single) - 1
        is_due = n_steps <= self._n_steps_if_renewed(change * rate)
        return is_due and extra + n_steps < self._n_steps(change, rate)

    def direction(self, point: Point) -> Direction:
        if is_renewed := self.matrix is not None:
            self.forget()
            self._n_renewals += 1
        direction = super().direction(point)
        gain = max(float(point.score @ direction.step), 0.0)
        before, self._decrement = self._decrement, math.sqrt(gain)
        if is_renewed:
            self._is_single = self._is_single and bears_rounding(direction.factor)
            return direction
        rate = min(self._decrement / before, 1) if before else self._first_rate
        change = self._objective.predictor_change(point, direction.step)
        if DEVICES.hessian_renewal and self._renewal_pays(change * rate, rate):
            self.matrix = "single" if self._is_single else "observed"
            if self._n_renewals == _MAX_RENEWALS:
                self.max_steps = 0
        return direction
