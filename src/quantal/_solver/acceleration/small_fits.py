"""A small fit in which nothing goes wrong, left from start to end to the compiled core.

It takes full Newton steps for as long as they go uphill, and tests for convergence as `maximize`
does. On anything else it gives up; little has then been lost, and the fit starts again in `Climb`.
"""

import numpy as np

from quantal import _core
from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._engine.native import NativeKernel
from quantal._engine.split import Sweeper
from quantal._solver.estimate import Estimate
from quantal._solver.newton import Iteration, first_radius, radius_growth
from quantal._solver.rank.basis import MAX_INFLATION
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# With more rows times parameters than this, Python's share of an iteration no longer matters.
_MAX_CELLS = 1 << 18
_MAX_STEPS = 12


def is_small(task: Task) -> bool:
    """Whether a sweep takes less time than Python does to arrange it."""
    return isinstance(task.rows, Rows) and len(task.rows) * task.layout.n_params <= _MAX_CELLS


def suits(task: Task, settings: Settings) -> bool:
    """Whether a fit is small, and asks for nothing but Newton's method."""
    family = task.layout.family
    return (
        settings.method == "newton"
        and settings.engine.backend == "native"
        and settings.report is None
        and not (family.quadratic or family.jeffreys_penalty or task.prior)
        and is_small(task)
    )


def climb_directly(
    task: Task, layout: Layout, settings: Settings, theta: Array, kernel: Sweeper | None = None
) -> Estimate | None:
    """The maximum that full Newton steps reach from `theta`; None if that is not the way.

    The information there is well conditioned, which proves that no column is aliased.
    """
    assert isinstance(task.rows, Rows)
    family, kernel = layout.family, kernel or settings.engine.bind(task.rows, layout)
    if not (isinstance(kernel, NativeKernel) and kernel.is_dense):
        return None
    options = (
        min(settings.maxiter, _MAX_STEPS), settings.tolerance, 0.0, family.sensitivity,
        task.weight_unit, first_radius(family.concave), radius_growth(family.concave), True,
    )  # fmt: skip
    found = _core.maximize(kernel.problem, theta, kernel.n_threads, options, MAX_INFLATION)
    if found is None:
        return None
    theta, loglike, information, inverse, constants, steps = found
    return Estimate(
        layout=layout,
        theta=theta,
        loglike=loglike,
        penalty=0.0,
        information=information,
        inverse_information=inverse,
        free=np.array([True] * len(theta)),
        limits={},
        diverging=(),
        converged=True,
        history=tuple([Iteration(*step, "newton") for step in steps]),
        notices=(),
        constants=constants,
    )
