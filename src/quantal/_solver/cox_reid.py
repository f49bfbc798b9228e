"""Cox and Reid's (1987) estimate of an NB2's alpha, which allows for the fitted coefficients.

It maximises log L - log det(X'WX) / 2, with the coefficients at their best for each alpha and W
their expected weights. ``qt_adjust_alpha`` is its twin.
"""

import math
from dataclasses import replace

import numpy as np

from quantal._engine.layout import Layout
from quantal._engine.requests import SweepRequest
from quantal._families.count import Count
from quantal._solver.dispersion import TIE
from quantal._solver.estimate import Estimate, Notice, failure
from quantal._solver.fit import estimate
from quantal._solver.profile import COARSE, FINE
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# The step in log alpha over which the curvature is differenced, and the error allowed in it.
_DIFFERENCE, _PEAK_ERROR = 3e-3, 1e-7
# A logarithm of alpha at which the model is Poisson's, to rounding.
_NO_DISPERSION = -40.0
_NOTE = "alpha is Cox and Reid's adjusted estimate; the other standard errors take it as known."


def with_known_alpha(task: Task, alpha: float) -> Task:
    """An NB2's task, for its coefficients alone."""
    return task.without(
        "dispersion", Count("geometric", log_alpha=math.log(alpha)) if alpha else Count()
    )


class _AdjustedProfile:
    def __init__(self, task: Task, settings: Settings, first: Estimate) -> None:
        self._task, self._settings, self._layout = task, settings, first.layout
        self.last = first

    def _natural(self, task: Task, layout: Layout) -> Array:
        width = layout.n_params
        return layout.to_natural(task.layout, self.last.theta[:width])

    def __call__(self, log_alpha: float) -> float:
        task = with_known_alpha(self._task, math.exp(log_alpha))
        layout = self._layout.without("dispersion", task.layout.family)
        found = estimate(task, self._settings, self._natural(task, layout), layout)
        theta = layout.from_natural(task.layout, found.layout.to_natural(task.layout, found.theta))
        kernel = self._settings.engine.bind(task.rows.excerpt, layout)
        information = np.asarray(kernel.sweep(theta, SweepRequest("observed")).matrix)
        self.last = replace(found, layout=layout, theta=theta, information=information)
        expected = np.asarray(kernel.sweep(theta, SweepRequest("expected")).matrix)
        if not found.converged:
            raise ArithmeticError
        return found.loglike / task.weight_unit - float(np.linalg.slogdet(expected)[1]) / 2


def _peak(profile: _AdjustedProfile, low: float, high: float) -> tuple[float, float]:
    """The best log alpha, and the profile's curvature there."""
    from scipy.optimize import minimize_scalar

    limit, grid = profile(-math.inf), np.arange(low - 3 * COARSE, high + 2 * COARSE, FINE)
    values = np.array([profile(at) for at in grid])
    if values.max() <= limit + TIE:
        return -math.inf, 0.0
    bounds = grid[values.argmax()] - FINE, grid[values.argmax()] + FINE
    at = minimize_scalar(lambda at: -profile(at), bounds=bounds, options={"xatol": _PEAK_ERROR}).x
    below, middle, above = (profile(at + side * _DIFFERENCE) for side in (-1, 0, 1))
    if not middle > max(below, above):
        raise ArithmeticError
    return at, (2 * middle - below - above) / _DIFFERENCE**2


def adjust_dispersion(task: Task, settings: Settings, first: Estimate) -> Estimate:
    """From the maximum-likelihood estimate."""
    profile, family = _AdjustedProfile(task, settings, first), task.layout.family
    span = family.dispersion_range(task.rows.excerpt.outcome())
    assert span is not None
    try:
        at, curvature = _peak(profile, *span)
        profile(at)
    except ArithmeticError:
        return replace(first, converged=False, notices=(failure("stalled", 0),))
    found, edge = profile.last, family.at_no_dispersion()
    information, inverse = np.pad(found.information, (0, 1)), np.zeros_like(first.information)
    inverse[:-1, :-1] = np.linalg.inv(found.information)
    notices = [notice for notice in first.notices if notice.category not in (None, edge.category)]
    if curvature:
        information[-1, -1] = curvature * task.weight_unit
        inverse[-1, -1] = 1 / information[-1, -1]
    else:
        notices.append(Notice(edge.category, edge.message))
    return replace(
        first, theta=np.r_[found.theta, max(at, _NO_DISPERSION)], loglike=found.loglike,
        information=information, inverse_information=inverse,
        free=np.r_[found.free, bool(curvature)], limits={} if curvature else edge.limits,
        notices=(*notices, Notice(None, _NOTE)),
    )  # fmt: skip
