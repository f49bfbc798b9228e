"""The line search: Armijo's backtracking. ``csrc/solver/maximize.c`` has its twin."""

import math
from typing import NamedTuple, Protocol

# Each one at least halves the step, so these leave under 1e-12 of it.
_MAX_BACKTRACKS = 40
# Armijo's constant: the share of the first-order gain that a step must deliver.
_SUFFICIENT_GAIN = 1e-4
# Wolfe's constant: a step has gone too far if the slope is this share of what it was, downhill.
_OVERSHOOT = 0.9
# The relative rounding error of a sum over the rows.
_ROUNDING = 1e-12
# A step that moves no predictor by more than this is in the quadratic region.
_SAFE_CHANGE = 1e-3
# The parabola's peak is trusted between these shares. Without one, the middle share is taken.
_LEAST_SHRINK, _BLIND_SHRINK, _MOST_SHRINK = 0.1, 0.25, 0.5


class Radius(NamedTuple):
    """How far the `first` step may move a predictor, and what a step that long multiplies it by."""

    first: float
    growth: float

    @classmethod
    def of(cls, concave: bool) -> "Radius":
        """Where the objective is not concave, a long step could land on a plateau."""
        return _WIDE if concave else _NARROW


_WIDE, _NARROW = Radius(100.0, 4.0), Radius(8.0, 2.0)


class Line(Protocol):
    """An objective along one step."""

    def value_at(self, length: float) -> float:
        """Its value at a share of the step; NaN if that or a derivative is not finite."""

    def slope(self) -> float:
        """Its derivative by that share, where it was last evaluated."""


def line_search(
    line: Line, value: float, slope: float, length: float, predictor_change: float = math.inf
) -> float:
    """Shorten the step until the objective rises enough, and give its length; 0 if it never does.

    `value` and `slope` are those at its start. The point that is accepted is the last evaluated.
    """
    for _ in range(_MAX_BACKTRACKS):
        gain, shrink = line.value_at(length) - value, _BLIND_SHRINK
        if not math.isnan(gain):
            if gain >= _SUFFICIENT_GAIN * length * slope:
                return length
            # Where rounding hides the gain, the slope still shows whether the step went too far.
            is_hidden = length * predictor_change < _SAFE_CHANGE or gain >= -_ROUNDING * abs(value)
            if is_hidden and line.slope() >= -_OVERSHOOT * slope:
                return length
            if length * slope > gain:
                shrink = 0.5 * length * slope / (length * slope - gain)
        length *= min(max(shrink, _LEAST_SHRINK), _MOST_SHRINK)
    return 0.0
