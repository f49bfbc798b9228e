"""Fitting smooth terms: ordinary penalised fits, between which the lambdas are chosen again."""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._combinations import Feature, Request
from quantal._errors import CollinearityWarning, ConvergenceWarning, SeparationWarning
from quantal._inference.dropping import Solved
from quantal._inference.specification import Shrinkage, Specification
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.fit import estimate
from quantal._solver.task import Settings, Task
from quantal._structures.smooth.smoothing import Smoothing
from quantal._structures.smooth.terms import find_smooths
from quantal._typing import Array

_MAX_ROUNDS = 100
# The first fit only steers.
_FIRST_TOLERANCE = 0.01
# The lambdas have settled when new ones would move the fit by this many times its own tolerance.
_SETTLED = 1000
# With a log-likelihood this near to 0, every outcome is all but certain.
_NO_DOUBT = 0.01
_CERTAIN = (
    "Complete separation: the smooth terms predict the outcome perfectly in every row, so no "
    "smoothness is best. Check that their variables do not define it, or fix smoothing=."
)


def with_smooths(spec: Specification) -> Specification:
    """The specification, marked if its formula has smooth terms."""
    if not any(factor.expression.is_smooth for factor in spec.recipe.terms.values()):
        return spec
    spec.require(Request.SMOOTH)
    find_smooths(spec)
    return replace(spec, shrinkage=Shrinkage(Feature.SMOOTH))


def _is_certain(spec: Specification, found: Estimate) -> bool:
    """Each lambda would then fall for ever, as the curves grow."""
    is_categorical = spec.family.kind in ("binary", "ordered", "nominal")
    return is_categorical and found.loglike > -_NO_DOUBT * spec.weight_unit


def fit_smooths(
    spec: Specification, task: Task, settings: Settings, start: Array | None, smoothing: Any
) -> Solved:
    """The task is the specification's own. Each round is a whole fit, and has `maxiter` steps."""
    spec = replace(spec, shrinkage=Shrinkage(Feature.SMOOTH))
    state, layout, rounds = Smoothing(spec, smoothing, settings.engine), None, list[Estimate]()
    tolerance = max(settings.tolerance, _FIRST_TOLERANCE if state.weights.any() else 0)
    while True:
        again = replace(task, penalty=state.penalty(), estimator=spec.estimator())
        found = estimate(again, settings._replace(tolerance=tolerance), start, layout)
        rounds.append(found)
        is_sound = found.converged or found.diverging
        if not is_sound and len(rounds) > 1 and start is not None:
            # The last fit may be a poor start, if the lambdas have moved far.
            start = layout = None
            continue
        if not (is_sound and np.isfinite(found.inverse_information).all()):
            break
        if found.converged and smoothing is None and _is_certain(spec, found):
            found = replace(found, converged=False).noting(Notice(SeparationWarning, _CERTAIN))
            break
        if len(rounds) >= _MAX_ROUNDS:
            advice = "Lower k, or fix the lambdas with smoothing=."
            message = f"The fit did not converge: the smoothness has not settled. {advice}"
            found = replace(found, converged=False).noting(Notice(ConvergenceWarning, message))
            break
        with np.errstate(all="ignore"):
            start = state.improve(found, _SETTLED * settings.tolerance)
        if start is None and tolerance == settings.tolerance:
            break
        # A start on an edge of the model would be slow to leave it.
        start = start if found.converged and not found.limits else None
        bases = tuple(again.basis_under_penalty(*pair) for pair in enumerate(found.layout.bases))
        layout = replace(found.layout, family=spec.family, bases=bases)
        tolerance = settings.tolerance
    aliased = (n for n in rounds[0].notices if n.category is CollinearityWarning)
    found = found.after([notice for notice in aliased if notice not in found.notices])
    return state.finish(replace(found, history=sum((each.history for each in rounds), ())))
