"""Shortcuts for small fits, which are tried before the rank is checked: success proves it."""

from itertools import pairwise

import numpy as np

from quantal._devices import DEVICES
from quantal._solver.objective import Likelihood
from quantal._solver.profile import FINE, grid, peaks, trace_profile
from quantal._solver.task import Settings, Task
from quantal._typing import Array


def suits_core(task: Task, settings: Settings) -> bool:
    """Whether a fit is small, and asks for nothing but Newton's method."""
    is_plain = settings.method == "newton" and settings.report is None
    is_native = settings.engine.backend == "native" and not task.layout.family.jeffreys_penalty
    return is_plain and is_native and not task.layout.family.constant_hessian and task.is_small


def may_skip_rank(task: Task) -> bool:
    """Whether it has one start, from which to try."""
    has_one_start = task.layout.family.has_one_start and not task.penalty
    return has_one_start and task.is_small and DEVICES.unchecked_rank


def only_peak(objective: Likelihood, slopes: Array, low: float, high: float) -> Array | None:
    """A start near the maximum of a dispersion's profile; None unless it has just one, inside.

    That leaves nothing to search for afterwards. It is traced downwards, since the slopes need
    little precision at a large alpha.
    """
    position, start = objective.layout.position("dispersion"), slopes.tolist()
    start.insert(position, high + FINE)
    values = grid(high + FINE, low, -FINE)
    points = trace_profile(objective, position, np.array(start), values)
    if len(points) < len(values) or not points[0].slope > 0 or len(list(peaks(points))) != 1:
        return None
    for a, b in pairwise(points):
        if b.slope < 0 < a.slope:
            return np.asarray(a.theta + a.slope / (a.slope - b.slope) * (b.theta - a.theta))
    return None
