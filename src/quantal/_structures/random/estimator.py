"""A fit with a random intercept: from the plain fit, to a maximum that more nodes do not move."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import Cholesky
from quantal._engine.layout import Layout
from quantal._engine.requests import SweepRequest
from quantal._errors import BoundaryWarning, ConvergenceWarning, DataError
from quantal._families.family import Divergence
from quantal._immutable import cached_property
from quantal._solver.boundary import Climb
from quantal._solver.directions import MatrixRule, rule_for
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.newton import Ascent, Iteration, maximize
from quantal._solver.objective import Likelihood, Point
from quantal._solver.separation.program import Separation
from quantal._solver.task import Settings, Task
from quantal._structures.random.integrated import ENDLESS_SPREAD, Integrated
from quantal._structures.random.kernel import (
    MAX_ORDER,
    MAX_SPREAD,
    NO_SPREAD,
    InterceptKernel,
    conditional_layout,
    conditional_rows,
)
from quantal._tables.levels import level_totals
from quantal._typing import Array

_ORDERS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, MAX_ORDER // 2)
# Twice the nodes may move the estimate by this many standard errors: half of what is promised.
_ERROR = 5e-4
# With fewer nodes, a spread that seems to run away may only have been misled by them.
_TRUSTED_ORDER = 128
_SCORE = SweepRequest()
_SAMPLE_STEP, _FEWEST_GROUPS, _FEWEST_ROWS = 16, 200, 4000
_ZERO_VARIANCE = (
    "The random intercept's variance is 0: the groups differ no more than by chance. The other "
    "estimates and their standard errors are those of the plain model, which is the one to use."
)


class _OutOfRangeError(Exception):
    """The spread has vanished, or else is running away."""

    def __init__(self, has_vanished: bool) -> None:
        self.has_vanished = has_vanished


class _TooCoarseError(Exception):
    """Steps have become tiny, as they do when a rule's values and scores disagree."""

    def __init__(self, natural: Array) -> None:
        self.natural = natural


class _InterceptClimb(Climb):
    """The plain fit has shown that the rows are not separated."""

    @cached_property
    def separation(self) -> tuple[bool, Separation | None]:
        return True, None

    def first_run(self, point: Point, rule: MatrixRule) -> Ascent:
        if self.limits:
            return self.run(point.theta)
        return self.improve_basis(self.run(point.theta, point, rule))


