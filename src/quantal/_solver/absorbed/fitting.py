"""A whole fit with absorbed factors: the basis, the start, and the highest maximum over alpha."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize, inflation
from quantal._engine.levels import LevelSystem
from quantal._families.family import Runaway
from quantal._solver.absorbed.ascent import End, climb
from quantal._solver.absorbed.rank import WithinRank, rebased
from quantal._solver.absorbed.within import DoubtfulRankError, Move, Within
from quantal._solver.climb import failure
from quantal._solver.dispersion import peaks
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.rough import Stop
from quantal._solver.separation import Separation
from quantal._solver.task import Settings, Task
from quantal._tables.levels import level_totals
from quantal._typing import Array

# This far below the range of log alpha, a negative binomial is Poisson to rounding; and at the
# second distance its score still shows which way the likelihood rises.
_POISSON, _NEARLY_POISSON = 30.0, 10.0
# With more rows, the profile over log alpha is traced in steps of 2, not 1.
_MANY_ROWS = 50_000


def _start_effects(within: Within) -> None:
    """Give each level of the largest factor its own mean outcome, as if it were alone."""
    rows, weights = within.rows, within.rows.weights()
    assert rows.codes is not None
    line, size = rows.codes.lines[0], rows.codes.sizes[0]

    def totals(values: Array | None) -> Array:
        if weights is not None:
            values = weights if values is None else weights * values
        return level_totals(line, size, values)

    means = totals(rows.y) / totals(rows.exposure if rows.trials is None else rows.trials)
    effects = within.layout.family.link_of(means)
    if rows.offsets:
        effects -= totals(rows.offsets[0]) / totals(None)
    within.at.effects[:size] = np.where(np.isfinite(effects), effects, 0)


def _copy(within: Within) -> Move:
    """The point, free of the centres, which later steps will change."""
    return Move(within.at.theta.copy(), within.natural_effects())


def _restore(within: Within, point: Move) -> None:
    within.at = Move(point.theta.copy(), np.zeros(len(point.effects)))
    within.at.effects[:] = point.effects - within.natural_effects()


def _over_dispersion(
    within: Within, task: Task, settings: Settings, low: float, high: float
) -> tuple[End, bool]:
    """The highest maximum, and whether it is the Poisson limit.

    The profile is traced upwards from that limit, and a climb starts near each of its peaks.
    """
    free, quiet = np.ones(within.layout.n_params, dtype=bool), settings._replace(report=None)
    held = np.r_[free[:-1], False]
    within.at.theta[-1] = low - _POISSON
    limit = climb(within, task, quiet, held)
    if limit.status != "converged":
        return limit, False
    best, is_limit = _copy(within), True
    highest, near = limit.loglike, np.r_[best.theta[:-1], low - _NEARLY_POISSON]
    slope = within.evaluate(within.at._replace(theta=near)).score[-1]
    stops, points = [Stop(near, highest, slope, near, 0.0)], [best]
    for log_alpha in np.arange(low, high + 1, 1 + (len(within.rows) > _MANY_ROWS)):
        within.at.theta[-1], before = log_alpha, within.at.theta.copy()
        end = climb(within, task, quiet, held, 0.3 + math.sqrt(len(within.rows)) / 100)
        if end.status == "separated":
            return end, False
        score, information = end.reduced.score, end.reduced.information
        change = factorize(information[:-1, :-1]).solve(score[:-1])
        slope = score[-1] - information[-1, :-1] @ change
        stops.append(Stop(before, end.loglike, slope, before, 0.0))
        points.append(_copy(within))
    for stop, bound in sorted(peaks(stops), key=lambda peak: -peak[1]):
        if bound > highest - task.weight_unit:
            _restore(within, points[max(next(i for i, s in enumerate(stops) if s is stop), 1)])
            end = climb(within, task, settings, free)
            if end.status == "separated":
                return end, False
            if end.loglike > highest + 1e-9 * task.weight_unit:
                best, highest, is_limit, limit = _copy(within), end.loglike, False, end
    if not np.array_equal(within.at.theta, best.theta):
        # Once more, for the centres that go with this point.
        _restore(within, best)
        limit = climb(within, task, quiet, held if is_limit else free)._replace(
            history=limit.history
        )
    return limit, is_limit


def estimate_absorbed(
    task: Task, settings: Settings, start: Array | None, is_held: bool = False
) -> Estimate:
    """As `estimate` does. If the `start` `is_held`, only the effects are fitted.

    No level's outcome may be constant at a limit. Other separated rows end the fit, and are named.
    """
    rows = task.rows
    assert isinstance(rows, Rows)
    assert rows.codes is not None
    system = LevelSystem(rows.codes, settings.engine)
    # A well-conditioned information matrix, at every step, makes a check of rank needless.
    with suppress(DoubtfulRankError):
        within = Within(rows, task.layout, system, is_on_trust=True)
        return _estimate(within, task, settings, start, is_held, [])
    rank = WithinRank(task, rows, system)
    basis, notices = rank.basis()
    layout = task.layout.on_bases([basis, *task.layout.bases[1:]])
    within = Within(rows, layout, system, rank.centres(basis))
    del rank
    return _estimate(within, task, settings, start, is_held, notices)


def _estimate(
    within: Within,
    task: Task,
    settings: Settings,
    start: Array | None,
    is_held: bool,
    notices: list[Notice],
) -> Estimate:
    rows, layout, family = within.rows, within.layout, within.layout.family
    assert rows.y is not None
    if not family.quadratic:
        _start_effects(within)
    if start is not None:
        within.at.theta[:] = layout.from_natural(task.layout, start)

    free, limits = np.full(layout.n_params, not is_held), {}
    if span := family.dispersion_range(rows.y):
        end, is_limit = _over_dispersion(within, task, settings, *span)
        if is_limit:
            verdict = family.explain(Runaway([[], ["alpha"]], [(-np.inf, -np.inf)], []))
            free[-1], limits = False, verdict.limits
            notices.append(Notice(verdict.category, verdict.message))
    else:
        end = climb(within, task, settings, free)
    used = np.ix_(free | is_held, free | is_held)
    is_blurred = inflation(end.reduced.information[used]) > family.max_inflation
    if (
        is_blurred
        and end.status != "separated"
        and (better := rebased(within, end.reduced.information))
    ):
        again = climb(
            within := better,
            task,
            settings._replace(maxiter=settings.maxiter - len(end.history)),
            free,
        )
        end = again._replace(history=end.history + again.history)
    if end.status in ("maxiter", "stalled"):
        notices.append(failure(end.status, settings.maxiter))

    information, inverse = np.zeros((2, len(free), len(free)))
    information[used] = end.reduced.information[used]
    inverse[used] = factorize(information[used]).inverse
    separation = None
    if end.separated is not None:
        found = np.flatnonzero(end.separated)
        separation = Separation(False, [], len(found), len(found), found)
    return Estimate(
        replace(within.layout, effects=within.natural_effects()), within.at.theta, end.loglike, 0.0,
        information, inverse, free | is_held, limits, (), end.status == "converged",
        tuple(end.history), tuple(notices), separation=separation, centres=within.centres,
    )  # fmt: skip
