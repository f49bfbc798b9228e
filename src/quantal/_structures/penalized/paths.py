"""Paths of penalised fits with glmnet's conventions, and their cross-validation.

The objective is the mean log-likelihood less lambda times the sum, over standardised slopes b with
factors f, of f (l1_ratio |b| + (1 - l1_ratio) b^2 / 2).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._design.scales import trial_weights
from quantal._engine.engine import Engine
from quantal._engine.requests import SweepRequest
from quantal._errors import DataError
from quantal._inference.fit import Fit
from quantal._inference.folds import Fold
from quantal._inference.specification import Specification
from quantal._solver.columns import offset_scales
from quantal._structures.penalized.coordinates import ElasticPenalty
from quantal._structures.penalized.elastic_net import Problem, penalized_fit
from quantal._structures.penalized.proximal import Solution
from quantal._tables.levels import level_totals
from quantal._typing import Array

# No lambda makes a ridge's slopes 0, so its path starts where this lasso's would.
_LEAST_RATIO = 1e-3
# The first lambda is raised by this share, so that its slopes are exactly 0 whatever the rounding.
_MARGIN = 1e-9


class ElasticNet(NamedTuple):
    """A penalty's form. There is one of the `factors` for each column."""

    l1_ratio: float
    standardize: bool
    factors: Array


class PathSolver:
    """A form of penalty, on one set of rows."""

    def __init__(self, problem: Problem, form: ElasticNet) -> None:
        self.problem, self.form, spec, roles = problem, form, problem.spec, problem.roles
        spread = np.sqrt(roles.scales.variance) if form.standardize else 1.0
        self._is_excluded = np.isinf(form.factors)
        self._lasso = np.where(self._is_excluded, 0, form.factors) * spread
        self._ridge = self._lasso * spread
        if spec.family.estimates_scale:
            # glmnet standardises this outcome too, so that the path is free of its units.
            y = offset_scales(spec.rows(""), spec.layout)
            has_constant = roles.constants[0] is not None or roles.absorbs_constant
            square = y.variance[-1] + (not has_constant) * y.mean[-1] ** 2
            self._ridge = self._ridge / (math.sqrt(square) or 1)

    def _penalty(self, value: float) -> ElasticPenalty:
        lasso = np.where(self._is_excluded, np.inf, value * self.form.l1_ratio * self._lasso)
        return self.problem.by_column(lasso, value * (1 - self.form.l1_ratio) * self._ridge)

    def largest_lambda(self) -> float:
        """The least at which every penalised slope is 0."""
        problem, none = self.problem, 0 * self._lasso
        if not problem.solver.has_null:
            raise DataError(
                "A path starts with no slopes, and without them this model has no finite estimate, "
                "as the counts have too long a tail. Give small lambdas of your own, or use the "
                "geometric or Poisson version of the model."
            )
        unit = problem.by_column(np.where(self._is_excluded, np.inf, self._lasso), none).lasso
        is_held = unit > 0
        if not (self.form.l1_ratio or problem.spec.family.estimates_scale):
            # A ridge's start is only a convention. glmnet's holds the unpenalised slopes at 0 too.
            is_held = problem.by_column(none + 1, none).lasso > 0
        held = ElasticPenalty(np.where(is_held, np.inf, 0), np.zeros(len(unit)))
        problem.solver.move_to(problem.solver.solve(held).z)
        ratios = np.abs(problem.solver.point.score)[unit > 0] / unit[unit > 0]
        return float(ratios.max(initial=0)) / max(self.form.l1_ratio, _LEAST_RATIO) * (1 + _MARGIN)

    def solve(self, value: float) -> Solution:
        """The fit at one lambda, reached from the last."""
        solver, penalty = self.problem.solver, self._penalty(value)
        # At a lambda of 0, a multinomial's base goes back to 0.
        if (z := solver.point.theta)[np.isinf(penalty.lasso)].any():
            natural = self.problem.coordinates.natural(z)
            solver.move_to(np.pad(natural, (0, len(z) - len(natural))))
        return solver.solve(penalty)


def fit_at(form: ElasticNet, value: float, spec: Specification, engine: Engine) -> Fit:
    """The fit at one lambda."""
    problem = Problem(spec, engine)
    solution = PathSolver(problem, form).solve(value)
    return penalized_fit(spec, engine, problem.coordinates, f"lambda={value:g}", solution, "again")


def _training(spec: Specification, counts: Array, engine: Engine) -> Specification:
    rows = replace(spec.data("").rows, freq_weights=counts)
    if (rest := spec.with_rows(rows)) is None:
        totals = level_totals(rows.outcome(), spec.family.n_outcomes, rows.weights())
        raise DataError(
            f"One fold holds all the rows whose outcome is "
            f"{(spec.outcome.levels or ())[int(totals.argmin())]!r}, so the others cannot "
            "predict it. Merge rare levels, or use other folds."
        )
    return rest.effects.informative(rest, engine)[0]


def _saturated(spec: Specification, rows: Rows) -> float:
    """A dispersion changes along the path, so a model that has one is scored against 0."""
    if spec.family.dispersion_equation is not None:
        return 0.0
    eta = np.zeros((len(spec.layout.equations), len(rows)))
    trials = None if rows.trials is None else rows.trials.astype(float)
    with np.errstate(all="ignore"):
        return float(rows.total(spec.family.saturated(rows.outcome(), eta, trials)))


class Validation(NamedTuple):
    """For each lambda: the mean deviance of held-out rows, and its standard error over folds."""

    loss: Array
    std_error: Array
    n_failed: int


def validate(
    whole: PathSolver, lambdas: Array, folds: Iterator[Fold], tick: Callable[[], object]
) -> Validation:
    """Follow the path without each fold in turn, standardising on the rows that remain."""
    spec, engine = whole.problem.spec, whole.problem.engine
    losses, sizes, n_failed = [], [], 0
    for counts, held in folds:
        rows = replace(spec.data("").rows, freq_weights=held)
        if not (has_weight := trial_weights(rows) != 0).any():
            continue
        training = _training(spec, counts, engine)
        if not len(used := np.flatnonzero(has_weight & spec.effects.can_predict(training, rows))):
            raise DataError(
                "No row of one fold can be predicted, since the other folds lack its levels of the "
                "absorbed factors. Use folds that split those levels, and leave groups out."
            )
        rows, problem, loglikes = rows.take(used), Problem(training, engine), []
        solver = PathSolver(problem, whole.form)
        for value in lambdas.tolist():
            solution = solver.solve(value)
            theta = problem.coordinates.natural(solution.z)
            kernel = engine.bind(rows, problem.layout_at(theta))
            loglikes.append(kernel.sweep(theta, SweepRequest()).loglike)
            n_failed += not solution.converged or bool(solution.diverging.any())
            tick()
        sizes.append(float(trial_weights(rows).sum()))
        losses.append(2 * (_saturated(spec, rows) - np.array(loglikes)) / sizes[-1])
    # Curves that cross give a held-out row no probability at all.
    table = np.where(np.isnan(losses), np.inf, losses)
    with np.errstate(all="ignore"):
        loss = np.average(table, axis=0, weights=sizes)
        variance = np.average((table - loss) ** 2, axis=0, weights=sizes) / (len(sizes) - 1)
    return Validation(loss, np.sqrt(variance), n_failed)