class _Search:
    """It raises its `order` of quadrature as the need shows. Log sd must stay above a `floor`."""

    def __init__(self, task: Task, layout: Layout, settings: Settings, floor: float) -> None:
        assert isinstance(layout.family, Integrated)
        self._task, self._layout, self._family, self._floor = task, layout, layout.family, floor
        self._settings, self.order = settings, _ORDERS[0]
        self._seed: Array | None = None

    def _watch(self, iteration: Iteration, theta: Array) -> None:
        if not self._floor < theta[-1] < MAX_SPREAD:
            raise _OutOfRangeError(theta[-1] < MAX_SPREAD)

    def _objective(self, rows: Rows, order: int, n_nodes: int = 0) -> Likelihood:
        family = replace(self._family, order=order, n_nodes=n_nodes)
        return self._task.objective(
            replace(self._layout, family=family), self._settings.engine, rows
        )

    def _raise_order(self) -> bool:
        higher = [order for order in _ORDERS if order > self.order]
        self.order = higher[0] if higher else self.order
        return bool(higher)

    def _error(self, gap: Array, covariance: Array) -> float:
        return math.sqrt(abs(gap @ covariance @ gap) / self._task.weight_unit)

    def approach(self, rows: Rows, theta: Array, maxiter: int = 30) -> Array:
        """Climb roughly on some rows, and choose the order that all the rows will need."""
        share = len(self._task.rows) / len(rows)
        while True:
            objective = self._objective(rows, self.order)
            if not (point := objective.evaluate(theta, "observed")).is_finite():
                return theta
            end = maximize(
                objective, point, maxiter=maxiter, loose_tolerance=0.5, report=self._watch
            )
            theta, factor, errors = end.theta, end.direction.factor, list[float]()
            self._seed = share * np.asarray(end.point.matrix)
            while not errors or (errors[-1] > _ERROR / 2 and self._raise_order()):
                scores = (
                    self._objective(rows, n).kernel.sweep(theta, _SCORE).score
                    for n in (self.order, 2 * self.order)
                )
                errors.append(self._error(np.subtract(*scores), share * factor.inverse))
            if len(errors) == 1 or errors[0] < 0.3 * math.sqrt(share):
                return theta

    def climb(self, theta: Array, limits: dict[int, float]) -> Estimate:
        """To the maximum, with some equations held at their limits."""
        task, given, n_nodes = self._task, self._settings, self._family.n_nodes
        assert isinstance(task.rows, Rows)

        def report(iteration: Iteration, natural: Array) -> None:
            if given.report and not limits:
                given.report(iteration, natural)
            self._watch(iteration, natural)
            if iteration.step < 0.01 and not n_nodes:
                raise _TooCoarseError(natural)

        history: tuple[Iteration, ...] = ()
        while True:
            objective = self._objective(task.rows, self.order, n_nodes)
            climb = _InterceptClimb(task, given._replace(report=report), objective)
            climb.history += history
            climb.limits |= limits
            climb.free[[self._layout.equations[k].start for k in limits]] = False
            # A rule's own Hessian takes many sweeps, so the integral's steers while it can.
            rule = rule_for(given.method, self._seed if n_nodes else None)
            if not (point := objective.evaluate(theta, rule.matrix)).is_finite():
                raise ValueError(
                    "The log-likelihood is not finite at start_params; try the default."
                )
            try:
                result = climb.finish(point, rule)
            except _TooCoarseError as stop:
                if not self._raise_order():
                    raise _OutOfRangeError(False) from None
                theta = self._layout.from_natural(task.layout, stop.natural)
                continue
            if n_nodes:
                how = "Laplace's approximation" if n_nodes == 1 else f"{n_nodes} adaptive nodes"
                return _with_notice(result, None, f"The likelihood is integrated by {how}.")
            self._layout, theta, history = result.layout, result.theta, result.history
            finer = self._objective(task.rows, 2 * self.order)
            _, loglike, score, matrix = finer.evaluate(theta, "observed")
            error, order = self._error(score, result.inverse_information), self.order
            is_over = len(history) >= given.maxiter or result.diverging
            if error > _ERROR and not is_over and self._raise_order():
                continue
            result = replace(result, layout=finer.layout, loglike=loglike)
            if error > _ERROR and not is_over:
                raise _OutOfRangeError(False)
            free = np.ix_(result.free, result.free)
            if result.converged and (factor := Cholesky.of(np.asarray(matrix)[free])):
                information, inverse = climb.padded(factor.matrix), climb.padded(factor.inverse)
                result = replace(result, information=information, inverse_information=inverse)
            note = f"The likelihood is integrated by {order} adaptive nodes"
            check = f"; {2 * order} move the estimates by {error:.0e} standard errors"
            return _with_notice(result, None, note + check * result.converged + ".")


def _with_notice(result: Estimate, category: type[Warning] | None, message: str) -> Estimate:
    return replace(result, notices=(*result.notices, Notice(category, message)))


def _at_limit(plain: Estimate, layout: Layout, limit: float) -> Estimate:
    """The plain fit, with the spread reported as this limit of its logarithm."""
    assert isinstance(layout.family, Integrated)
    # A profile from here will need some nodes.
    layout, found = replace(layout, family=replace(layout.family, order=48)), plain.separation
    separation = found and found._replace(columns=[*found.columns, []])
    # A model with a random intercept takes neither Firth's penalty nor a prior.
    remedy = plain.layout.family.remedy
    notices = tuple(n._replace(message=n.message.replace(remedy, "")) for n in plain.notices)
    return replace(
        plain, notices=notices, layout=layout, theta=np.append(plain.theta, NO_SPREAD),
        free=np.append(plain.free, False), separation=separation,
        information=np.pad(plain.information, (0, 1)),
        inverse_information=np.pad(plain.inverse_information, (0, 1)), constants=None,
        limits=plain.limits | {len(layout.equations) - 1: limit},
        converged=plain.converged and limit < 0,
    )  # fmt: skip


def _not_identified(cause: str) -> DataError:
    return DataError(
        f"The random intercept's variance is not identified: {cause}. Check the grouping, or fit "
        "the model without it."
    )


def _is_constant_in_groups(rows: Rows, family: Integrated) -> bool:
    """Whether each group's outcomes are all in one category, though some group has several."""
    assert rows.members is not None
    assert rows.y is not None
    if family.kind == "count":
        return False
    weights, codes, size = rows.repeats(), rows.members.codes, rows.members.size
    counts = level_totals(codes, size, weights)
    if counts.max() <= 1:
        raise _not_identified("no group has more than one observation")
    y = rows.y if rows.trials is None else rows.y / rows.trials
    used = slice(None) if weights is None else weights != 0
    own = np.zeros(size, y.dtype)
    own[codes[used]] = y[used]
    return np.array_equal(own[codes[used]], y[used]) and not np.any(own % 1)


