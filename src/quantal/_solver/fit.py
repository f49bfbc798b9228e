"""A whole fit of independent rows: the rank, the starts, and the search over any dispersion."""

from dataclasses import replace
from itertools import tee

import numpy as np

from quantal._devices import DEVICES
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import CollinearityWarning
from quantal._immutable import cached_property
from quantal._solver.acceleration.core import fit_in_core
from quantal._solver.acceleration.probe import Probe, has_few_rows, subsamples
from quantal._solver.acceleration.small_fits import may_skip_rank, only_peak, suits_core
from quantal._solver.dispersion import TIE, DispersionProfile, highest_over_dispersion
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.objective import Likelihood
from quantal._solver.profile import ProfilePoint, trace_profile
from quantal._solver.rank.layout import working_layout
from quantal._solver.separation.program import Separation, find_separation
from quantal._solver.starts.coordinates import within_reach
from quantal._solver.starts.multistart import best_of_starts, fit_from
from quantal._solver.starts.regression import RowStarter
from quantal._solver.starts.search import Start
from quantal._solver.task import Estimator, Settings, Task
from quantal._typing import Array

# A start this far below the range of the log dispersion is at its limit, and can still leave it.
_NEAR_LIMIT = 5.0


def estimate(
    task: Task, settings: Settings, start: Array | None = None, layout: Layout | None = None
) -> Estimate:
    """Maximise any task's likelihood, from natural parameters `start` if they are given.

    A working `layout` that is known to suit the rows may save finding one.
    """
    with np.errstate(all="ignore"):
        return _unless_exact(task, task.estimator.estimate(task, settings, start, layout))


def _unless_exact(task: Task, found: Estimate) -> Estimate:
    """A density's likelihood has no bound but rounding, if the columns give the outcome."""
    family = found.layout.family
    is_density = family.kind in ("amount", "proportion") and not family.integrates
    if not is_density or "dispersion" not in family.roles:
        return found
    at = found.layout.position("dispersion")
    if not found.theta[at] < family.exact_below(task.rows.excerpt.outcome()):
        return found
    diagnosis, free = family.at_no_dispersion(), np.arange(len(found.theta)) < at
    limits = dict.fromkeys(range(1, len(family.roles)), np.nan) | diagnosis.limits
    others = (notice for notice in found.notices if notice.category is CollinearityWarning)
    return replace(
        found, free=free, limits=limits, diverging=(), converged=True,
        inverse_information=np.zeros_like(found.information),
        notices=(*others, Notice(diagnosis.category, diagnosis.message)),
    )  # fmt: skip


class _RowProfile(DispersionProfile):
    def __init__(self, task: Task, settings: Settings, incumbent: Estimate, low: float) -> None:
        super().__init__(incumbent)
        self._task, self._settings, self._layout, self._low = task, settings, incumbent.layout, low
        each = subsamples(task.rows, len(incumbent.theta))
        self._probes = (Probe(task, incumbent, settings.engine, rows, low) for rows in each)

    def rules_out(self, values: Array) -> bool:
        self._probes, probes = tee(self._probes)  # type: ignore[assignment]
        return any(not len(values) or probe.rules_out(values) for probe in probes)

    @cached_property
    def _objective(self) -> Likelihood:
        return self._task.objective(self._layout, self._settings.engine)

    def trace(self, values: Array) -> list[ProfilePoint]:
        position = self._layout.position("dispersion")
        return trace_profile(self._objective, position, self.origin.theta, values)

    def fit_from(self, point: ProfilePoint) -> Estimate | None:
        return fit_from(self._task, self._layout, self._settings, Start(point.theta))

    def fit_limit(self, is_in_doubt: bool) -> Estimate | None:
        # Only where the limit has several maxima itself may the profile not lead to its highest.
        roles, family = self._layout.family.roles, self._layout.family.without_dispersion()
        is_in_doubt |= any(roles[k] != "dispersion" for k in self.incumbent.limits)
        if family.concave or not is_in_doubt:
            return None
        task = self._task.without("dispersion", family)
        layout, quiet = (
            self._layout.without("dispersion", family),
            self._settings._replace(report=None),
        )
        found = best_of_starts(task, layout, quiet, task.subsample(task.rows))
        if found.objective <= self.incumbent.objective + TIE * task.weight_unit:
            return None
        theta = layout.transform(found.layout.transform(found.theta), inverse=True)
        theta = np.insert(theta, self._layout.position("dispersion"), self._low - _NEAR_LIMIT)
        return self.fit_from(self.origin._replace(theta=theta))


def _over_dispersion(task: Task, settings: Settings, incumbent: Estimate) -> Estimate:
    y = task.rows.excerpt.y
    assert y is not None
    span = task.layout.family.dispersion_range(y)
    if not span or len(incumbent.history) >= settings.maxiter:
        return incumbent
    profile = _RowProfile(task, settings, incumbent, span[0])
    return highest_over_dispersion(profile, *span, task.weight_unit)


def _before_rank(task: Task, settings: Settings) -> Estimate | None:
    """A small fit from its one start; None unless that is all it takes."""
    layout, rows, engine = task.layout, task.rows.excerpt, settings.engine
    assert rows.y is not None
    starter, span = RowStarter(rows, layout, engine), layout.family.dispersion_range(rows.y)
    if not (span and has_few_rows(task) and DEVICES.profile_start):
        if not suits_core(task, settings):
            return None
        objective, (start,) = task.objective(layout, engine), layout.family.starts(starter)
        found = fit_in_core(objective, np.concatenate(start), settings.maxiter, settings.tolerance)
        return found and _over_dispersion(task, settings, found)
    objective = task.objective(layout, engine)
    if (peak := only_peak(objective, starter.regress(0, 0.0), *span)) is None:
        return None
    if suits_core(task, settings) and (
        found := fit_in_core(objective, peak, settings.maxiter, settings.tolerance)
    ):
        return found
    if working_layout(task, None, engine)[0] is not layout:
        return None
    found = fit_from(task, layout, settings, Start(peak))
    return found and _over_dispersion(task, settings, found)


class RowEstimator(Estimator):
    """For rows that are independent, and have no group effects."""

    def estimate(
        self, task: Task, settings: Settings, start: Array | None, layout: Layout | None
    ) -> Estimate:
        is_afresh = start is None and layout is None
        if is_afresh and may_skip_rank(task) and (found := _before_rank(task, settings)):
            return found
        subsample, notices = task.subsample(task.rows), list[Notice]()
        if layout is None:
            layout, notices = working_layout(task, subsample, settings.engine)
        if start is None:
            found = best_of_starts(task, layout, settings, subsample)
        else:
            theta = layout.from_natural(task.layout, start)
            if layout.family.kind == "custom" and settings.maxiter:
                kernel = settings.engine.bind(task.rows.excerpt, layout)
                size = task.nobs * task.weight_unit
                theta = within_reach(lambda at: kernel.row_loglikes(at).sum() / size, theta)
            found = fit_from(task, layout, settings, Start(theta))
        if found is None:
            raise ValueError("The log-likelihood is not finite at start_params; try the default.")
        return _over_dispersion(task, settings, found).after(notices)

    def check_separation(self, task: Task, engine: Engine) -> tuple[Layout, Separation | None]:
        layout, _ = working_layout(task, task.subsample(task.rows), engine)
        return layout, find_separation(task.rows.excerpt, layout, engine)
