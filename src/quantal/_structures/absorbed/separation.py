"""Proving separation from a Newton step, as `recession` does for a dense Hessian.

The step is projected onto the directions that leave the other rows still. If the result moves no
row the wrong way, the rows that it does move are separated.
"""

import numpy as np

from quantal._design.rows import Rows
from quantal._families.family import Family
from quantal._solver.separation.recession import GUESS, STRICT, TIE
from quantal._structures.absorbed.levels import blank_lines
from quantal._structures.absorbed.schur import Coefficients, SchurComplement
from quantal._typing import Array

# A direction with a smaller share of its squares in the other rows leaves those still.
_NULL = 1e-10
# A step looks promising if it moves no row the wrong way by this share of its longest move.
_PROMISING = 0.2
# Each round gives up some of the rows that were guessed; a step that needs more is no proof.
_MAX_ROUNDS = 6


def sides_of(family: Family, rows: Rows) -> Array:
    """1 or -1 in a row whose likelihood only rises as its predictor goes that way; otherwise 0."""
    assert rows.y is not None
    sides = np.zeros(len(rows), np.int8)
    for where, combination, fixed in (
        () if family.constant_hessian else family.constraints(rows.y, rows.trials)
    ):
        if not fixed:
            sides += where * np.int8(np.sign(combination[0]))
    return sides


def _extremes(moves: Array, sides: Array) -> tuple[float, float]:
    """The longest move the right way, and the longest other one."""
    margins = np.where(sides, sides * moves, -np.abs(moves))
    return float(margins.max()), float(-margins.min())


def _project(
    schur: SchurComplement, step: Coefficients, is_still: Array, uses_slopes: bool
) -> Array:
    """Each row's move along the nearby direction that leaves some of them still."""
    rows = Rows(schur.rows.designs, codes=schur.rows.codes)
    demeaning = blank_lines(*schur.demeaning.shape)
    demeaning[:] = schur.demeaning
    fit = SchurComplement.least_squares(rows, schur.layout.bases[0], schur.system, demeaning)
    scale = 1 / np.sqrt(np.asarray(fit.evaluate().matrix).diagonal())
    fit.rows, fit.at = (
        fit.rows.reweighted(is_still),
        Coefficients(step.theta[: fit.width], step.effects.copy()),
    )
    directions = np.empty((fit.width, 0))
    if uses_slopes:
        fit.evaluate()
        values, vectors = np.linalg.eigh(fit.reduce().information * scale * scale[:, None])
        directions = scale[:, None] * vectors[:, values > _NULL]
    fit.project(directions)
    return fit.moves(fit.at)


def separated_rows(
    schur: SchurComplement, step: Coefficients, is_stuck: bool, uses_slopes: bool
) -> Array | None:
    """None if the step proves nothing. Unless the fit `is_stuck`, it must look promising.

    Unless it `uses_slopes`, the direction must be one of the effects alone.
    """
    step = step if uses_slopes else step._replace(theta=0 * step.theta)
    sides, moves = sides_of(schur.layout.family, schur.rows), schur.moves(step)
    right, wrong = _extremes(moves, sides)
    if not right > 0 or (wrong > _PROMISING * right and not is_stuck):
        return None
    unit = min(right, 1)
    is_free = sides * moves > GUESS * unit
    for _ in range(_MAX_ROUNDS):
        if wrong > TIE * unit:
            moves = _project(schur, step, ~is_free, uses_slopes)
            wrong = _extremes(moves, sides)[1]
        is_strict = sides * moves > STRICT * unit
        if wrong <= TIE * unit:
            return np.asarray(is_strict) if is_strict.any() else None
        if is_strict[is_free].all() or not is_strict[is_free].any():
            break
        is_free &= is_strict
    return None
