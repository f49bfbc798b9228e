"""A whole fit with absorbed factors: the basis, the start, and the highest maximum over alpha."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize, inflation
from quantal._families.family import Divergence
from quantal._solver.boundary import failure
from quantal._solver.dispersion import peaks
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.separation.program import Separation
from quantal._solver.starts.loose import ProfilePoint
from quantal._solver.task import Settings, Task
from quantal._structures.absorbed.levels import LevelSystem
from quantal._structures.absorbed.problem import End, climb
from quantal._structures.absorbed.rank import DemeanedRank, rebased
from quantal._structures.absorbed.schur import Coefficients, DoubtfulRankError, SchurComplement
from quantal._tables.levels import level_totals
from quantal._typing import Array

# This far below the range of log alpha, a negative binomial is Poisson to rounding; and at the
# second distance its score still shows which way the likelihood rises.
_POISSON, _NEARLY_POISSON = 30.0, 10.0
# With more rows, the profile over log alpha is traced in steps of 2, not 1.
_MANY_ROWS = 50_000


def _start_effects(schur: SchurComplement) -> None:
    """Give each level of the largest factor its own mean outcome, as if it were alone."""
    rows, weights = schur.rows, schur.rows.weights()
    assert rows.codes is not None
    line, size = rows.codes.lines[0], rows.codes.sizes[0]

    def totals(values: Array | None) -> Array:
        if weights is not None:
            values = weights if values is None else weights * values
        return level_totals(line, size, values)

    means = totals(rows.y) / totals(rows.exposure if rows.trials is None else rows.trials)
    effects = schur.layout.family.link_of(means)
    if rows.offsets:
        effects -= totals(rows.offsets[0]) / totals(None)
    schur.at.effects[:size] = np.where(np.isfinite(effects), effects, 0)


def _copy(schur: SchurComplement) -> Coefficients:
    """The point, free of the demeaning, which later steps will change."""
    return Coefficients(schur.at.theta.copy(), schur.natural_effects())


def _restore(schur: SchurComplement, point: Coefficients) -> None:
    schur.at = Coefficients(point.theta.copy(), np.zeros(len(point.effects)))
    schur.at.effects[:] = point.effects - schur.natural_effects()


def _over_dispersion(
    schur: SchurComplement, task: Task, settings: Settings, low: float, high: float
) -> tuple[End, bool]:
    """The highest maximum, and whether it is the Poisson limit.

    The profile is traced upwards from that limit, and a climb starts near each of its peaks.
    """
    free, quiet = np.ones(schur.layout.n_params, dtype=bool), settings._replace(report=None)
    held = np.r_[free[:-1], False]
    schur.at.theta[-1] = low - _POISSON
    limit = climb(schur, task, quiet, held)
    if limit.status != "converged":
        return limit, False
    best, is_limit = _copy(schur), True
    highest, near = limit.loglike, np.r_[best.theta[:-1], low - _NEARLY_POISSON]
    slope = schur.evaluate(schur.at._replace(theta=near)).score[-1]
    stops, points = [ProfilePoint(near, highest, slope, near, 0.0)], [best]
    for log_alpha in np.arange(low, high + 1, 1 + (len(schur.rows) > _MANY_ROWS)):
        schur.at.theta[-1], before = log_alpha, schur.at.theta.copy()
        end = climb(schur, task, quiet, held, 0.3 + math.sqrt(len(schur.rows)) / 100)
        if end.status == "separated":
            return end, False
        score, information = end.reduced.score, end.reduced.information
        change = factorize(information[:-1, :-1]).solve(score[:-1])
        slope = score[-1] - information[-1, :-1] @ change
        stops.append(ProfilePoint(before, end.loglike, slope, before, 0.0))
        points.append(_copy(schur))
    for stop, bound in sorted(peaks(stops), key=lambda peak: -peak[1]):
        if bound > highest - task.weight_unit:
            _restore(schur, points[max(next(i for i, s in enumerate(stops) if s is stop), 1)])
            end = climb(schur, task, settings, free)
            if end.status == "separated":
                return end, False
            if end.loglike > highest + 1e-9 * task.weight_unit:
                best, highest, is_limit, limit = _copy(schur), end.loglike, False, end
    if not np.array_equal(schur.at.theta, best.theta):
        # Once more, for the demeaning that go with this point.
        _restore(schur, best)
        limit = climb(schur, task, quiet, held if is_limit else free)._replace(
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
        schur = SchurComplement(rows, task.layout, system, is_on_trust=True)
        return _estimate(schur, task, settings, start, is_held, [])
    rank = DemeanedRank(task, rows, system)
    basis, notices = rank.basis()
    layout = task.layout.on_bases([basis, *task.layout.bases[1:]])
    schur = SchurComplement(rows, layout, system, rank.demeaning(basis))
    del rank
    return _estimate(schur, task, settings, start, is_held, notices)


def _estimate(
    schur: SchurComplement,
    task: Task,
    settings: Settings,
    start: Array | None,
    is_held: bool,
    notices: list[Notice],
) -> Estimate:
    rows, layout, family = schur.rows, schur.layout, schur.layout.family
    assert rows.y is not None
    if not family.quadratic:
        _start_effects(schur)
    if start is not None:
        schur.at.theta[:] = layout.from_natural(task.layout, start)

    free, limits = np.full(layout.n_params, not is_held), {}
    if span := family.dispersion_range(rows.y):
        end, is_limit = _over_dispersion(schur, task, settings, *span)
        if is_limit:
            diagnosis = family.explain(Divergence([[], ["alpha"]], [(-np.inf, -np.inf)], []))
            free[-1], limits = False, diagnosis.limits
            notices.append(Notice(diagnosis.category, diagnosis.message))
    else:
        end = climb(schur, task, settings, free)
    used = np.ix_(free | is_held, free | is_held)
    is_blurred = inflation(end.reduced.information[used]) > family.max_inflation
    if (
        is_blurred
        and end.status != "separated"
        and (better := rebased(schur, end.reduced.information))
    ):
        again = climb(
            schur := better,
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
        replace(schur.layout, effects=schur.natural_effects()), schur.at.theta, end.loglike, 0.0,
        information, inverse, free | is_held, limits, (), end.status == "converged",
        tuple(end.history), tuple(notices), separation=separation, demeaning=schur.demeaning,
    )  # fmt: skip
