"""Fitting a choice model: first the conditional logit, and from there the nested or the mixed."""

from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._devices import DEVICES
from quantal._engine.cholesky import inflation
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.requests import SweepRequest
from quantal._errors import DataError
from quantal._floats import TINY
from quantal._solver.acceleration.subsample_correction import Subsample, corrected
from quantal._solver.directions import rule_for
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.separation.program import Separation
from quantal._solver.starts.loose import LooseFit, fit_loosely
from quantal._solver.starts.search import SUBSAMPLE_TOLERANCE
from quantal._solver.task import Estimator, Settings, Task
from quantal._structures.choice.boundary import ChoiceFit, with_positive_spreads
from quantal._structures.choice.differences import (
    as_conditional,
    grouped_layout,
    grouped_separation,
)
from quantal._structures.choice.kernel import working_family
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.recipe import Choices
from quantal._structures.choice.sets import GroupedRows, spread
from quantal._typing import Array

# A subsample's maximum is itself several of its standard errors from the true one.
_SAMPLING_ERROR = 3.0
# A mixed logit starts from a fit with this share of its draws, but at least so many.
_SHARE_OF_DRAWS, _FEWEST_DRAWS = 8, 48
# So few draws have a bias of about this many standard errors, times the root of the people; and
# at least the second. It is no use coming nearer.
_BIAS, _LEAST_BIAS = 0.25, 2.0
# A lognormal starts with this spread, and at least this share of a coefficient that matters.
_LOGNORMAL_SPREAD, _LEAST_LOGNORMAL = 0.5, 0.05
# A subsample whose information has less inflation than this shows that the lambdas are identified.
_IDENTIFIED = 1e5
# One is not, if it raises the scores' inflation from under the first to over the second.
_SOUND_SCORES, _SINGULAR_SCORES = 1e9, 1e11


def _near_maximum(
    task: Task, layout: Layout, engine: Engine, rows: GroupedRows, theta: Array, tolerance: float
) -> LooseFit | None:
    found = fit_loosely(task.objective(layout, engine, rows), theta, tolerance)
    return found if found and found.is_near else None


def _conditional_start(task: Task, layout: Layout, engine: Engine, rows: GroupedRows) -> Array:
    zeros = np.zeros(layout.equation("mean").width)
    if not layout.family.concave:
        rows, layout = as_conditional(rows, layout.bases[0])
    elif len(rows) == len(task.rows):
        return zeros
    tolerance = SUBSAMPLE_TOLERANCE if len(rows) == len(task.rows) else _SAMPLING_ERROR
    found = _near_maximum(task, layout, engine, rows, zeros, tolerance)
    return found.theta if found else zeros


