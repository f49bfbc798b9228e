"""A small fit in which nothing goes wrong, left from start to end to the compiled core.

It takes full Newton steps for as long as they go uphill, and tests for convergence as `maximize`
does. On anything else it gives up; little has then been lost, and the fit starts again in `Climb`.
"""

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._engine.native import NativeKernel
from quantal._engine.split import Sweeper
from quantal._solver.ascent import ERROR_MARGIN, Iteration, first_radius
from quantal._solver.basis import MAX_INFLATION
from quantal._solver.estimate import Estimate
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
    if not isinstance(kernel, NativeKernel):
        return None
    last_movement = settings.tolerance / family.sensitivity
    found = kernel.newton(
        theta, last_movement, ERROR_MARGIN * last_movement, first_radius(family.concave),
        task.weight_unit, MAX_INFLATION, min(settings.maxiter, _MAX_STEPS),
    )  # fmt: skip
    if found is None:
        return None
    theta, information, inverse, constants, steps = found
    return Estimate(
        layout=layout,
        theta=theta,
        loglike=steps[-1][0],
        penalty=0.0,
        information=information,
        inverse_information=inverse,
        free=np.array([True] * len(theta)),
        limits={},
        runaway=(),
        converged=True,
        history=tuple([Iteration(llf, 1.0, decrement, "newton") for llf, decrement in steps]),
        notices=(),
        constants=constants,
    )