def _first_spread(slopes: Array, curvatures: Array, counts: Array) -> float:
    """A moment estimate of log sd, from each group's slope and curvature in the plain fit."""
    variance = 0.0
    for _ in range(10):
        weights = counts / (1 + variance * curvatures) ** 2
        variance = max(
            np.sum(weights * (slopes**2 - curvatures)) / np.sum(weights * curvatures**2), 0
        )
    return min(math.log(variance or 1 / curvatures.mean()) / 2, 1.0)


def _highest(search: _Search, task: Task, layout: Layout, theta: Array, is_given: bool) -> Estimate:
    rows, family = task.rows, layout.family
    assert isinstance(rows, Rows)
    assert isinstance(family, Integrated)
    assert rows.members is not None
    is_chosen = np.zeros(rows.members.size, dtype=bool)
    is_chosen[rows.members.arrangement.codes[::_SAMPLE_STEP]] = True
    chosen, rough = np.flatnonzero(is_chosen[rows.members.codes]), None
    if is_chosen.sum() >= _FEWEST_GROUPS and len(chosen) >= _FEWEST_ROWS and not is_given:
        with suppress(_OutOfRangeError):
            rough = search.approach(rows.take(chosen), theta)
    try:
        maxiter = 0 if is_given else 30
        best = search.climb(search.approach(rows, theta, maxiter) if rough is None else rough, {})
    except _OutOfRangeError as stop:
        if stop.has_vanished or search.order >= _TRUSTED_ORDER:
            raise
        search.order = _TRUSTED_ORDER
        best = search.climb(search.approach(rows, theta), {})
    has_alpha = family.twin.count_kind in ("nb1", "nb2")
    # The likelihood is not concave in alpha, so one that is not sharply found may trail its limit.
    if has_alpha and best.converged and best.inverse_information[-2, -2] > 0.01 * task.weight_unit:
        diagnosis = family.inner.explain(Divergence([[], ["alpha"]], [(-np.inf, -np.inf)], []))
        with suppress(_OutOfRangeError):
            rival = search.climb(
                np.r_[best.theta[:-2], NO_SPREAD, best.theta[-1]], diagnosis.limits
            )
            if rival.converged and rival.loglike > best.loglike:
                return _with_notice(rival, diagnosis.category, diagnosis.message)
    return best


def estimate_intercepts(
    task: Task,
    settings: Settings,
    start: Array | None,
    estimate: Callable[[Task, Settings], Estimate],
) -> Estimate:
    """As `estimate` does, which makes the plain fit."""
    rows, family = task.rows, task.layout.family
    assert isinstance(rows, Rows)
    assert isinstance(family, Integrated)
    is_endless = _is_constant_in_groups(rows, family)
    plain = estimate(
        replace(
            task,
            rows=conditional_rows(rows),
            layout=conditional_layout(task.layout),
            names=task.names[:-1],
        ),
        Settings(settings.engine, tolerance=settings.tolerance),
    )
    layout = task.layout.on_bases([*plain.layout.bases, task.layout.bases[-1]])
    if not plain.converged:
        return _at_limit(plain, layout, np.nan)
    endless = _with_notice(_at_limit(plain, layout, np.inf), ConvergenceWarning, ENDLESS_SPREAD)
    kernel = settings.engine.bind(rows, replace(layout, family=replace(family, n_nodes=0, order=1)))
    assert isinstance(kernel, InterceptKernel)
    slopes, curvatures = kernel.by_group(np.append(plain.theta, NO_SPREAD), "facts")[:, 2:].T
    counts = kernel.counts
    del kernel
    if np.count_nonzero(counts * curvatures) < 2:
        raise _not_identified("there is only one group")
    if np.sum(counts * slopes**2) < 1e-10 * np.sum(counts * curvatures):
        raise _not_identified("the predictors already give each group an intercept of its own")
    if is_endless:
        return endless

    # If the likelihood falls as the variance leaves 0, a climb that comes near will end there.
    rises = np.sum(counts * (slopes**2 - curvatures)) > 0
    floor = NO_SPREAD if rises else math.log(0.01 / curvatures.max()) / 2
    theta = np.append(
        np.where(plain.free, plain.theta, -4), _first_spread(slopes, curvatures, counts)
    )
    if start is not None:
        theta = layout.from_natural(task.layout, start)
    search = _Search(task, layout, settings, floor)
    try:
        result = _highest(search, task, layout, theta, start is not None)
        if result.loglike > plain.loglike or not result.converged:
            inherited = (n for n in plain.notices if n.category is not BoundaryWarning)
            return replace(result, notices=(*inherited, *result.notices))
    except _OutOfRangeError as stop:
        if not stop.has_vanished:
            return endless
    return _with_notice(_at_limit(plain, layout, -np.inf), BoundaryWarning, _ZERO_VARIANCE)
