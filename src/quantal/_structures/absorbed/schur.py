"""Newton's step with the effects eliminated.

The predictor is kept as (X - D Z) b + D g, where Z holds each column's *demeaning* coefficients.
Every step moves them to the weighted regression of X on the dummies D, and g makes up for that. So
each solve starts from the last one's answer, and nothing cancels in the information, whatever a
column's origin.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.layout import Basis, Layout
from quantal._engine.requests import MatrixKind, Sweep
from quantal._families.gaussian import Gaussian
from quantal._floats import TINY
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.objective import OVERSHOOTING_CHANGE
from quantal._solver.rank.basis import is_sound
from quantal._structures.absorbed.levels import LevelSystem, beside, blank_lines
from quantal._typing import Array

# Of a solve whose result is reported, as a share of what was left to solve for.
ACCURACY = 1e-7
# A column that keeps less than this share of its squares has its rank looked into.
_PLAIN_SHARE = 1e-9
# A level whose curvature has underflowed moves this far.
_LONGEST_STEP = 10.0
# A projection goes on while it cuts the squares by this factor, unless they are as good as 0.
_PROGRESS, _NO_SQUARES = 4, 1e-60
_BLOCK_ROWS = 1 << 20


class Coefficients(NamedTuple):
    """Values, or changes, of the parameters and the effects."""

    theta: Array
    effects: Array

    def plus(self, step: "Coefficients", length: float = 1.0) -> "Coefficients":
        """Go some way along a step."""
        return Coefficients(self.theta + length * step.theta, self.effects + length * step.effects)


class Reduced(NamedTuple):
    """The equations for the parameters, when the effects follow them."""

    loglike: float
    score: Array
    information: Array
    # The effects' own step, and the score times that step.
    own_step: Array
    own_gain: float
    is_exact: bool
    # The least share of a column's squares, or of the residuals', that the elimination left.
    retained: float


class DoubtfulRankError(Exception):
    """Columns that were taken on trust may be absorbed or collinear."""


def _damping(score: Array, diagonal: Array) -> Array | None:
    """What to add to the diagonal, so that no level overshoots.

    On the flat side of a likelihood, Newton's step s should be about log(1 + s).
    """
    size = np.abs(score)
    if not len(wild := np.flatnonzero(size > OVERSHOOTING_CHANGE * diagonal)):
        return None
    extra, curvature = np.zeros(len(score)), np.abs(diagonal[wild])
    step = np.clip(np.log1p(size[wild] / (curvature + TINY)), OVERSHOOTING_CHANGE, _LONGEST_STEP)
    extra[wild] = np.maximum(size[wild] / step, curvature) - diagonal[wild]
    return extra


class SchurComplement:
    """Some rows, and a point `at` which to evaluate them. `reduce` changes how it is expressed."""

    def __init__(
        self,
        rows: Rows,
        layout: Layout,
        system: LevelSystem,
        demeaning: Array | None = None,
        is_on_trust: bool = False,
    ) -> None:
        assert rows.codes is not None
        self.rows, self.layout, self.system = rows, layout, system
        self.width, n_levels = layout.predictors[0].width, rows.codes.n_levels
        self.demeaning = (
            blank_lines(n_levels, layout.n_params + 2) if demeaning is None else demeaning
        )
        if self.demeaning.shape[1] < layout.n_params + 2:
            self.demeaning = blank_lines(n_levels, layout.n_params + 2)
            self.demeaning[:, : self.width] = np.asarray(demeaning)[:, : self.width]
        self.at = Coefficients(np.zeros(layout.n_params), np.zeros(n_levels))
        self._found: tuple[Sweep, Array] | None = None
        self._is_demeaned = demeaning is not None
        self._is_on_trust = is_on_trust
        self._raw_squares: Array | None = None

    @classmethod
    def least_squares(
        cls, rows: Rows, basis: Basis, system: LevelSystem, demeaning: Array | None = None
    ) -> "SchurComplement":
        """The regression of 0 on the first design and the factors."""
        layout = replace(Layout.single(Gaussian(), len(basis.kept)), bases=(basis,))
        rows = replace(
            rows, designs=rows.designs[:1], y=np.broadcast_to(0.0, len(rows)), trials=None
        )
        return cls(rows, layout, system, demeaning)

    def evaluate(self, at: Coefficients | None = None, kind: MatrixKind = "observed") -> Sweep:
        """Sweep the rows, by default at the present point."""
        theta, effects = at or self.at
        demeaning, self._found = self.demeaning if self._is_demeaned else None, None
        if demeaning is not None:
            effects = beside(demeaning, effects)
        layout = replace(self.layout, effects=effects, demeaning=demeaning)
        self._found = self.system.sweep(self.rows, layout, theta, kind, self.demeaning.shape)
        if self._is_on_trust and self._raw_squares is None:
            self._raw_squares = np.asarray(self._found[0].matrix).diagonal()[: self.width]
            if not (np.abs(np.log(self._raw_squares)) < np.log(MAX_MAGNITUDE)).all():
                raise DoubtfulRankError
        return self._found[0]

    def reduce(self, accuracy: float = ACCURACY, is_damped: bool = False) -> Reduced:
        """Eliminate the effects from the last evaluation, which must be of the present point."""
        assert self._found is not None
        ((loglike, score, matrix, _), lines), self._found = self._found, None
        assert matrix is not None
        n, width, self.diagonal = len(score), self.width, lines[:, len(score) + 1].copy()
        extra = _damping(lines[:, n], self.diagonal) if is_damped else None
        squares = np.abs([*matrix.diagonal(), 2 * loglike])
        products, is_solved = self.system.solve(lines, self.diagonal, extra, accuracy, squares)
        # A later parameter has no column to demean, so its lane is replaced and not added to.
        if n > width:
            self.demeaning[:, width:n] = 0
        self.demeaning += lines
        self._is_demeaned = True
        if (slopes := self.at.theta[:width]).any():
            self.at.effects[:] += np.einsum("ij,j", lines[:, :width], slopes)
        information = matrix - (products[:n, :n] + products[:n, :n].T) / 2
        if self._raw_squares is not None and width:
            block = information[:width, :width]
            if not (
                (block.diagonal() > _PLAIN_SHARE * self._raw_squares).all() and is_sound(block)
            ):
                raise DoubtfulRankError
        shares = [*information.diagonal(), squares[n] - products[n, n]] / squares
        return Reduced(
            loglike, score - products[n, :n], information, lines[:, n].copy(), products.item(n, n),
            is_solved and extra is None, float(shares.min()),
        )  # fmt: skip

    def slope_along(self, effects: Array) -> float:
        """The derivative of the last evaluation's log-likelihood along a change in the effects."""
        assert self._found is not None
        sweep, lines = self._found
        return float(np.einsum("i,i", lines[:, len(sweep.score)], effects))

    def step(self, reduced: Reduced, change: Array) -> Coefficients:
        """The whole step, in which the parameters make this change."""
        effects = reduced.own_step
        for k in np.flatnonzero(change[self.width :]) + self.width:
            effects = effects - change[k] * self.demeaning[:, k]
        return Coefficients(change, effects)

    def moves(self, step: Coefficients, place: slice = slice(None)) -> Array:
        """How far a step moves the first predictor in some rows."""
        rows = Rows(self.rows.designs[:1], codes=self.rows.codes).take(place)
        layout = replace(
            Layout.single(Gaussian(), self.width), bases=self.layout.bases[:1],
            effects=beside(self.demeaning, step.effects), demeaning=self.demeaning,
        )  # fmt: skip
        return np.asarray(
            self.system.engine.bind(rows, layout).equations(step.theta[: self.width])[0]
        )

    def predictor_change(self, step: Coefficients) -> float:
        """The most that a step moves any predictor."""
        starts = range(0, len(self.rows), _BLOCK_ROWS)
        blocks = (self.moves(step, slice(at, at + _BLOCK_ROWS)) for at in starts)
        ends = [(block.min(), block.max()) for block in blocks]
        return float(np.abs([*np.ravel(ends), *step.theta[self.width :]]).max())

    def change_bound(self, step: Coefficients) -> float:
        """A bound on `predictor_change`, with no pass over the rows."""
        assert self.rows.codes is not None
        if (basis := self.layout.bases[0]).transform is not None:
            return np.inf
        # A demeaned column is no larger than the range of the column itself.
        scan = self.rows.designs[0].scan()
        spans = np.subtract(scan.high, scan.low)[list(basis.kept)]
        parts = self.rows.codes.split(step.effects)
        # A constant may pass from one factor to another.
        middles = [(part.max() + part.min()) / 2 for part in parts]
        by_effects = abs(sum(middles)) + sum(np.ptp(part) for part in parts) / 2
        sizes = np.abs(step.theta)
        return float(max([by_effects + spans @ sizes[: self.width], *sizes[self.width :]]))

    def natural_effects(self) -> Array:
        """Those that go with the columns as they were before demeaning."""
        shift = np.einsum("ij,j", self.demeaning[:, : self.width], self.at.theta[: self.width])
        return np.asarray(self.at.effects - shift)

    def move_to(self, theta: Array, natural_effects: Array) -> None:
        """Go to some parameters, and the effects that go with the columns before demeaning."""
        self.at = Coefficients(theta.copy(), np.zeros(len(natural_effects)))
        self.at.effects[:] = natural_effects - self.natural_effects()

    def project(self, free: Array) -> float:
        """In `least_squares`: go to the minimum along the effects and the `free` directions.

        Gives the sum of squares that remains.
        """
        last = np.inf
        while (squares := -2 * self.evaluate().loglike) < last / _PROGRESS:
            reduced, last = self.reduce(), squares
            change = factorize(free.T @ reduced.information @ free).solve(reduced.score @ free)
            self.at = self.at.plus(self.step(reduced, free @ change))
            if squares < _NO_SQUARES:
                break
        return squares
