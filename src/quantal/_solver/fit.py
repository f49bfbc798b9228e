"""A whole fit: the working layout, the climbs from each start, and the choice among maxima."""

from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._errors import DataError
from quantal._solver.acceleration.hessian_reuse import Prices, RenewedRule, hessian_is_dear
from quantal._solver.acceleration.small_fits import climb_directly, is_small, suits
from quantal._solver.acceleration.subsample_correction import guided
from quantal._solver.boundary import Climb
from quantal._solver.directions import NEWTON, ROUGH, MatrixRule, rule_for
from quantal._solver.dispersion import find_rivals, has_few_rows, only_peak
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.objective import Likelihood
from quantal._solver.rank.layout import working_layout
from quantal._solver.starts.regression import RowStarter
from quantal._solver.starts.search import Search, Start
from quantal._solver.task import Settings, Task
from quantal._structures.absorbed.estimator import estimate_absorbed
from quantal._structures.choice.estimator import estimate_choices
from quantal._structures.random.estimator import estimate_intercepts
from quantal._typing import Array

_MAX_GATHERED_WIDTH = 16
# Two maxima that differ by less than this are as high as each other.
_NO_BETTER = 1e-6


def _first_rule(task: Task, settings: Settings, objective: Likelihood, start: Start) -> MatrixRule:
    """The method's rule, with whatever help the start's sample can give it."""
    layout, subsample = objective.layout, start.subsample
    if subsample is None or start.information is None or not hessian_is_dear(task.rows, layout):
        rule = rule_for(settings.method)
        rule = ROUGH if rule is NEWTON and start.bears_rounding else rule
        return guided(rule, task, settings, objective, subsample)
    seed, prices = start.information * len(task.rows), Prices(layout, settings.engine)
    if settings.method != "newton":
        return rule_for(settings.method, seed)
    return RenewedRule(
        objective, prices, seed, subsample.n_rows, start.bears_rounding, settings.tolerance
    )


def _climb_from(task: Task, layout: Layout, settings: Settings, start: Start) -> Estimate | None:
    """None if the likelihood is not finite at the start."""
    if suits(task, settings) and (result := climb_directly(task, layout, settings, start.theta)):
        return result
    objective = task.objective(layout, settings.engine)
    rule = _first_rule(task, settings, objective, start)
    point = objective.evaluate(start.theta, rule.matrix)
    task.check_first_sweep(objective, point)
    return Climb(task, settings, objective).finish(point, rule) if point.is_finite() else None


def _below_limit(finite: Estimate, degenerate: Estimate) -> Estimate:
    note = (
        "This is the highest finite maximum that was found. The log-likelihood gets "
        f"{degenerate.objective - finite.objective:.3g} higher in a degenerate limit, where "
        "coefficients are infinite."
    )
    others = (notice for notice in finite.notices if notice.category)
    return replace(finite, notices=(*others, Notice(None, note)))


def _best_climb(task: Task, layout: Layout, settings: Settings, sample: Rows | None) -> Estimate:
    """The highest finite maximum that is found; failing that, the highest point."""
    failures: list[Estimate] = []
    for starts in Search(task, layout, settings.engine).rounds(sample):
        for start in starts:
            if (result := _climb_from(task, layout, settings, start)) is None:
                continue
            best = max(failures, key=lambda failure: failure.objective, default=result)
            lag = (best.objective - result.objective) / task.weight_unit
            if result.converged and lag < _NO_BETTER:
                return result
            # Like other mixtures, these can rise higher still towards a degenerate limit.
            # But a whole part must not be said to vanish, if it does better by running away.
            is_rival = result.limits.keys().isdisjoint(best.diverging)
            if result.converged and is_rival:
                return _below_limit(result, best)
            # Under separation no start has a maximum to find, and a large fit's are dear.
            is_hopeless = result.separation is not None and not is_small(task)
            if layout.family.concave or is_hopeless or len(result.history) >= settings.maxiter:
                return max([*failures, result], key=lambda failure: failure.objective)
            failures.append(result)
    if failures:
        return max(failures, key=lambda failure: failure.objective)
    raise DataError(
        "The log-likelihood overflows at the starting values. Check the offset, weights and "
        "outcome for extreme values; an exposure must not be passed as an offset without its log."
    )


