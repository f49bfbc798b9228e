"""What can be asked of an engine, and what comes back."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from quantal._design.matrix import Matrix
from quantal._typing import Array

MatrixKind: TypeAlias = Literal["observed", "expected", "outer", "meat"]

# A leverage this near to 1 leaves a ratio of two rounding errors, and so makes the meat NaN.
FULL_LEVERAGE = 1e-8


class SweepRequest(NamedTuple):
    """The options of ``qt_sweep_options`` in ``csrc/quantal.h``."""

    matrix: MatrixKind | None = None
    whitening: Array | None = None
    leverage_power: int = 0
    expected_leverage: bool = False
    ranges: bool = False
    single_matrix: bool = False


class Sweep(NamedTuple):
    """Totals over the rows. `ranges` holds the working columns' maxima and negated minima."""

    loglike: float
    score: Array
    matrix: Array | None
    ranges: Array | None


class Push(NamedTuple):
    """Moves an equation, in each row, by `amount` times a column of the left matrix."""

    direction: int
    column: int
    amount: float


class EffectRequest(NamedTuple):
    """The options of ``qt_effect_options``. `pushes` has a list for each equation."""

    logarithm: bool
    n_directions: int
    pushes: Sequence[Sequence[Push]]
    # For each scenario, what is added to each equation; by default one scenario that adds nothing.
    shifts: Array | None = None

    @property
    def scenarios(self) -> Array:
        """The shifts."""
        return np.zeros((1, len(self.pushes))) if self.shifts is None else self.shifts


class EffectSums(NamedTuple):
    """Weighted sums of f, each outcome's mean or its logarithm.

    The first axis runs over the scenarios and, within each, over the outcomes.
    """

    value: Array
    slopes: Array  # (df / d equation) times each column of the left matrix
    gradient: Array  # df / d theta
    second: Array  # the derivative of df / d theta along each direction


class Kernel(Protocol):
    """A layout on rows in memory. Log-likelihoods and scores include the weights."""

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        """Sum the log-likelihood and its derivatives."""

    def equations(self, theta: Array) -> Array:
        """Each equation's value in each row, offsets included."""

    def row_loglikes(self, theta: Array) -> Array:
        """Each row's log-likelihood."""

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        """Each row's score."""

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        """The total score of the rows with each code."""

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        """Sum what marginal effects and their Jacobians need."""
