"""Handing a dense problem to ``qt_maximize``, where Python's share of each step would show.

The core takes the steps that `maximize` would. It makes no diagnosis, so on anything but an
ordinary maximum a fit starts again in `LocalFit`, and little has been lost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantal import _core
from quantal._devices import DEVICES
from quantal._engine.native import NativeKernel
from quantal._solver.convergence import Stopping
from quantal._solver.estimate import Estimate
from quantal._solver.line_search import Radius
from quantal._solver.newton import Iteration
from quantal._solver.objective import Likelihood
from quantal._solver.rank.basis import MAX_INFLATION
from quantal._typing import Array

# A fit that takes more steps is probably diverging.
_MAX_STEPS = 12
# Beyond this, the core's simple eigenvalue routine would cost more than Python does.
_MAX_INDEFINITE_PARAMETERS = 32
# Values of ``qt_outcome``.
CONVERGED, NOT_FINITE, REDUNDANT = 0, 3, 5


class Solutions(NamedTuple):
    """The fields of several ``qt_solution``, with a line for each."""

    outcomes: list[int]
    loglikes: list[float]
    estimates: Array
    params: Array
    totals: Array


def _kernel(objective: Likelihood) -> NativeKernel | None:
    """The kernel, if the objective is its plain log-likelihood."""
    kernel = objective.kernel
    is_plain = type(objective) is Likelihood and not objective.constant_hessian
    suits = is_plain and objective.layout.family.predictor_unit == 1 and DEVICES.core_loop
    return kernel if suits and isinstance(kernel, NativeKernel) and kernel.is_dense else None


def _options(
    objective: Likelihood, stopping: Stopping, needs_concavity: bool
) -> tuple[int, float, float, float, float, float, float, bool]:
    radius = Radius.of(objective.concave)
    return *stopping[:3], objective.sensitivity, objective.weight_unit, *radius, needs_concavity


def fit_in_core(
    objective: Likelihood, theta: Array, maxiter: int, tolerance: float
) -> Estimate | None:
    """The maximum; None unless it is reached soon, with an information that is well conditioned.

    That proves that no column is aliased.
    """
    if (kernel := _kernel(objective)) is None:
        return None
    options = _options(objective, Stopping(min(maxiter, _MAX_STEPS), tolerance), True)
    found = _core.maximize(kernel.problem, theta, kernel.n_threads, options, MAX_INFLATION)
    if found is None:
        return None
    theta, loglike, information, inverse, constants, steps = found
    history = tuple([Iteration(*step, "newton") for step in steps])
    free = np.array([True] * len(theta))
    return Estimate(
        objective.layout, theta, loglike, 0.0, information, inverse, free, {}, (), True, history,
        (), constants,
    )  # fmt: skip


def each_in_core(
    objective: Likelihood,
    starts: Sequence[Array] | Array,
    stopping: Stopping,
    is_held: Array | None = None,
) -> Solutions | None:
    """From several starts, or along a profile if a parameter `is_held`; None if it cannot."""
    kernel = _kernel(objective)
    if kernel is None or objective.layout.n_params > _MAX_INDEFINITE_PARAMETERS:
        return None
    options = _options(objective, stopping, False)
    return Solutions(
        *_core.maximize_each(kernel.problem, np.asarray(starts), kernel.n_threads, options, is_held)
    )