def _limit_start(task: Task, home: Estimate, settings: Settings, low: float) -> Array | None:
    """The best point of the model without dispersion, if that is higher than the one in hand."""
    family, rows = task.layout.family.without_dispersion(), task.rows

    def reduced(layout: Layout) -> Layout:
        return Layout(family, layout.predictors[:-1], layout.bases[:-1])

    rows = rows.map(lambda part: replace(part, designs=part.designs[:-1]))
    limit = replace(task, rows=rows, layout=reduced(task.layout), names=task.names[:-1])
    layout = reduced(home.layout)
    found = _best_climb(limit, layout, settings._replace(report=None), limit.sample_of(rows))
    if found.objective <= home.objective + _NO_BETTER * task.weight_unit:
        return None
    return np.append(layout.transform(found.layout.transform(found.theta), inverse=True), low - 5)


def _highest_over_dispersion(task: Task, settings: Settings, home: Estimate) -> Estimate:
    """The highest of the maxima at different dispersions, the limit at 0 among them."""
    family, y = task.layout.family, task.rows.excerpt.y
    assert y is not None
    if len(home.history) >= settings.maxiter or not (span := family.dispersion_range(y)):
        return home
    starts, doubts_limit = find_rivals(task, home, settings.engine, *span)
    limit = None
    # Where the limit has several maxima itself, the profile may not lead to its highest.
    is_on_edge = any(k < len(home.layout.equations) - 1 for k in home.limits)
    if (doubts_limit or is_on_edge) and not family.without_dispersion().concave:
        limit = _limit_start(task, home, settings, span[0])
    best = home
    for theta in starts if limit is None else [limit, *starts]:
        rival = _climb_from(task, home.layout, settings, Start(theta))
        if rival is not None and rival.objective > best.objective + _NO_BETTER * task.weight_unit:
            is_taken = rival.converged or theta is limit or not best.converged
            is_taken = is_taken or not best.limits.keys().isdisjoint(rival.diverging)
            best = rival if is_taken else _below_limit(best, rival)
    return best


def _from_profile(task: Task, settings: Settings, low: float, high: float) -> Estimate | None:
    """From the peak of the profile over alpha, if it has just one and the columns are sound."""
    layout, engine = task.layout, settings.engine
    objective = task.objective(layout, engine)
    slopes = RowStarter(task.rows.excerpt, layout, engine).regress(0, 0.0)
    if (peak := only_peak(objective, slopes, low, high)) is None:
        return None
    if suits(task, settings) and (
        found := climb_directly(task, layout, settings, peak, objective.kernel)
    ):
        return found
    if working_layout(task, None, engine)[0] is not layout:
        return None
    found = _climb_from(task, layout, settings, Start(peak))
    return found and _highest_over_dispersion(task, settings, found)


def _without_preparation(task: Task, settings: Settings) -> Estimate | None:
    """A small fit with one start, tried first with no check of rank, since its success is one."""
    layout, family, rows = task.layout, task.layout.family, task.rows.excerpt
    if not family.has_one_start or task.prior or not is_small(task):
        return None
    assert rows.y is not None
    if has_few_rows(task) and (span := family.dispersion_range(rows.y)):
        return _from_profile(task, settings, *span)
    if not suits(task, settings):
        return None
    (start,) = family.starts(RowStarter(rows, layout, settings.engine))
    found = climb_directly(task, layout, settings, np.concatenate(start))
    return found and _highest_over_dispersion(task, settings, found)


def _first_sample(task: Task) -> Rows | None:
    """It is swept many times, so a formula's few separate columns are worth gathering."""
    sample = task.sample_of(task.rows)
    if sample is None or not sample.designs[0].has_sparse:
        return sample
    is_narrow = sum(design.stored_width for design in sample.designs) <= _MAX_GATHERED_WIDTH
    return sample.gathered() if is_narrow else sample


def estimate(
    task: Task, settings: Settings, start: Array | None = None, layout: Layout | None = None
) -> Estimate:
    """Maximise the likelihood, from natural parameters `start` if they are given.

    A working `layout` that is known to suit the rows saves finding one.
    """
    with np.errstate(all="ignore"):
        if task.layout.family.kind == "choice":
            return estimate_choices(task, settings, start, layout)
        if task.rows.excerpt.members is not None:
            return estimate_intercepts(task, settings, start, estimate)
        if task.rows.excerpt.codes is not None:
            return estimate_absorbed(task, settings, start)
        if start is None and layout is None and (easy := _without_preparation(task, settings)):
            return easy
        sample = _first_sample(task)
        notices: list[Notice] = []
        if layout is None:
            layout, notices = working_layout(task, sample, settings.engine)
        if start is None:
            result = _best_climb(task, layout, settings, sample)
        else:
            theta = layout.from_natural(task.layout, start)
            if (found := _climb_from(task, layout, settings, Start(theta))) is None:
                raise ValueError(
                    "The log-likelihood is not finite at start_params; try the default."
                )
            result = found
        result = _highest_over_dispersion(task, settings, result)
    return replace(result, notices=(*notices, *result.notices)) if notices else result
