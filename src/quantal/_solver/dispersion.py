"""Looking for other maxima along log alpha, in which a negative binomial is not concave.

Large counts that are nearly Poisson favour a small alpha, and small wild ones a large alpha. So the
profile likelihood is traced on a grid, each way from the maximum in hand. A large fit traces it on
a sample, and takes more rows only if that leaves any doubt.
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
from quantal._solver.rough import profile_roughly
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
_SHARES = np.linspace(0, 1, 9)[1:]


class Stop(NamedTuple):
    """A point of the profile. `slope` is away from the maximum in hand."""

    theta: Array
    value: float
    slope: float
    # Where the rows were last evaluated, and what one more step should gain from there.
    visited: Array
    gain: float


def _trace(objective: Likelihood, home: Estimate, grid: Array, slack: float) -> Iterator[Stop]:
    """The profile at each log alpha in turn, to within a decrement of `slack`."""
    at = home.theta.item(-1)
    for _, theta, value, point in profile_roughly(objective, home.theta, grid, slack, 30):
        assert point.matrix is not None
        slope = float(point.score[-1] - point.matrix[-1, :-1].dot((theta - point.theta)[:-1]))
        outward = slope if theta.item(-1) > at else -slope
        yield Stop(theta, value, outward, point.theta, value - point.value)


def peaks(stops: list[Stop]) -> Iterator[tuple[Stop, float]]:
    """The stop nearest each further maximum, and a generous bound on that maximum."""
    for a, b in pairwise(stops):
        width = min(abs(b.theta.item(-1) - a.theta.item(-1)), _COARSE)
        t, rise = _SHARES, (b.value - a.value) / width
        # The derivative of the cubic through both stops shows a peak that lies between them. With
        # slopes within three times its own, that cubic falls throughout.
        if 3 * rise <= min(a.slope, b.slope) and max(a.slope, b.slope) <= 0:
            continue
        slopes = (
            6 * t * (1 - t) * rise + (1 - t) * (1 - 3 * t) * a.slope + t * (3 * t - 2) * b.slope
        )
        rises = np.r_[a.slope, slopes] > 0
        turns = np.flatnonzero(rises[:-1] & ~rises[1:])
        if len(turns) or (b is stops[-1] and b.slope > 0):
            nearest = a if len(turns) and t[turns[0]] <= 0.5 and a.slope > 0 else b
            yield nearest, max(stop.value + 3 * abs(stop.slope) for stop in (a, b))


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
        stops, apart = list(_trace(self._objective, home, grid, slack)), []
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
    size = max(_FIRST_SAMPLE, 24 * n_params)
    while 4 * size <= len(rows) and 2 * size <= len(rows.excerpt):
        yield rows.excerpt.sample(size).gathered()
        size *= 6
    if not isinstance(rows, Rows) and 4 * len(rows.excerpt) <= len(rows):
        yield rows.excerpt


def _grid(start: float, end: float, step: float) -> Array:
    """From one step past the start to about the end; empty if the end lies the other way."""
    return np.arange(start + step, end + step / 2, step)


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
        first = Stop(home.theta, home.height, 0.0, home.theta, 0.0)
        found = peaks([first, *_trace(whole, home, grid, 0.3)])
        starts += [stop.theta for stop, bound in found if bound > home.height - task.weight_unit]
    return Rivals(starts, doubts_limit)
