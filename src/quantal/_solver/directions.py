"""Rules for choosing the next step. Newton's finishes for all the others."""

import math
from typing import NamedTuple

from quantal._engine.cholesky import Cholesky, Spectrum, factorize
from quantal._solver.objective import Point, Wanted
from quantal._typing import Array

METHODS = ("newton", "scoring", "bhhh", "bfgs", "lbfgs")


class Direction(NamedTuple):
    """A step, and the factorised matrix that it came from."""

    step: Array
    factor: Cholesky | Spectrum


class MatrixRule:
    """Solve with a matrix from the sweep at each point.

    If the rule `is_newton`, that is near enough the Hessian for convergence to be quadratic.
    """

    # After this many steps, it hands over to Newton's own.
    max_steps = math.inf

    def __init__(self, name: str, matrix: Wanted, is_newton: bool = False) -> None:
        self.name, self.is_newton = name, is_newton
        self.matrix: Wanted = matrix

    def direction(self, point: Point) -> Direction:
        """The step from this point."""
        assert point.matrix is not None
        factor = factorize(point.matrix)
        return Direction(factor.solve(point.score), factor)


NEWTON = MatrixRule("newton", "observed", is_newton=True)
# Newton's steps, for as long as they are not the last and the matrix is well conditioned.
ROUGH = MatrixRule("newton", "rough", is_newton=True)


def bears_rounding(factor: Cholesky | Spectrum | None) -> bool:
    """Whether a matrix like this one would steer as well in single precision."""
    if not isinstance(factor, Cholesky):
        return False
    return bool((factor.lower.diagonal() ** 2 > 1e-3 * factor.matrix.diagonal()).all())


class SecantRule(MatrixRule):
    """BFGS updates to one factorised Hessian, so that later sweeps need only the score.

    The Hessian is `seed`, or else that of the first point. The last `memory` updates are kept.
    """

    def __init__(self, name: str, memory: int, seed: Array | None = None) -> None:
        super().__init__(name, "observed")
        self._memory = memory
        self._factor = None if seed is None else factorize(seed)
        self.matrix = "observed" if seed is None else None
        self._last: Point | None = None
        self._pairs: list[tuple[Array, Array, float]] = []

    def forget(self) -> None:
        """Start again, from the Hessian of the next point."""
        self._factor, self._last, self._pairs = None, None, []

    def _remember(self, point: Point) -> None:
        if self._last is not None:
            moved, bent = point.theta - self._last.theta, self._last.score - point.score
            # A pair that shows no downward curvature would spoil positive definiteness.
            if (curvature := float(moved @ bent)) > 0:
                self._pairs = [*self._pairs, (moved, bent, curvature)][-self._memory :]
        self._last = point

    def direction(self, point: Point) -> Direction:
        if self._factor is None:
            self._factor, self.matrix = super().direction(point).factor, None
        self._remember(point)
        residual, shares = point.score, []
        for moved, bent, curvature in reversed(self._pairs):
            shares.append(moved @ residual / curvature)
            residual = residual - shares[-1] * bent
        step = self._factor.solve(residual)
        for (moved, bent, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            step = step + (share - bent @ step / curvature) * moved
        return Direction(step, self._factor)


class Shortcut(SecantRule):
    """Secant steps that stand in for Newton's first few, where a Hessian is dear."""

    max_steps: float = 14

    def __init__(self, seed: Array) -> None:
        super().__init__("secant", 1000, seed)


def rule_for(method: str, seed: Array | None = None) -> MatrixRule:
    """The rule that a `method` starts with."""
    if method in ("bfgs", "lbfgs"):
        return SecantRule(method, 10 if method == "lbfgs" else 1000, seed)
    if method == "newton":
        return NEWTON if seed is None else Shortcut(seed)
    return MatrixRule(method, "expected" if method == "scoring" else "outer")