def _mixed_start(
    task: Task, layout: Layout, engine: Engine, rows: GroupedRows, beta: Array
) -> Array:
    family = working_family(layout)
    assert isinstance(family, RandomCoefficients)
    assert isinstance(layout.family, RandomCoefficients)
    kernel = engine.bind(*as_conditional(rows, layout.bases[0]))
    squares = np.asarray(kernel.sweep(0 * beta, SweepRequest("observed")).matrix).diagonal()
    # The coefficient that would make a column's differences matter about as much as the noise.
    unit = np.sqrt(rows.total(rows.groups_per_unit()) / (squares + TINY))
    signs, sizes = family.signs(len(beta)), np.maximum(np.abs(beta), unit / 2) / 2
    locations = np.where(signs, np.log(np.maximum(signs * beta, _LEAST_LOGNORMAL * unit)), beta)
    spreads = [
        (r == d) * (_LOGNORMAL_SPREAD if signs[family.columns[r]] else sizes[family.columns[r]])
        for r, d in family.spreads
    ]
    theta, n_draws = np.concatenate([locations, spreads]), family.n_draws
    if DEVICES.fewer_draws:
        n_draws = max(n_draws // _SHARE_OF_DRAWS, min(_FEWEST_DRAWS, n_draws))
    fewer = replace(layout, family=replace(layout.family, n_draws=n_draws))
    tolerance = max(_LEAST_BIAS, _BIAS * len(rows) ** 0.5)
    found = _near_maximum(task, fewer, engine, rows, theta, tolerance)
    return with_positive_spreads(family, found.theta) if found else theta


def _check_lambdas(task: Task, layout: Layout, engine: Engine, theta: Array) -> None:
    """Refuse a lambda whose score is a combination of the others, as it is with constants alone."""
    outer = engine.sweeper(task.rows, layout).sweep(theta, SweepRequest("outer")).matrix
    assert outer is not None
    width = layout.equation("mean").width
    if not inflation(outer[:width, :width]) < _SOUND_SCORES:
        return
    for end in range(width + 1, len(theta) + 1):
        if inflation(outer[:end, :end]) > _SINGULAR_SCORES:
            raise DataError(
                f"{task.names[1][end - 1 - width]} is not identified: the other parameters can "
                "offset any change in it. A nested logit needs attributes or choice sets that "
                "vary, and choices that have two of the nest's alternatives and one outside it."
            )


def _default_start(task: Task, layout: Layout, engine: Engine, rows: GroupedRows) -> Array:
    beta = _conditional_start(task, layout, engine, rows)
    if isinstance(layout.family, RandomCoefficients):
        return _mixed_start(task, layout, engine, rows, beta)
    theta = np.append(beta, np.ones(layout.n_params - len(beta)))
    if layout.family.concave:
        return theta
    if rows is not task.rows:
        found = _near_maximum(task, layout, engine, rows, theta, SUBSAMPLE_TOLERANCE)
        if found and inflation(np.asarray(found.point.matrix)) < _IDENTIFIED:
            return found.theta
    _check_lambdas(task, layout, engine, theta)
    return theta


class ChoiceEstimator(Estimator):
    """For grouped rows, whose design is made by some `choices`."""

    absorbs_constant = True

    def __init__(self, choices: Choices) -> None:
        self._choices = choices

    def estimate(
        self, task: Task, settings: Settings, start: Array | None, layout: Layout | None
    ) -> Estimate:
        subsample, notices, engine = task.subsample(task.rows), list[Notice](), settings.engine
        if layout is None:
            layout, notices = grouped_layout(task, subsample, engine)
        if start is None:
            some = subsample or task.rows
            assert isinstance(some, GroupedRows)
            theta = _default_start(task, layout, engine, some)
        else:
            theta = layout.from_natural(task.layout, start)
        rule, objective = rule_for(settings.method), task.objective(layout, engine)
        if start is None and subsample is not None and not layout.family.integrates:
            sampled = Subsample(task.objective(layout, engine, subsample), len(subsample))
            rule = corrected(rule, task, settings, objective, sampled)
        point = objective.evaluate(theta, rule.matrix)
        task.check_first_sweep(objective, point)
        if not point.is_finite():
            raise ValueError(
                "The log-likelihood is not finite at the start. Check start_params, if it was "
                "given, and the offset for extreme values."
            )
        local = ChoiceFit(task, settings, objective)
        result = local.finish(point, rule)
        return result.after(notices).noting(*local.remarks(result))

    def check_separation(self, task: Task, engine: Engine) -> tuple[Layout, Separation | None]:
        assert isinstance(task.rows, GroupedRows)
        basis = grouped_layout(task, task.subsample(task.rows), engine)[0].bases[0]
        is_checked, found = grouped_separation(task.rows, basis, engine)
        if not is_checked:
            raise ValueError("These groups have too many pairs of rows for the exact check.")
        return as_conditional(task.rows, basis)[1], found

    def design_rows(self, task: Task) -> Rows:
        rows = task.rows
        assert isinstance(rows, GroupedRows)
        weights = rows.weights()
        by_row = None if weights is None else spread(weights, rows.grouping.unit_rows)
        return Rows(rows.designs, freq_weights=by_row)

    def further_intercepts(self, task: Task) -> list[int]:
        assert isinstance(task.rows, GroupedRows)
        assert task.rows.parts is not None
        order, parts = task.rows.grouping.order, task.rows.parts
        return self._choices.constants(parts if order is None else parts.take(order))

    def inert_columns(self, task: Task, engine: Engine) -> Array:
        kernel = engine.sweeper(task.rows, task.layout)
        differences = kernel.sweep(np.zeros(task.layout.n_params), SweepRequest(ranges=True)).ranges
        assert differences is not None
        return np.flatnonzero(differences[0, : task.layout.equation("mean").width] == 0)
