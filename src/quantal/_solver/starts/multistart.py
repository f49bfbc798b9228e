"""Fitting from each start in turn, and the choice among the maxima that they reach."""

from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._errors import DataError
from quantal._solver.acceleration.core import fit_in_core
from quantal._solver.acceleration.hessian_reuse import RenewedRule, SweepCosts, hessian_is_dear
from quantal._solver.acceleration.single_precision import SINGLE_PRECISION
from quantal._solver.acceleration.small_fits import suits_core
from quantal._solver.acceleration.subsample_correction import corrected
from quantal._solver.boundary import LocalFit
from quantal._solver.directions import NEWTON, StepRule, rule_for
from quantal._solver.dispersion import TIE, below_limit
from quantal._solver.estimate import Estimate
from quantal._solver.objective import Likelihood
from quantal._solver.starts.search import Start, StartSearch
from quantal._solver.task import Settings, Task


def _first_rule(task: Task, settings: Settings, objective: Likelihood, start: Start) -> StepRule:
    """The method's rule, with whatever help the start's subsample can give it."""
    layout, subsample = objective.layout, start.subsample
    if subsample is None or start.information is None or not hessian_is_dear(task.rows, layout):
        rule = rule_for(settings.method)
        rule = SINGLE_PRECISION if rule is NEWTON and start.bears_rounding else rule
        return corrected(rule, task, settings, objective, subsample)
    seed, costs = start.information * len(task.rows), SweepCosts(layout, settings.engine)
    if settings.method != "newton":
        return rule_for(settings.method, seed)
    return RenewedRule(
        objective, costs, seed, subsample.n_rows, start.bears_rounding, settings.tolerance
    )


def fit_from(task: Task, layout: Layout, settings: Settings, start: Start) -> Estimate | None:
    """A local fit; None if the likelihood is not finite at the start."""
    objective = task.objective(layout, settings.engine)
    if suits_core(task, settings) and (
        found := fit_in_core(objective, start.theta, settings.maxiter, settings.tolerance)
    ):
        return found
    rule = _first_rule(task, settings, objective, start)
    point = objective.evaluate(start.theta, rule.matrix)
    task.check_first_sweep(objective, point)
    return LocalFit(task, settings, objective).finish(point, rule) if point.is_finite() else None


def _highest(fits: list[Estimate]) -> Estimate:
    return max(fits, key=lambda fit: fit.objective)


def best_of_starts(
    task: Task, layout: Layout, settings: Settings, subsample: Rows | None
) -> Estimate:
    """The highest finite maximum that is found; failing that, the highest point."""
    failures: list[Estimate] = []
    for starts in StartSearch(task, layout, settings.engine).rounds(subsample):
        for start in starts:
            if (result := fit_from(task, layout, settings, start)) is None:
                continue
            best = _highest(failures or [result])
            if result.converged and best.objective - result.objective < TIE * task.weight_unit:
                return result
            # Like other mixtures, these can rise higher still towards a degenerate limit.
            # But a whole part must not be said to vanish, if it does better by diverging.
            if result.converged and result.limits.keys().isdisjoint(best.diverging):
                return below_limit(result, best)
            failures.append(result)
            # Under separation no start has a maximum to find, and a large fit's are dear.
            is_hopeless = result.separation is not None and not task.is_small
            if layout.family.concave or is_hopeless or len(result.history) >= settings.maxiter:
                return _highest(failures)
    if failures:
        return _highest(failures)
    raise DataError(
        "The log-likelihood overflows at the starting values. Check the offset, weights and "
        "outcome for extreme values; an exposure must not be passed as an offset without its log."
    )
