"""A whole fit: the working layout, the starting points, and the choice among maxima."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import Cholesky
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import DataError
from quantal._solver.absorbed.fitting import estimate_absorbed
from quantal._solver.choices import estimate_choices
from quantal._solver.climb import Climb
from quantal._solver.direct import climb_directly, is_small, suits
from quantal._solver.directions import NEWTON, ROUGH, bears_rounding, rule_for
from quantal._solver.dispersion import find_rivals
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.guided import guided
from quantal._solver.intercepts import estimate_intercepts
from quantal._solver.rank import working_layout
from quantal._solver.rough import RoughEnd, climb_roughly
from quantal._solver.starts import RowStarter
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# With more parameters than this, a Hessian costs enough score-only sweeps to be worth reusing.
_REUSE_HESSIAN_ABOVE = 48
_ROUGH_ABOVE_CELLS = 1 << 17
_MAX_GATHERED_WIDTH = 16
# A maximum that trails by more than this log-likelihood in a sample is not followed further.
_MAX_LAG = 8.0
# Two maxima that differ by less than this are as high as each other.
_NO_BETTER = 1e-6


class _Start(NamedTuple):
    """Working parameters and, if they come from a sample, that and its information for one row."""

    theta: Array
    sample: Rows | None = None
    information: Array | None = None
    bears_rounding: bool = False


class _Search:
    """Starting points, best first."""

    def __init__(self, task: Task, layout: Layout, engine: Engine) -> None:
        self._task, self._layout, self._engine = task, layout, engine
        # How far a sample's maximum is from the true one, in its own standard errors.
        self._sampling_error = layout.n_params**0.5

    def _rough_fits(
        self, rows: AnyRows, starts: list[_Start], good_enough: float
    ) -> list[RoughEnd]:
        """The distinct ends of short climbs. Of two that are equally high, the earlier is kept."""
        objective = self._task.objective(self._layout, self._engine, rows)
        rule = ROUGH if _gains_from_rounding(rows, self._layout) else NEWTON
        ends: list[RoughEnd] = []
        for start in starts:
            rules = ROUGH if start.bears_rounding else NEWTON, rule
            if end := climb_roughly(objective, start.theta, good_enough, 40, rules=rules):
                margin = good_enough * self._task.weight_unit / 10
                if all(abs(end.value - other.value) > margin for other in ends):
                    ends.append(end)
        return sorted(ends, key=lambda end: -end.value)

    def cold(self, rows: Rows) -> list[_Start]:
        """The family's own starts."""
        starts = self._layout.family.starts(RowStarter(rows, self._layout, self._engine))
        return [_Start(np.concatenate(start)) for start in starts]

    def _from_ends(self, sample: Rows, ends: list[RoughEnd]) -> list[_Start]:
        starts = []
        for end in ends:
            if end.is_near and end.value > ends[0].value - _MAX_LAG * self._task.weight_unit:
                factor = Cholesky.of(np.asarray(end.point.matrix))
                matrix = factor.matrix / len(sample) if factor else None
                is_safe = _gains_from_rounding(sample, self._layout) and bears_rounding(factor)
                starts.append(_Start(end.theta, sample, matrix, is_safe))
        return starts

    def warm(self, sample: Rows) -> list[_Start]:
        """Rough fits to a sample, themselves started from a smaller sample; none if they fail."""
        smaller = self._task.sample_of(sample)
        # Stopping early keeps a column that is separated in the sample alone from running away.
        slack = self._sampling_error if self._layout.family.concave else 0.7
        ends = [] if smaller is None else self._rough_fits(sample, self.warm(smaller), slack)
        return self._from_ends(sample, ends or self._rough_fits(sample, self.cold(sample), slack))

    def _sharpened(self, sample: Rows, starts: list[_Start]) -> list[_Start]:
        """A step on four times the sample, whose matrix halves the error of each step it steers."""
        rows = self._task.rows
        if len(starts) != 1 or len(rows) < 12 * len(sample):
            return starts
        if not (isinstance(rows, Rows) and _hessian_is_dear(rows, self._layout)):
            return starts
        larger = rows.sample(4 * len(sample))
        ends = self._rough_fits(larger, starts, 4 * self._sampling_error)
        return self._from_ends(larger, ends) or starts

    def _ranked(self, starts: list[_Start]) -> list[_Start]:
        if len(starts) < 2:
            return starts
        ends = self._rough_fits(self._task.rows, starts, 0.02)
        return [_Start(end.point.theta) for end in ends] or starts[:1]

    def rounds(self, sample: Rows | None) -> Iterator[list[_Start]]:
        """Groups of starts, the cheapest first. Later groups are for when earlier ones fail."""
        if sample is not None:
            if not self._layout.family.quadratic:
                yield self._ranked(self._sharpened(sample, self.warm(sample)))
            if self._layout.family.concave:
                yield self.cold(sample)
        yield self._ranked(self.cold(self._task.rows.excerpt))


