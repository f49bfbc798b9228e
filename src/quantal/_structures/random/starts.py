"""What the plain fit tells a fit with random effects."""

import math

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis
from quantal._engine.products import least_squares_sweep
from quantal._immutable import cached_property
from quantal._solver.boundary import LocalFit
from quantal._solver.dense import Run
from quantal._solver.directions import StepRule
from quantal._solver.objective import Likelihood, Point
from quantal._solver.separation.program import Separation
from quantal._solver.task import Settings, Task
from quantal._typing import Array

# The moment estimate settles in a few steps. Above this log sd its linearisation overshoots.
_MOMENT_STEPS, _WIDEST_START = 10, 1.0
# A log dispersion that vanished in the plain fit starts here, where it has a score again.
SMALL_DISPERSION = -4.0
# The columns span a vector if they leave a smaller share of its squares.
_SPANNED = 1e-8


def first_spread(slopes: Array, curvatures: Array, counts: Array) -> float:
    """A moment estimate of log sd, from each group's slope and curvature in the plain fit."""
    variance = 0.0
    for _ in range(_MOMENT_STEPS):
        weights = counts / (1 + variance * curvatures) ** 2
        variance = max(
            np.sum(weights * (slopes**2 - curvatures)) / np.sum(weights * curvatures**2), 0
        )
    return min(math.log(variance or 1 / curvatures.mean()) / 2, _WIDEST_START)


def spans(design: Matrix, target: Array, weights: Array | None, engine: Engine) -> bool:
    """Whether a vector is a combination of a design's columns and a constant."""
    plain = Rows((design.insert(design.width, 1.0),), freq_weights=weights)
    whole = Basis(tuple(range(design.width + 1)))
    total, score, gram, _ = least_squares_sweep(engine, plain, 0, whole, target)
    theta = factorize(np.asarray(gram)).solve(score)
    left = least_squares_sweep(engine, plain, 0, whole, target, False, theta).loglike
    return left > _SPANNED * total


class AfterPlainFit(LocalFit):
    """The plain fit has shown any `separation`, which is the same with random effects."""

    # This share of each curvature is added under separation: above its error, far below the rest.
    damping = 1e-10

    def __init__(
        self, task: Task, settings: Settings, objective: Likelihood, separation: Separation | None
    ) -> None:
        super().__init__(task, settings, objective)
        self.proof = separation

    @cached_property
    def separation(self) -> tuple[bool, Separation | None]:
        return True, self.proof

    def first_run(self, point: Point, rule: StepRule) -> Run:
        if self.proof:
            # The start lies far along the direction of recession, where the curvature is rounding.
            matrix = np.asarray(self.objective.evaluate(point.theta, "observed").matrix)
            self._damping, self.left_damping = self.damping * np.abs(matrix.diagonal()), 1.0
        if self.limits or self.proof:
            return self.run(point.theta)
        return self.improve_basis(self.run(point.theta, point, rule))
