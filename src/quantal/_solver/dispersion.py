"""Looking for other maxima along log alpha, in which a negative binomial is not concave.

Large counts that are nearly Poisson favour a small alpha, and small wild ones a large alpha. So the
profile likelihood is traced on a grid, each way from the maximum in hand. A large fit traces it on
a sample, and takes more rows only if that leaves any doubt. A fit to few rows traces it first, and
so needs no other start.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, tee
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._solver.estimate import Estimate
from quantal._solver.objective import Likelihood
from quantal._solver.starts.loose import ProfilePoint, trace_profile
from quantal._solver.task import Task
from quantal._typing import Array

# The grid's spacing, on all the rows and on a sample.
_FINE, _COARSE = 1.0, 2.0
_FIRST_SAMPLE = 1024
# A sample rules a point out if it trails by this many standard errors.
_CLEAR = 4.0
# One row's vote against a point is capped, so that a few huge ones do not swell that error.
_MAX_VOTE = 5.0
# What a few large counts, which a sample might well have missed, would add for a small alpha.
_UNSEEN_VOTES = 50.0
# If rows differ this little between two points, the profile between them is about a parabola.
_SAME_HILL = 0.25
_SHARES = [i / 8 for i in range(1, 9)]
# On all the rows, each point of the profile is found to within this decrement, or these steps.
_SLACK, _MAX_STEPS = 0.3, 30


def _first_turn(start: float, rise: float, end: float) -> float | None:
    """The share of the way by which a cubic with these slopes, and this mean slope, has peaked."""
    # With slopes of one sign and within three times their mean, it is monotone.
    low, high = (start, end) if start < end else (end, start)
    if 3 * rise <= low <= high <= 0 or 0 < low <= high <= 3 * rise:
        return None
    was_rising = start > 0
    for t in _SHARES:
        is_rising = (1 - t) * (6 * t * rise + (1 - 3 * t) * start) + t * (3 * t - 2) * end > 0
        if was_rising and not is_rising:
            return t
        was_rising = is_rising
    return None


def peaks(stops: list[ProfilePoint]) -> Iterator[tuple[ProfilePoint, float]]:
    """The stop nearest each further maximum, and a generous bound on that maximum."""
    for a, b in pairwise(stops):
        width = min(abs(b.theta.item(-1) - a.theta.item(-1)), _COARSE)
        turn = _first_turn(a.slope, (b.value - a.value) / width, b.slope)
        if turn or (b is stops[-1] and b.slope > 0):
            nearest = a if turn and turn <= 0.5 and a.slope > 0 else b
            yield nearest, max(a.value + 3 * abs(a.slope), b.value + 3 * abs(b.slope))


class _Probe:
    """A sample of the rows, which votes on points of the profile."""

    def __init__(self, task: Task, home: Estimate, engine: Engine, rows: Rows, low: float) -> None:
        self._task, self._home, self._rows = task, home, rows
        self._objective = task.objective(home.layout, engine, rows)
        self._kernel = engine.bind(rows, home.layout)
        self._unit = task.nobs * task.weight_unit / len(task.rows)
        self._own = own = self._kernel.row_loglikes(home.theta) / self._unit
        # Rows that the sample missed, and that fit badly here, might fit better elsewhere.
        surplus = own.mean() - home.loglike / (task.nobs * task.weight_unit)
        self._is_typical = surplus < 5 * own.std() / math.sqrt(len(rows))
        span = home.layout.family.dispersion_range(rows.outcome())
        self._has_large_counts = span is not None and span[0] < low + 2

    def rules_out(self, grid: Array) -> bool:
        """Whether it shows that all the rows have no higher maximum along a grid."""
        if not self._is_typical:
            return False
        task, home, n_rows = self._task, self._home, len(self._rows)
        slack = math.sqrt((n_rows / 100 + 2 * len(home.theta)) * self._unit / task.weight_unit)
        stops, apart = trace_profile(self._objective, home.theta, grid, slack, _MAX_STEPS), []
        for stop in stops:
            votes = self._own - self._kernel.row_loglikes(stop.visited) / self._unit
            spread = (votes := np.minimum(votes, _MAX_VOTE)).std()
            if self._has_large_counts and spread < _SAME_HILL and votes.min() > -1:
                continue
            lead = votes.sum() - 2 * stop.gain / self._unit
            unseen = 0 if self._has_large_counts else _UNSEEN_VOTES
            if stop.slope > 0 or not lead - unseen > _CLEAR * math.sqrt(n_rows) * spread:
                return False
            apart.append(stop)
        return len(stops) == len(grid) and not any(peaks(apart))


def _samples(rows: AnyRows, n_params: int) -> Iterator[Rows]:
    size, last = max(_FIRST_SAMPLE, 24 * n_params), 0
    is_wide = size > _FIRST_SAMPLE
    while 4 * size <= len(rows) and 2 * size <= len(rows.excerpt):
        yield rows.excerpt.sample(size).gathered()
        size, last = 6 * size, size
    # With many parameters a small sample overfits, and all the rows are dear.
    if is_wide and isinstance(rows, Rows) and 0 < 2 * last < (quarter := len(rows) // 4):
        yield rows.sample(quarter)
    if not isinstance(rows, Rows) and 4 * len(rows.excerpt) <= len(rows):
        yield rows.excerpt


def _grid(start: float, end: float, step: float) -> Array:
    """From one step past the start to about the end; empty if the end lies the other way."""
    return np.arange(start + step, end + step / 2, step)


def has_few_rows(task: Task) -> bool:
    """Whether the profile is traced on all the rows at once, since no sample would save much."""
    return len(task.rows) < 4 * _FIRST_SAMPLE


def only_peak(objective: Likelihood, slopes: Array, low: float, high: float) -> Array | None:
    """A point near the profile's maximum; None unless it has just one, and that between the ends.

    It is traced downwards, since the slopes need little precision at a large alpha.
    """
    start, grid = np.array([*slopes.tolist(), high + _FINE]), _grid(high + _FINE, low, -_FINE)
    stops = trace_profile(objective, start, grid, _SLACK, _MAX_STEPS)
    if len(stops) < len(grid) or not stops[0].slope > 0 or len(list(peaks(stops))) != 1:
        return None
    for a, b in pairwise(stops):
        if b.slope < 0 < a.slope:
            return np.asarray(a.theta + a.slope / (a.slope - b.slope) * (b.theta - a.theta))
    return None


class Rivals(NamedTuple):
    """Working parameters near other maxima, and whether a small alpha needed all the rows."""

    starts: list[Array]
    doubts_limit: bool


def find_rivals(task: Task, home: Estimate, engine: Engine, low: float, high: float) -> Rivals:
    """Trace the profile between two values of log alpha. Below `low` the counts are Poisson."""
    at, starts, doubts_limit = float(home.theta[-1]), [], False
    # Up to here the profile is too near a parabola in alpha to have two maxima.
    quiet = low + 3
    coarse = (
        _grid(at, quiet - _COARSE / 2, -_COARSE) if at > quiet else np.empty(0),
        _grid(max(at, quiet - 1), high, _COARSE),
    )
    fine = _grid(min(at, high), low, -_FINE), _grid(max(at, low - _FINE), high, _FINE)
    samples = _samples(task.rows, len(home.theta))
    probes = tee(_Probe(task, home, engine, sample, low) for sample in samples)
    whole = None
    for is_upward, (rough, grid, own) in enumerate(zip(coarse, fine, probes, strict=True)):
        if any(not len(rough) or probe.rules_out(rough) for probe in own):
            continue
        doubts_limit |= not is_upward
        whole = whole or task.objective(home.layout, engine)
        first = ProfilePoint(home.theta, home.objective, 0.0, home.theta, 0.0)
        found = peaks([first, *trace_profile(whole, home.theta, grid, _SLACK, _MAX_STEPS)])
        starts += [stop.theta for stop, bound in found if bound > home.objective - task.weight_unit]
    return Rivals(starts, doubts_limit)