def _gains_from_rounding(rows: AnyRows, layout: Layout) -> bool:
    """Whether the core can sum a rough matrix, and that is worth an extra sweep now and then."""
    family = layout.family
    return (
        isinstance(rows, Rows)
        and len(rows) * layout.n_params > _ROUGH_ABOVE_CELLS
        and not (
            family.quadratic or family.jeffreys_penalty or family.kind in ("ordered", "custom")
        )
        and not any(design.has_sparse for design in rows.designs)
    )


def _hessian_is_dear(rows: AnyRows, layout: Layout) -> bool:
    """Whether it costs several sweeps for the score. Sparse columns add little, as does reading."""
    is_in_memory = isinstance(rows, Rows) and not any(d.has_sparse for d in rows.designs)
    return is_in_memory and sum(p.width for p in layout.predictors) > _REUSE_HESSIAN_ABOVE


def _climb_from(task: Task, layout: Layout, settings: Settings, start: _Start) -> Estimate | None:
    """None if the likelihood is not finite at the start."""
    if suits(task, settings) and (result := climb_directly(task, layout, settings, start.theta)):
        return result
    seed = None
    if start.information is not None and _hessian_is_dear(task.rows, layout):
        seed = start.information * len(task.rows)
    rule, objective = rule_for(settings.method, seed), task.objective(layout, settings.engine)
    rule = ROUGH if rule is NEWTON and start.bears_rounding else rule
    rule = guided(rule, task, settings, objective, start.sample)
    point = objective.evaluate(start.theta, rule.matrix)
    task.check_first_sweep(objective, point)
    return Climb(task, settings, objective).finish(point, rule) if point.is_finite() else None


def _below_limit(finite: Estimate, degenerate: Estimate) -> Estimate:
    note = (
        "This is the highest finite maximum that was found. The log-likelihood gets "
        f"{degenerate.height - finite.height:.3g} higher in a degenerate limit, where "
        "coefficients are infinite."
    )
    others = (notice for notice in finite.notices if notice.category)
    return replace(finite, notices=(*others, Notice(None, note)))


def _best_climb(task: Task, layout: Layout, settings: Settings, sample: Rows | None) -> Estimate:
    """The highest finite maximum that is found; failing that, the highest point."""
    failures: list[Estimate] = []
    for starts in _Search(task, layout, settings.engine).rounds(sample):
        for start in starts:
            if (result := _climb_from(task, layout, settings, start)) is None:
                continue
            best = max(failures, key=lambda failure: failure.height, default=result)
            lag = (best.height - result.height) / task.weight_unit
            if result.converged and lag < _NO_BETTER:
                return result
            # Like other mixtures, these can rise higher still towards a degenerate limit.
            # But a whole part must not be said to vanish, if it does better by running away.
            is_rival = result.limits.keys().isdisjoint(best.runaway)
            if result.converged and is_rival:
                return _below_limit(result, best)
            # Under separation no start has a maximum to find, and a large fit's are dear.
            is_hopeless = result.separation is not None and not is_small(task)
            if layout.family.concave or is_hopeless or len(result.history) >= settings.maxiter:
                return max([*failures, result], key=lambda failure: failure.height)
            failures.append(result)
    if failures:
        return max(failures, key=lambda failure: failure.height)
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
    if found.height <= home.height + _NO_BETTER * task.weight_unit:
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
        rival = _climb_from(task, home.layout, settings, _Start(theta))
        if rival is not None and rival.height > best.height + _NO_BETTER * task.weight_unit:
            is_taken = rival.converged or theta is limit or not best.converged
            is_taken = is_taken or not best.limits.keys().isdisjoint(rival.runaway)
            best = rival if is_taken else _below_limit(best, rival)
    return best


def _without_preparation(task: Task, settings: Settings) -> Estimate | None:
    """A small concave fit, tried first with no check of rank, since its success is one."""
    layout = task.layout
    if not (layout.family.concave and suits(task, settings)):
        return None
    (start,) = layout.family.starts(RowStarter(task.rows.excerpt, layout, settings.engine))
    return climb_directly(task, layout, settings, np.concatenate(start))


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
            if (found := _climb_from(task, layout, settings, _Start(theta))) is None:
                raise ValueError(
                    "The log-likelihood is not finite at start_params; try the default."
                )
            result = found
        result = _highest_over_dispersion(task, settings, result)
    return replace(result, notices=(*notices, *result.notices)) if notices else result
